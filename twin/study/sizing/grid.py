"""Every board that can be built around one part, as arrays with an axis for each component."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from twin.arrays import Floats, Mask
from twin.protection.board import Board
from twin.protection.special_order import option_limits
from twin.protection.thermistor import REFERENCE_RVTH_OHM
from twin.protection.tolerances import RVTH, SENSE, capacitor_key
from twin.scenario.causes import CURRENTS, DISCHARGE_CURRENTS, TEMPERATURES, members
from twin.study.cases import Case
from twin.study.sizing.parts import orderable, suits

Index = tuple[int, ...]

E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
E12 = E24[::2]
_FOURFOLD = 14  # steps of E24
SENSE_RANGE_OHM = (1e-4, 0.1)
RVTH_RANGE_OHM = (10e3, 47e3)
CAPACITOR_RANGE_UF = (0.01, 1.0)
# The one stress that a component raises by itself. Its reach has the sense resistor as its level.
SENSE_POWER = "sense_power"
_OPTION = "protection.special_order."
# Each option that is changed counts as far as a factor of e in a component.
_OPTION_DISTANCE = 1.0


class Reach(NamedTuple):
    """A cause trips at this level and delay. A floor's level is negated, so that less is sooner in both."""

    level: Floats
    delay_s: Floats


def standard_values(series: Sequence[int], low: float, high: float) -> list[float]:
    values = [float(f"{digits}e{exponent}") for exponent in range(-6, 7) for digits in series]
    return [value for value in values if low <= value <= high]


def delay_name(cause: str) -> str:
    """Return the part's value that sets a cause's delay."""
    if cause in TEMPERATURES:
        return "temperature_period_s"
    return "overvoltage_delay_s" if cause == "open_wire" else f"{cause}_delay_s"


def delay_key(board: Board, cause: str) -> str | None:
    """Return the scenario key of the capacitor that sets a cause's delay."""
    pin = board.part.file.capacitors.get(delay_name(cause))
    return capacitor_key(pin) if pin else None


