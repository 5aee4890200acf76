"""Every board that can be built around one part, as arrays with an axis for each component."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from twin.arrays import Floats, Mask
from twin.protection.board import Board
from twin.protection.thermistor import REFERENCE_RVTH_OHM
from twin.scenario.causes import CURRENTS, TEMPERATURES, members
from twin.study.cases import Case
from twin.study.tolerances import RVTH, SENSE, capacitor_key

Index = tuple[int, ...]

E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
E12 = E24[::2]
SENSE_RANGE_OHM = (1e-4, 0.1)
RVTH_RANGE_OHM = (10e3, 47e3)
CAPACITOR_RANGE_UF = (0.01, 1.0)


class Reach(NamedTuple):
    """When a cause trips. The level is negated for a cause that trips below it, so less is sooner in both."""

    level: Floats
    delay_s: Floats


def standard_values(series: Sequence[int], low: float, high: float) -> list[float]:
    values = [float(f"{digits}e{exponent}") for exponent in range(-6, 7) for digits in series]
    return [value for value in values if low <= value <= high]


def delay_name(cause: str) -> str:
    """The part's value that sets a cause's delay."""
    if cause in TEMPERATURES:
        return "temperature_period_s"
    return "overvoltage_delay_s" if cause == "open_wire" else f"{cause}_delay_s"


def delay_key(board: Board, cause: str) -> str | None:
    """The scenario key of the capacitor that sets a cause's delay."""
    pin = board.part.file.capacitors.get(delay_name(cause))
    return capacitor_key(pin) if pin else None


class Grid:
    """`cases` all have the same board, which is the starting point.

    Only what moves the causes or groups in `names` gets an axis.
    """

    def __init__(self, cases: Sequence[Case], names: Collection[str], kept: Collection[str]) -> None:
        self.cases = cases
        self.board = board = cases[0].setup.board
        self.protections = board.describe()["protections"]
        causes = {cause for name in names for cause in members(name, self.protections)}
        # A group is no reason to retime what it has only in passing.
        timed = causes - ({*TEMPERATURES, "open_wire"} - set(names))
        capacitors = {capacitor_key(pin): uF for pin, uF in (board.settings.capacitors_uF or {}).items()}
        self._own = {SENSE: board.sense_ohm, RVTH: board.settings.rvth_ohm or 0.0, **capacitors}
        choices = {}
        if board.sense_ohm and set(causes) & set(CURRENTS):
            choices[SENSE] = standard_values(E24, *SENSE_RANGE_OHM)
        if board.has_thermistor and set(causes) & set(TEMPERATURES):
            scale = board.network.usual_rvth_ohm / REFERENCE_RVTH_OHM
            choices[RVTH] = standard_values(E24, *(scale * ohm for ohm in RVTH_RANGE_OHM))
        for key in capacitors:
            if any(delay_key(board, cause) == key for cause in timed):
                choices[key] = standard_values(E12, *CAPACITOR_RANGE_UF)
        self.choices = {key: values for key, values in choices.items() if key not in kept}
        self._axes = dict(zip(self.choices, np.ix_(*self.choices.values()), strict=True))
        self.shape = tuple(map(len, self.choices.values()))
        steps = (np.abs(np.log(self._ratio(key), dtype=np.float32)) for key in self.choices)
        self._distance = sum(steps, np.zeros((), np.float32))
        self.sensible = self._in_order()

    def changes(self, index: Index) -> dict[str, Any]:
        return {key: values[i] for (key, values), i in zip(self.choices.items(), index, strict=True)}

    def distance(self, index: Index) -> float:
        """From the starting point: the logarithm of the factors by which the values differ."""
        return float(self._distance[index])

    def nearest(self, among: Mask) -> Index:
        flat = np.where(among, self._distance, np.float32(np.inf)).argmin()
        return tuple(map(int, np.unravel_index(flat, self.shape)))

    def slowest(self, index: Index, cause: str) -> Index:
        """The same board with the longest delay for this cause."""
        key = delay_key(self.board, cause)
        return tuple(
            n - 1 if k == key else i for k, n, i in zip(self.choices, self.shape, index, strict=True)
        )

    def at(self, reach: Reach, index: Index) -> tuple[float, float]:
        level, delay_s = (float(np.broadcast_to(values, self.shape)[index]) for values in reach)
        return level, delay_s

    def reach(self, board: Board, cause: str) -> Reach:
        """Over the whole grid, from `board`: the starting point at some corner."""
        # Power-down follows under-voltage.
        threshold = board.thresholds.get("undervoltage" if cause == "power_down" else cause)
        lacking = cause not in board.shortest_delays_s() or (cause in TEMPERATURES and board.thermistor_fixed)
        if threshold is None or lacking:
            return Reach(np.array(np.inf), np.array(np.inf))
        level = np.array(threshold.level)
        if cause in CURRENTS:
            level = level / board.shunt_ohm / self._ratio(SENSE)
        elif cause in TEMPERATURES and RVTH in self._axes:
            limits_degC = np.vectorize(board.network.limit_degC)(
                board.values[f"{cause}_degC"], self._axes[RVTH], board.settings.r2_ohm
            )
            level = limits_degC + board.values[f"{cause}_error_K"]
        delay_s = board.shortest_delays_s()[cause] * self._ratio(delay_key(board, cause))
        return Reach(level if threshold.rising else -level, delay_s)

    def _ratio(self, key: str | None) -> Floats:
        return self._axes[key] / self._own[key] if key and key in self._axes else np.array(1.0)

    def _in_order(self) -> Mask:
        """Over-current 2 is of no use unless it is faster than over-current 1."""
        slow, fast = (self.reach(self.board, f"overcurrent_{n}").delay_s for n in (1, 2))
        ordered = np.asarray(fast < slow)
        return ordered if ordered.any() else np.array(True)
