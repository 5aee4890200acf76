"""Warn of how far an ageing law can be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np

from twin.arrays import Floats
from twin.cell.ageing_law import AgeingLaw, Tested, evaluate, peak
from twin.cell.ageing_stress import Stress
from twin.notice import Notice, warning
from twin.words import number, one_line, percent

_SLACK_K = 2.0
_SLACK_SHARE = 0.05
# Laws are fitted to cells that are still of use. Further on, the loss often speeds up at a knee.
_KNEE_CAPACITY = 0.7
# A day with less charge than this, in full cycles, counts as storage.
_LEAST_CYCLES = 0.02
_SLACK_OF_PEAK = 0.01


def on_origin(cell: str, law: AgeingLaw) -> Iterator[Notice]:
    """Warn of what in the law is borrowed or assumed, and give the cautions that its file holds."""
    origins = {"loss of capacity": law.capacity_is, "growth of resistance": law.resistance_is}
    if doubts := [f"its {what} is {origin}" for what, origin in origins.items() if origin != "measured"]:
        text = f"In the ageing law of {cell}, {' and '.join(doubts)}. {law.source}"
        yield warning("law_not_measured", one_line(text))
    by_cycles = [f"{term.factor} {term.exponent}" for term in law.capacity if term.per == "cycle"]
    if by_cycles and not any("T_K" in text for text in by_cycles):
        text = f"In the ageing law of {cell}, a cycle causes the same loss of capacity at any temperature."
        yield warning("law_ignores_temperature", one_line(text))
    for text in map(one_line, law.cautions):
        yield warning("law_caution", text, subject=text)


def on_range(
    tested: Tested, stresses: Sequence[Stress], days: Floats, cycles: Floats, capacity: Floats
) -> Iterator[Notice]:
    """Warn of a use or an age that the law's tests did not cover, and of a cell that nears its knee."""
    if stresses:
        yield from _on_use(tested, stresses)
    for noun, reached, most in (("days", days, tested.days), ("full cycles", cycles, tested.cycles)):
        if most is not None and reached.max() > most * (1 + _SLACK_SHARE):
            text = f"The ageing law was tested for {number(most)} {noun}, and is extrapolated beyond that."
            yield warning("law_extrapolated", text, subject=noun)
    if capacity.min() < _KNEE_CAPACITY:
        position = int(capacity.argmin()) + 1
        text = (
            f"Position {position} falls under {percent(_KNEE_CAPACITY)} of its capacity. Real cells often "
            "fade much faster from there on, which the ageing law does not show."
        )
        yield warning("law_knee", text, subject="knee", cell=position)


def on_peak(law: AgeingLaw, stresses: Sequence[Stress]) -> list[Notice]:
    """Warn of the worst place where the law gives less wear than it would at a lower C-rate."""
    worst, found = _SLACK_OF_PEAK, []
    for stress in () if law.holds_peak else stresses:
        variables = stress.variables()
        for term in (*law.capacity, *law.resistance):
            if (highest := peak(term.factor, variables)) is None:
                continue
            factor = np.broadcast_to(evaluate(term.factor, variables), stress.soc.shape).mean(axis=0).clip(0)
            less = 1 - np.divide(factor, highest, out=np.ones_like(factor), where=highest > 0)
            if less.max() > worst:
                worst, position = less.max(), int(less.argmax())
                text = (
                    f"Position {position + 1} is discharged at a mean of "
                    f"{number(stress.discharge_C[position], 2)}C, which is past the peak of the ageing law. "
                    f"Its wear by {term.per}s is {percent(round(worst, 2))} less than at a lower rate, so "
                    "the life is probably too long. A borrowed or fitted law holds the peak."
                )
                found = [
                    warning(
                        "law_past_peak", text, subject="past the peak", cell=position + 1, less_wear=worst
                    )
                ]
    return found


def _on_use(tested: Tested, stresses: Sequence[Stress]) -> Iterator[Notice]:
    def rows(name: str) -> Floats:
        return np.vstack([getattr(stress, name) for stress in stresses])

    degC, cycled = rows("temperature_degC"), rows("cycles") > _LEAST_CYCLES * rows("days")
    busy = rows("busy")
    most_discharge, most_charge = (
        None if most is None else [0, most] for most in (tested.discharge_C, tested.charge_C)
    )
    checks = (
        ("rests at", tested.storage_degC, degC, busy < 0.5, "°C"),
        ("is cycled at", tested.cycling_degC, degC, busy > 0.01, "°C"),
        ("has a state of charge of", tested.soc, 100 * rows("soc").clip(0, 1), True, "%"),
        ("is cycled to a depth of", tested.depth, 100 * rows("depth"), cycled, "%"),
        ("is discharged at a mean of", most_discharge, rows("discharge_C"), cycled, "C"),
        ("is charged at a mean of", most_charge, rows("charge_C"), cycled, "C"),
    )
    for does, span, values, counts, unit in checks:
        if span is None:
            continue
        low, high = (100 * end if unit == "%" else end for end in span)
        slack = {"°C": _SLACK_K, "%": 100 * _SLACK_SHARE, "C": _SLACK_SHARE * high}[unit]
        unit = unit if unit == "C" else f" {unit}"
        covered = f"from {number(low)} to {number(high)}{unit}"
        if low == high or unit == "C":
            covered = f"up to {number(high)}C" if unit == "C" else f"at {number(high)}{unit} only"
        for side, beyond in (("under", low - values), ("over", values - high)):
            beyond = np.where(counts, beyond, 0)
            if beyond.max() > slack:
                worst = np.unravel_index(beyond.argmax(), beyond.shape)
                cell, value = int(worst[1]) + 1, values[worst]
                text = (
                    f"Position {cell} {does} {number(value, 2)}{unit}. The ageing law was tested {covered}."
                )
                yield warning("law_extrapolated", text, subject=f"{does} {side}", cell=cell, reached=value)