class Grid:
    """A grid spans the boards around a starting point, which is the board that all `cases` have.

    Only what moves the causes or groups in `names` gets an axis. With `special`, so do the factory options.
    """

    def __init__(
        self, cases: Sequence[Case], names: Collection[str], kept: Collection[str], special: bool = False
    ) -> None:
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
        # With the options, a group's masks would grow too large if they spanned R_VTH as well.
        if board.has_thermistor and set(names if special else causes) & set(TEMPERATURES):
            scale = board.network.usual_rvth_ohm / REFERENCE_RVTH_OHM
            choices[RVTH] = standard_values(E24, *(scale * ohm for ohm in RVTH_RANGE_OHM))
        for key in capacitors:
            if any(delay_key(board, cause) == key for cause in timed):
                choices[key] = standard_values(E12, *CAPACITOR_RANGE_UF)
        self.choices = {key: values for key, values in choices.items() if key not in kept}
        options = orderable(cases, causes) if special else {}
        self.choices |= {_OPTION + name: values for name, values in options.items()}
        self._own |= {_OPTION + name: board.part.limits[name].typ for name in options}
        self.is_special = bool(options)
        self.suits = "overvoltage_V" in options or suits(board.part, cases)
        self._axes = dict(zip(self.choices, np.ix_(*self.choices.values()), strict=True))
        self.shape = tuple(map(len, self.choices.values()))
        self._steps = [
            np.abs(np.log(ratio)) + _OPTION_DISTANCE * key.startswith(_OPTION) * (ratio != 1)
            for key, ratio in zip(self.choices, map(self._ratio, self.choices), strict=True)
        ]
        self.senseless = self._out_of_order()

    def changes(self, index: Index) -> dict[str, Any]:
        chosen = {key: values[i] for (key, values), i in zip(self.choices.items(), index, strict=True)}
        return {k: value for k, value in chosen.items() if not k.startswith(_OPTION) or value != self._own[k]}

    def distance(self, index: Index) -> float:
        """Return the logarithm of the factors by which the values differ from the starting point."""
        return float(sum(step.flat[i] for step, i in zip(self._steps, index, strict=True)))

    def nearest(self, ruled_out: Iterable[Mask]) -> Index | None:
        """Return the nearest board in none of these masks.

        The whole grid can be too large to hold, but each mask spans few axes. So the axes are taken out one
        by one, each at its best for every choice on the others, and are then chosen in reverse.
        """
        costs = [np.where(mask, np.float32(np.inf), np.float32(0)) for mask in ruled_out]
        joints = []
        for axis in reversed(range(len(self.shape))):
            spanning = sorted((c for c in costs if c.ndim and c.shape[axis] > 1), key=np.size)
            joints.append(sum(spanning, self._steps[axis].astype(np.float32)))
            costs = [c for c in costs if not c.ndim or c.shape[axis] == 1]
            costs.append(joints[-1].min(axis, keepdims=True))
        if any(np.isinf(cost).all() for cost in costs):
            return None
        index: list[int] = []
        for joint in reversed(joints):
            chosen = tuple(min(i, size - 1) for i, size in zip(index, joint.shape, strict=False))
            index.append(int(joint[chosen].argmin()))
        return tuple(index)

    def slowest(self, index: Index, cause: str) -> Index:
        """Return the same board with the longest delay for this cause."""
        key = delay_key(self.board, cause)
        return tuple(
            n - 1 if k == key else i for k, n, i in zip(self.choices, self.shape, index, strict=True)
        )

    def sooner(self, index: Index) -> Index:
        """Return a board that trips much sooner on current. A far larger resistor changes the circuit."""
        lowest = {f"{_OPTION}{cause}_V" for cause in DISCHARGE_CURRENTS}
        lowest |= set(map(capacitor_key, self.board.part.capacitor_pins))
        return tuple(
            min(i + _FOURFOLD, n - 1) if key == SENSE else 0 if key in lowest else i
            for key, n, i in zip(self.choices, self.shape, index, strict=True)
        )

    def at(self, reach: Reach, index: Index) -> tuple[float, float]:
        level, delay_s = (float(np.broadcast_to(values, self.shape)[index]) for values in reach)
        return level, delay_s

    def reach(self, board: Board, cause: str) -> Reach:
        """Return a cause's reach over the whole grid, from `board`: the starting point at some corner."""
        if cause == SENSE_POWER:
            return Reach(board.sense_ohm * self._ratio(SENSE), np.array(0.0))
        # Power-down follows under-voltage.
        threshold = board.thresholds.get("undervoltage" if cause == "power_down" else cause)
        lacking = cause not in board.shortest_delays_s() or (cause in TEMPERATURES and board.thermistor_fixed)
        if threshold is None or lacking:
            return Reach(np.array(np.inf), np.array(np.inf))
        level = threshold.level * self._ordered(
            board, "undervoltage_V" if cause == "power_down" else f"{cause}_V"
        )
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

    def _ordered(self, board: Board, name: str) -> Floats:
        """Return the factor by which each option moves a level, on `board`'s side of its tolerance."""
        if _OPTION + name not in self._axes:
            return np.array(1.0)
        own = board.part.limits[name]
        side = 1 + int(np.sign(board.values[name] - own.typ))
        limit = np.vectorize(lambda typ: option_limits(board.part, name, float(typ))[side])
        return np.asarray(limit(self._axes[_OPTION + name]) / limit(own.typ))

    def _out_of_order(self) -> list[Mask]:
        """Over-current 2 is of no use unless it is faster than over-current 1, and each level is higher."""
        slow, fast = (self.reach(self.board, f"overcurrent_{n}").delay_s for n in (1, 2))
        names = [f"{cause}_V" for cause in DISCHARGE_CURRENTS if cause in self.protections]
        levels_V = [self.board.part.limits[name].typ * self._ratio(_OPTION + name) for name in names]
        masks = [fast >= slow, *(low_V > 0.999 * high_V for low_V, high_V in itertools.pairwise(levels_V))]
        return [np.asarray(mask) for mask in masks if not np.all(mask)]
