"""Check the units of the time and the current against the rest of the log, and against what packs do."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.constants import DAY_S
from twin.errors import InputError
from twin.logs.table import Table
from twin.logs.units import Unit, find_unit
from twin.logs.witnesses import Witness

# Those with a multiplier are tried only if no plain one fits.
_TRIED = {
    "time": ("s", "ms", "µs", "ns", "min", "h", "d", "10 ms", "100 ms"),
    "current": ("A", "mA", "µA", "10 mA", "100 mA"),
    "power": ("W", "kW", "mW"),
}
_SAME = 1.3  # two units are at least 1.67 apart
_NEAR = 3.0  # a second shunt or a counter for two controllers, and no other unit
_ORDINARY_PEAK_A = 500.0
_ORDINARY_CELL_OHM = (2e-4, 5.0)
_ORDINARY_AH = 300.0
_CELL_V = 3.7


class UnitChoice(NamedTuple):
    time: Unit
    flow: Unit


@dataclass(frozen=True)
class Scales:
    """Hold what is known of a log's numbers before their units are."""

    table: Table
    quantity: str  # "current" or "power"
    labels: dict[str, str]  # of "time" and "flow"
    first_guess: UnitChoice
    assumed: frozenset[str]  # of "time" and "flow"
    time_key: str  # that sets the time's scale
    span: float
    peak: float
    sag: float | None  # the share of the voltage that a unit of the flow takes

    def settle(self, witnesses: list[Witness]) -> tuple[UnitChoice, dict[str, str]]:
        """Return the units, and for each that was assumed, the columns that bear it out."""
        groups: dict[str, list[Witness]] = {}
        for kind in ("time", "flow", "both"):
            if group := [witness for witness in witnesses if witness.of == kind]:
                if self.assumed & _about(kind):
                    groups[kind] = group
                elif _error(group, self.first_guess) > _NEAR:
                    self.table.warn(
                        "log_units_conflict", f"{self._conflict(group)}. Check the units", subject=kind
                    )
        open_ = sorted(self.assumed & {name for kind in groups for name in _about(kind)})
        fitting = [
            units for units in self._options(open_) if all(_error(g, units) < _SAME for g in groups.values())
        ]
        if self.first_guess in fitting:
            units = self.first_guess
        elif fitting:
            units = self._likeliest(fitting, groups, open_)
        else:
            worst = max(groups.values(), key=lambda group: _error(group, self.first_guess))
            advice = f"Give {self._keys(open_)}"
            if _error(worst, self.first_guess) > _NEAR:
                raise InputError(f"{self._conflict(worst)}, and no usual unit explains that. {advice}.")
            self.table.warn("log_units_conflict", f"{self._conflict(worst)}. Check which is right")
            return self.first_guess, {}
        basis = {}
        for name in open_:
            group = groups.get(name) or groups["both"]
            basis[name] = self.table.label(min(group, key=lambda one: _error([one], units)).column)
        return units, basis

    def doubt(self, units: UnitChoice, unconfirmed: set[str], swing: float, witnesses: list[Witness]) -> None:
        """Warn of an assumption that gives an implausible log, and refuse it if a column shows that too.

        `swing` is the range of the flow's integral, in the log's own numbers.
        """
        if self.quantity != "current" or not unconfirmed:
            return
        peak_A, cell_ohm = self.peak * units.flow.factor, self._cell_ohm(units)
        to_Ah = units.time.factor * units.flow.factor / 3600
        stiff = cell_ohm is not None and cell_ohm < _ORDINARY_CELL_OHM[0] / 2
        soc = next((witness for witness in witnesses if witness.of == "soc"), None)
        problem, certain = "", False
        if "flow" in unconfirmed and (peak_A > _ORDINARY_PEAK_A or (stiff and peak_A > 50)):
            certain = stiff and peak_A > 2 * _ORDINARY_PEAK_A
            problem = f"it peaks at {peak_A:,.0f} A" + " while the voltage hardly moves" * stiff
        if soc and not certain:
            capacity_Ah = to_Ah / soc.ratio
            by_soc = f"by {self.table.label(soc.column)}"
            if capacity_Ah > 2 * _ORDINARY_AH:
                certain = capacity_Ah > 5 * _ORDINARY_AH
                problem = f"{by_soc} the pack holds {capacity_Ah:,.0f} Ah"
            elif "time" in unconfirmed and peak_A > 100 * capacity_Ah:
                certain = peak_A > 300 * capacity_Ah
                problem = f"{by_soc} its peak would empty the pack in {3600 * capacity_Ah / peak_A:.2g} s"
        # A day at its peak is more than any pack gives, unless that peak is a trickle.
        if not problem and not soc and swing * to_Ah > min(_ORDINARY_AH, 24 * max(peak_A, 2)):
            problem = f"it moves {swing * to_Ah:,.0f} Ah in {self.span * units.time.factor / 3600:,.3g} h"
        if not problem:
            return
        keys = sorted(unconfirmed)
        taken = " and ".join(f"{self.labels[name]} in {getattr(units, name).name}" for name in keys)
        text = f"with {taken}, as assumed, {problem}. Give {self._keys(keys)}"
        if certain:
            raise InputError(f"{text}.")
        self.table.warn("log_implausible_units", text)

    def _options(self, open_: list[str]) -> list[UnitChoice]:
        def tried(name: str, kind: str) -> list[Unit]:
            guess: Unit = getattr(self.first_guess, name)
            others = [find_unit(text, kind) for text in _TRIED[kind]] if name in open_ else []
            return [guess, *(unit for unit in others if unit and unit.factor != guess.factor)]

        return [
            UnitChoice(*pair)
            for pair in itertools.product(tried("time", "time"), tried("flow", self.quantity))
        ]

    def _likeliest(
        self, fitting: list[UnitChoice], groups: dict[str, list[Witness]], open_: list[str]
    ) -> UnitChoice:
        """Choose among units that all fit. A counter shows only their product: ms and A equal s and mA."""

        def multipliers(units: UnitChoice) -> int:
            return sum(getattr(units, name).name[0].isdigit() for name in open_)

        ordinary = [units for units in fitting if self._is_ordinary(units)] or fitting
        plainest = [units for units in fitting if multipliers(units) == min(map(multipliers, fitting))]
        likely = [units for units in plainest if units in ordinary] or ordinary
        witness = self.table.label(list(groups.values())[-1][0].column)
        if len(likely) > 1:
            choices = " or ".join(self._keys(open_, units) for units in likely[:3])
            raise InputError(
                f"{' and '.join(self.labels[name] for name in open_)} have no unit, and {witness} fits "
                f"more than one choice of units. Give {choices}."
            )
        for other in plainest:
            if other != likely[0] and self._is_ordinary(other, peak_A=4 * _ORDINARY_PEAK_A):
                self.table.warn(
                    "log_other_units_fit",
                    f"{witness} also fits a peak of {self.peak * other.flow.factor:,.0f} A, which is less "
                    f"likely. If that is right, give {self._keys(open_, other)}",
                    subject=other.flow.name,
                )
        return likely[0]

    def _is_ordinary(self, units: UnitChoice, peak_A: float = _ORDINARY_PEAK_A) -> bool:
        if self.span * units.time.factor > 365 * DAY_S:
            return False
        cell_ohm, (least, most) = self._cell_ohm(units), _ORDINARY_CELL_OHM
        small = self.quantity != "current" or self.peak * units.flow.factor <= peak_A
        return small and (cell_ohm is None or least < cell_ohm < most)

    def _cell_ohm(self, units: UnitChoice) -> float | None:
        return self.sag * _CELL_V / units.flow.factor if self.sag and self.quantity == "current" else None

    def _conflict(self, group: list[Witness]) -> str:
        witness = min(group, key=lambda one: _error([one], self.first_guess))
        names = sorted(_about(witness.of))
        taken = " and ".join(
            f"{self.labels[name]} in {getattr(self.first_guess, name).name}" for name in names
        )
        times = witness.ratio / _factor(witness.of, self.first_guess)
        return f"{self.table.label(witness.column)} shows {times:.3g} times as much as {taken}"

    def _keys(self, names: list[str], units: UnitChoice | None = None) -> str:
        kinds = {"time": "time", "flow": self.quantity}
        if self.time_key != "units" and "time" in names:
            rest = [name for name in names if name != "time"]
            return " and ".join([self.time_key, *([self._keys(rest, units)] if rest else [])])
        pairs = (f'{kinds[name]} = "{getattr(units, name).name if units else "…"}"' for name in names[::-1])
        return f"units = {{ {', '.join(pairs)} }}"


def _about(kind: str) -> set[str]:
    return {"time", "flow"} if kind == "both" else {kind}


def _factor(kind: str, units: UnitChoice) -> float:
    return float(np.prod([getattr(units, name).factor for name in _about(kind)]))


def _error(group: list[Witness], units: UnitChoice) -> float:
    """Return the factor by which the nearest witness is off. The others may count something else."""
    ratios = [witness.ratio / _factor(witness.of, units) for witness in group]
    return min(max(ratio, 1 / ratio) for ratio in ratios)


def agrees(witness: Witness, units: UnitChoice) -> bool:
    return witness.of == "soc" or _error([witness], units) < _SAME
