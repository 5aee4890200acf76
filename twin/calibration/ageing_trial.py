"""Make one cell's ageing test ready for a fit: fill its gaps, and mark its stray readings."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from twin.arrays import Floats
from twin.calibration.ageing_table import LIMITS, AgeingCondition, AgeingRecord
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


class AgeingTrial(NamedTuple):
    record: AgeingRecord  # with its whole condition
    period: UseHistory  # one cycle, or a day in storage
    days: Floats
    full_cycles: Floats
    readings: dict[str, Floats]  # of capacity and resistance, with NaN for those left out
    warnings: list[Notice]

    @property
    def per(self) -> str:
        """Return the kind of term that the test shows."""
        return "day" if self.record.cycle is None else "cycle"

    def when_new(self, quantity: str, predicted: Floats) -> float:
        """Return the new cell's value: 1 for relative readings, or else what the early ones imply."""
        if quantity in self.record.relative:
            return 1.0
        known = np.flatnonzero(~np.isnan(self.readings[quantity]))
        early = known[: max(1, len(known) // 20)]
        return float(np.median(self.readings[quantity][early] / predicted[early]))

    def last(self, quantity: str) -> float:
        """Return the last reading, roughly against the new cell's."""
        known = self.readings[quantity][~np.isnan(self.readings[quantity])]
        return float(known[-1] / (1 if quantity in self.record.relative else known[0]))

    def predicted(self, law: Law) -> dict[str, Floats]:
        """Return capacity and resistance on each row, against the new cell's."""
        wear = law.new(len(self.days))
        rates = law.rates(self.period, law.new(1))
        once = law.advance(law.new(1), rates, 1)
        periods = {"day": self.days / law.days(once), "cycle": self.full_cycles / (law.cycles(once)[0] or 1)}
        wear = law.advance(wear, rates * np.array([periods[term.per] for term in law.terms]), 1)
        return {"capacity": law.capacity(wear), "resistance": law.resistance(wear)}


def prepare(record: AgeingRecord) -> AgeingTrial:
    condition, warnings = _whole_condition(record)
    record = record._replace(condition=condition)
    age = record.day if record.cycle is None else record.cycle
    assert age is not None
    readings = {}
    for quantity, stray in _STRAY.items():
        given = getattr(record, quantity)
        kept = readings[quantity] = _without_strays(given, stray)
        if len(strays := age[np.isnan(kept) & ~np.isnan(given)]):
            where = listing(f"{each:g}" for each in strays[:10]) + " …" * (len(strays) > 10)
            text = (
                f"{record.name}: {count(len(strays), 'reading')} of {quantity} far from the others left out, "
                f"at {'day' if record.cycle is None else 'cycle'} {where}."
            )
            facts: dict[str, Any] = {"readings": len(strays), "first_age": strays[0]}
            warnings.append(warning("stray_readings", text, subject=f"{record.name}: {quantity}", **facts))
        ages = age[~np.isnan(kept)]
        if len(ages) and quantity in record.relative:
            first = kept[~np.isnan(kept)][0]
            new, said = _relative_to(record.name, quantity, first, ages[0])
            readings[quantity] = kept / new
            warnings += said
        elif len(ages) and ages[0] > _LATEST_START * ages[-1]:
            raise InputError(
                f"the first {quantity} of {record.name} is at {number(ages[0])}, so its value when new is "
                "not known. Add a row for the new cell."
            )
    if record.cycle is None:
        stored = UseHistory(np.array([0.0, DAY_S]), *(np.full((2, 1), each) for each in condition[:2]))
        return AgeingTrial(record, stored, age, np.zeros_like(age), readings, warnings)
    return _cycled(record, readings, warnings)


def _relative_to(name: str, quantity: str, first: float, age: float) -> tuple[float, list[Notice]]:
    """Return the new cell's value in a column of shares or per cent, and a warning if not 1 or 100."""
    lowest, highest = _FIRST_SHARE[quantity]
    whole = 100.0 if first > highest else 1.0
    if not lowest <= first / whole <= highest:
        raise InputError(
            f"the {quantity} of {name} is headed as relative to the new cell's, but starts at {first:g}. "
            "Give it so that the new cell has 100 % or 1, or put its unit in the heading."
        )
    if age > 0 or first == whole:
        return whole, []
    text = f"{name}: the new cell's {quantity} is given as {first:g}, which is taken as 100 %."
    return first, [warning("first_reading_taken_as_new", text, subject=f"{name}: {quantity}", first=first)]


def _whole_condition(record: AgeingRecord) -> tuple[AgeingCondition, list[Notice]]:
    known = record.condition._asdict()
    for quantity in ("temperature", *["soc"] * (record.cycle is None)):
        if known[quantity] is None:
            raise InputError(
                f"the {quantity} of {record.name} is not known. Give it, or add a column '{quantity}'.",
                key=LIMITS[quantity][0],
            )
    if record.cycle is None:
        return AgeingCondition(known["temperature"], known["soc"], None, None, None), []
    assumed = {quantity: usual for quantity, usual in _USUAL_CYCLE.items() if known[quantity] is None}
    known |= assumed
    half = known["depth"] / 2
    known["soc"] = 0.5 if known["soc"] is None else known["soc"]
    if not half - 1e-9 <= known["soc"] <= 1 - half + 1e-9:
        raise InputError(
            f"cycles of {percent(known['depth'])} cannot have their middle at {percent(known['soc'])}, as "
            f"those of {record.name} would. Give the middle of the cycle, and its --depth.",
            key="--soc",
        )
    said = listing([f"{LIMITS[quantity][0]} {usual:g}" for quantity, usual in assumed.items()] or [""])
    notice = warning("cycles_assumed", f"The cycles are assumed to have had {said}.", subject=said)
    return AgeingCondition(**known), [notice] if assumed else []


def _cycled(record: AgeingRecord, readings: dict[str, Floats], warnings: list[Notice]) -> AgeingTrial:
    assert record.cycle is not None
    degC, soc, depth, discharge_C, charge_C = np.array(record.condition, dtype=float)
    known = ~np.isnan(readings["capacity"])
    left = np.interp(record.cycle, record.cycle[known], readings["capacity"][known])
    if "capacity" not in record.relative:
        left /= median_filter(left, 3, mode="nearest")[:2].max()
    full_cycles = record.cycle
    if not record.counts_full_cycles:
        # A worn cell passes less charge in a cycle.
        full_cycles = depth * np.cumsum(np.diff(record.cycle, prepend=0) * (left + np.r_[1, left[:-1]]) / 2)
    discharge_s, charge_s = 3600 * depth / discharge_C, 3600 * depth / charge_C
    days = full_cycles / depth * (discharge_s + charge_s) / DAY_S
    if record.day is None:
        text = "The table has no days, so its cycles are assumed to have run without rest."
        warnings.append(warning("days_assumed", text))
    else:
        days = record.day
    rest_s = max(0, days[-1] * DAY_S * depth / full_cycles[-1] - discharge_s - charge_s) / 2
    top, bottom = soc + depth / 2, soc - depth / 2
    period = UseHistory(
        np.cumsum([0, rest_s / 2, discharge_s, rest_s, charge_s, rest_s / 2]),
        np.full((6, 1), degC),
        np.array([[top, top, bottom, bottom, top, top]]).T,
    )
    return AgeingTrial(record, period, days, full_cycles, readings, warnings)


def _without_strays(values: Floats, stray: float) -> Floats:
    """Replace stray readings by NaN: the worst first, since it makes its neighbours look odd too."""
    values = values.copy()
    while len(rows := np.flatnonzero(~np.isnan(values))) > 3:
        off = np.abs(np.log(values[rows] / median_filter(values[rows], _NEIGHBOURS, mode="nearest")))
        if off.max() <= stray:
            break
        values[rows[off.argmax()]] = np.nan
    return values
