"""What a life adds up to."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from twin import words
from twin.result.store.tables import summary_head
from twin.scenario.causes import FUSE
from twin.start.point_start import on_the_charge
from twin.study.cases import Case, describe_cases
from twin.study.lifetime.course import Leg, law_warnings
from twin.study.lifetime.marks import SEASON_DAYS
from twin.study.lifetime.outcome import EXPECT, HAZARD, STOP
from twin.study.lifetime.routine import Routine

_ASSUMPTIONS = (
    "Each period starts from cells at rest, with the charge, temperatures and protections of the last.",
    "Wear is added between periods. The cells of one position wear equally.",
    "The resistance that a cell gains follows temperature in proportion to its own, at any SOC.",
)
_ALIKE = (
    "All positions lose charge and age at the same rate, so the pack becomes less unbalanced than a real "
    "one. Give life.self_discharge_spread_percent and life.ageing_spread_percent."
)


def life_summary(
    routine: Routine, cases: Sequence[Case], legs: Sequence[Leg], warnings: Sequence[str]
) -> dict[str, Any]:
    firsts = sorted(
        (first for leg in legs for first in leg.firsts),
        key=lambda f: (f["day"], f["cycles"], f["check"] or 0),
    )
    ends = [f for f in firsts if f["kind"] == HAZARD or (f["kind"] == FUSE and not f["check"])]
    stops = [first for first in firsts if first["kind"] == STOP]
    failures = [first for first in firsts if first["kind"] == EXPECT or first in ends]
    judged = any(case.scenario.expect for case in cases)
    points = {name: point for leg in legs for name, point in leg.points.items()}
    if failures:
        points["first-failure"] = points[failures[0]["point"]]
    steps_s = [length_s for leg in legs for length_s in leg.steps_s]
    last, played = legs[-1].front.moment, sum(leg.periods_played for leg in legs)
    statuses = Counter(status for leg in legs for status in leg.check_statuses)
    statuses["stopped"] += (routine_stopped := any(not stop["check"] for stop in stops))
    statuses["finished"] += played - routine_stopped
    described = describe_cases(cases)
    return (
        summary_head()
        | {
            "study": "life",
            "name": cases[0].label,
            "status": "stopped" if stops else "finished",
            "days": round(last.day, 6),
            "cycles": last.count * routine.given.cycles,
            "simulated_cycles": played * routine.given.cycles,
            "ended_early": legs[-1].ended,
            "period_s": routine.period_s,
            "steps_s": [min(steps_s), max(steps_s)] if steps_s else None,
            "first_failure": failures[0] if failures else None,
            "recovered_day": _recovered_day(routine, legs),
            "firsts": firsts,
            "expect": {"met": not (failures or stops)} if judged or failures else None,
            "runs": {"total": statuses.total(), "finished": 0, "stopped": 0, "failed": 0, **statuses},
            "hazard_runs": sum(first["kind"] == HAZARD for first in firsts),
            "hazards": [_dated(first) for first in firsts if first["kind"] == HAZARD],
            "problems": [_dated(stop) for stop in stops],
            "undecided_runs": len(stops),
            "alerts": [*_merged(legs, "alerts").values()],
            "warnings": _warnings(routine, legs, warnings),
            "law": routine.law.settings.model_dump(include={"source", "capacity_is", "resistance_is"}),
            "self_discharge_factors": routine.leakiness,
            "ageing_factors": routine.speeds,
            "rows": sum(len(leg.rows) for leg in legs),
            "points": points,
        }
        | described
        | {"assumptions": [*_ASSUMPTIONS, *described["assumptions"]]}
    )


def _recovered_day(routine: Routine, legs: Sequence[Leg]) -> int | None:
    """From which the routine meets the expectations that it missed before, to the end."""
    missed = [place for place, leg in enumerate(legs) if leg.missed_day is not None]
    if not missed or legs[-1].ended:
        return None
    day = next((leg.met_day for leg in legs[missed[-1] :] if leg.met_day is not None), None)
    if day is None:
        return None
    if routine.settings.season_K:
        # Until a midsummer and a midwinter have passed, it may be only the season that has changed.
        to_extreme_days = (SEASON_DAYS - routine.first_season_day - day) % (2 * SEASON_DAYS)
        if day + to_extreme_days + 2 * SEASON_DAYS > legs[-1].front.moment.day:
            return None
    return round(day)


def _dated(first: dict[str, Any]) -> str:
    return f"{first['scenario']}, day {first['day']:,}: {words.one_line(first['message'])}"


def _merged(legs: Sequence[Leg], field: str) -> dict[str, str]:
    """Each as it was first worded."""
    texts: dict[str, str] = {}
    for leg in legs:
        for key, text in getattr(leg, field).items():
            texts.setdefault(key, text)
    return texts


def _warnings(routine: Routine, legs: Sequence[Leg], on_the_checks: Sequence[str]) -> list[str]:
    """What the user can act on comes first, as the terminal shows only some."""
    alike = len(routine.speeds) > 1 and not (np.ptp(routine.speeds) or np.ptp(routine.leakiness))
    knee, on_the_law = law_warnings(routine, _merged(legs, "beyond_tests"))
    return [
        *_merged(legs, "timing").values(),
        *map(str, on_the_charge(routine.given)),
        *_on_a_tripped_start(routine),
        *knee,
        *[_ALIKE] * alike,
        *on_the_checks,
        *_merged(legs, "warnings").values(),
        *on_the_law,
    ]


def _on_a_tripped_start(routine: Routine) -> Iterator[str]:
    if tripped := routine.setup.start.tripped:
        yield (
            f"The life starts with {words.listing(map(words.in_sentence, tripped))} already active, which "
            "counts on day 0. The verdict says so if the pack recovers. To start with no protection "
            "active, give pack.wear_from and pack.soc."
        )
