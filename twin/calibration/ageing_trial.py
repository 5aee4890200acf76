"""Make one cell's ageing test ready for a fit: fill its gaps, and mark its stray readings."""

from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from twin.arrays import Floats
from twin.calibration.ageing_table import LIMITS, QUANTITIES, AgeingRecord
from twin.cell.ageing import Law
from twin.cell.ageing_stress import UseHistory
from twin.constants import DAY_S
from twin.errors import InputError
from twin.notice import Notice, warning
from twin.words import count, listing, number, percent

_USUAL_CYCLE = {"depth": 1.0, "discharge_C": 1.0, "charge_C": 0.5}
# A reading this far from the median of its neighbours is a failed measurement. A steady trend never is.
_STRAY = {"capacity": 0.04, "resistance": 0.15}
_NEIGHBOURS = 7
# A first reading in Ah or Ω stands for the new cell, so it must lie within this share of the test.
_LATEST_START = 0.1
# The first reading of a column that is relative to new. Over the highest, it is in per cent.
_FIRST_SHARE = {"capacity": (0.5, 1.2), "resistance": (0.7, 3.0)}


class AgeingTrial:
    period: UseHistory  # one cycle, or a day in storage
    days: Floats
    full_cycles: Floats

    def __init__(self, record: AgeingRecord) -> None:
        self.name, self.relative = record.name, record.relative
        self.per = "day" if record.age == "day" else "cycle"  # the kind of term that the test shows
        self.warnings: list[Notice] = []
        self.condition = self._whole_condition(record.condition)
        numbers = record.rows.select_dtypes("number")
        columns = {name: column.to_numpy(np.float64) for name, column in numbers.items()}
        age = columns[record.age]
        # With NaN for those left out.
        self.readings = {quantity: self._usable(quantity, columns[quantity], age) for quantity in QUANTITIES}
        self.cycles = age if self.per == "cycle" else np.zeros_like(age)
        if self.per == "cycle":
            self._cycle(columns.get("day"), counted_in_full=record.age == "full_cycles")
        else:
            degC, soc = (np.full((2, 1), self.condition[name]) for name in ("temperature", "soc"))
            self.period = UseHistory(np.array([0.0, DAY_S]), degC, soc)
            self.days, self.full_cycles = age, self.cycles

    def shows(self, quantity: str) -> bool:
        return bool(np.count_nonzero(~np.isnan(self.readings[quantity])) >= 3)

    def when_new(self, quantity: str, predicted: Floats) -> float:
        """Return the new cell's value: 1 for relative readings, or else what the early ones imply."""
        if quantity in self.relative:
            return 1.0
        known = np.flatnonzero(~np.isnan(self.readings[quantity]))
        early = known[: max(1, len(known) // 20)]
        return float(np.median(self.readings[quantity][early] / predicted[early]))

    def last(self, quantity: str) -> float:
        """Return the last reading, roughly against the new cell's."""
        known = self.readings[quantity][~np.isnan(self.readings[quantity])]
        return float(known[-1] / (1 if quantity in self.relative else known[0]))

    def predicted(self, law: Law) -> dict[str, Floats]:
        """Return capacity and resistance on each row, against the new cell's."""
        wear = law.new(len(self.days))
        rates = law.rates(self.period, law.new(1))
        once = law.advance(law.new(1), rates, 1)
        periods = {"day": self.days / law.days(once), "cycle": self.full_cycles / (law.cycles(once)[0] or 1)}
        wear = law.advance(wear, rates * np.array([periods[term.per] for term in law.terms]), 1)
        return {"capacity": law.capacity(wear), "resistance": law.resistance(wear)}

    def _warn(self, code: str, quantity: str, text: str, **facts: Any) -> None:
        subject = f"{self.name}: {quantity}"
        self.warnings.append(warning(code, f"{self.name}: {text}.", subject=subject, **facts))

    def _usable(self, quantity: str, given: Floats, age: Floats) -> Floats:
        kept = _without_strays(given, _STRAY[quantity])
        if len(strays := age[np.isnan(kept) & ~np.isnan(given)]):
            where = listing(f"{each:g}" for each in strays[:10]) + " …" * (len(strays) > 10)
            text = f"{count(len(strays), 'reading')} of {quantity} far from the others left out, at "
            text += f"{self.per} {where}"
            self._warn("stray_readings", quantity, text, readings=len(strays), first_age=strays[0])
        ages = age[~np.isnan(kept)]
        if len(ages) and quantity in self.relative:
            return kept / self._relative_to(quantity, kept[~np.isnan(kept)][0], ages[0])
        if len(ages) and ages[0] > _LATEST_START * ages[-1]:
            raise InputError(
                f"the first {quantity} of {self.name} is at {number(ages[0])}, so its value when new is "
                "not known. Add a row for the new cell."
            )
        return kept

    def _relative_to(self, quantity: str, first: float, age: float) -> float:
        """Return the new cell's value in a column of shares or per cent. Warn if it is not 1 or 100."""
        lowest, highest = _FIRST_SHARE[quantity]
        whole = 100.0 if first > highest else 1.0
        if not lowest <= first / whole <= highest:
            raise InputError(
                f"the {quantity} of {self.name} is headed as relative to the new cell's, but starts at "
                f"{first:g}. Give it so that the new cell has 100 % or 1, or put its unit in the heading."
            )
        if age > 0 or first == whole:
            return whole
        text = f"the new cell's {quantity} is given as {first:g}, which is taken as 100 %"
        self._warn("first_reading_taken_as_new", quantity, text, first=first)
        return first

    def _whole_condition(self, known: dict[str, float]) -> dict[str, float]:
        for quantity in ("temperature", "soc") if self.per == "day" else ("temperature",):
            if quantity not in known:
                problem = f"the {quantity} of {self.name} is not known."
                raise InputError(f"{problem} Give it, or add a column '{quantity}'.", key=LIMITS[quantity][0])
        if self.per == "day":
            return known
        assumed = [f"{LIMITS[key][0]} {usual:g}" for key, usual in _USUAL_CYCLE.items() if key not in known]
        known = {"soc": 0.5} | _USUAL_CYCLE | known
        half = known["depth"] / 2
        if not half - 1e-9 <= known["soc"] <= 1 - half + 1e-9:
            raise InputError(
                f"cycles of {percent(known['depth'])} cannot have their middle at {percent(known['soc'])}, "
                f"as those of {self.name} would. Give the middle of the cycle, and its --depth.",
                key="--soc",
            )
        if assumed:
            text = f"The cycles are assumed to have had {listing(assumed)}."
            self.warnings.append(warning("cycles_assumed", text, subject=listing(assumed)))
        return known

    def _cycle(self, days: Floats | None, counted_in_full: bool) -> None:
        """Find the age on each row, and the cycle that takes that long."""
        degC, soc, depth, discharge_C, charge_C = (float(self.condition[name]) for name in LIMITS)
        known = ~np.isnan(self.readings["capacity"])
        left = np.interp(self.cycles, self.cycles[known], self.readings["capacity"][known])
        if "capacity" not in self.relative:
            left /= median_filter(left, 3, mode="nearest")[:2].max()
        # A worn cell passes less charge in a cycle.
        passed = depth * np.cumsum(np.diff(self.cycles, prepend=0) * (left + np.r_[1, left[:-1]]) / 2)
        self.full_cycles = self.cycles if counted_in_full else passed
        discharge_s, charge_s = 3600 * depth / discharge_C, 3600 * depth / charge_C
        self.days = self.full_cycles / depth * (discharge_s + charge_s) / DAY_S if days is None else days
        if days is None:
            text = "The table has no days, so its cycles are assumed to have run without rest."
            self.warnings.append(warning("days_assumed", text))
        rest_s = max(0, self.days[-1] * DAY_S * depth / self.full_cycles[-1] - discharge_s - charge_s) / 2
        top, bottom = soc + depth / 2, soc - depth / 2
        time_s = np.cumsum([0, rest_s / 2, discharge_s, rest_s, charge_s, rest_s / 2])
        socs = np.array([[top, top, bottom, bottom, top, top]]).T
        self.period = UseHistory(time_s, np.full((6, 1), degC), socs)


def _without_strays(values: Floats, stray: float) -> Floats:
    """Replace stray readings by NaN: the worst first, since it makes its neighbours look odd too."""
    values = values.copy()
    while len(rows := np.flatnonzero(~np.isnan(values))) > 3:
        off = np.abs(np.log(values[rows] / median_filter(values[rows], _NEIGHBOURS, mode="nearest")))
        if off.max() <= stray:
            break
        values[rows[off.argmax()]] = np.nan
    return values
