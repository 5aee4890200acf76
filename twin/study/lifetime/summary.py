"""What a life adds up to."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from twin import words
from twin.notice import Notice, summary_of, warning
from twin.result.store.tables import summary_head
from twin.result.studies.notices import UNFINISHED, worst_of_each_kind
from twin.start.point_start import on_the_charge
from twin.study.cases import Case, describe_cases
from twin.study.lifetime.life_run import Segment, law_warnings
from twin.study.lifetime.outcome import EXPECT, HAZARD, STOP
from twin.study.lifetime.routine import SEASON_DAYS, Routine

_ASSUMPTIONS = (
    "Each period starts from cells at rest, with the charge, temperatures and protections of the last.",
    "Wear is added between periods. The cells of one position wear equally.",
    "The resistance that a cell gains follows temperature in proportion to its own, at any SOC.",
)


def life_summary(
    routine: Routine, cases: Sequence[Case], segments: Sequence[Segment], on_the_checks: Sequence[Notice]
) -> dict[str, Any]:
    firsts = sorted(
        (first for segment in segments for first in segment.firsts),
        key=lambda f: (f["day"], f["cycles"], f["check"] or 0),
    )
    ends = [f for f in firsts if f["kind"] == HAZARD or (f.get("for_good") and not f["check"])]
    stops = [first for first in firsts if first["kind"] == STOP]
    failures = [first for first in firsts if first["kind"] == EXPECT or first in ends]
    judged = any(case.scenario.expect for case in cases)
    points = {name: point for segment in segments for name, point in segment.points.items()}
    if failures:
        points["first-failure"] = points[failures[0]["point"]]
    steps_s = [length_s for segment in segments for length_s in segment.steps_s]
    last, played = segments[-1].end.pack, sum(segment.periods_played for segment in segments)
    statuses = Counter(status for segment in segments for status in segment.check_statuses)
    statuses["stopped"] += (routine_stopped := any(not stop["check"] for stop in stops))
    statuses["finished"] += played - routine_stopped
    described = describe_cases(cases)
    return summary_head() | {
        "study": "life",
        "name": cases[0].label,
        "status": "stopped" if stops else "finished",
        "days": round(last.day, 6),
        "cycles": last.count * routine.given.cycles,
        "simulated_cycles": played * routine.given.cycles,
        "ended_early": segments[-1].ended,
        "period_s": routine.period_s,
        "steps_s": [min(steps_s), max(steps_s)] if steps_s else None,
        "first_failure": failures[0] if failures else None,
        "recovered_day": _recovered_day(routine, segments),
        "firsts": firsts,
        "expect": {"met": not (failures or stops)} if judged or failures else None,
        "runs": {"total": statuses.total(), "finished": 0, "stopped": 0, "failed": 0, **statuses},
        "hazard_runs": sum(first["kind"] == HAZARD for first in firsts),
        "hazards": [_dated(first) for first in firsts if first["kind"] == HAZARD],
        "problems": [_dated(stop) for stop in stops],
        "undecided_runs": len(stops),
        **_notice_lists(cases, segments, _notices(routine, segments, on_the_checks)),
        "law": routine.law.settings.model_dump(include={"source", "capacity_is", "resistance_is"}),
        "self_discharge_factors": routine.self_discharge_factors,
        "ageing_factors": routine.ageing_factors,
        "rows": sum(len(segment.rows) for segment in segments),
        "points": points,
        **described,
        "assumptions": [*_ASSUMPTIONS, *described["assumptions"]],
    }


def _recovered_day(routine: Routine, segments: Sequence[Segment]) -> int | None:
    """Return the day from which the routine meets, to the end, the expectations that it missed before."""
    missed = [place for place, segment in enumerate(segments) if segment.missed_day is not None]
    if not missed or segments[-1].ended:
        return None
    day = next((segment.met_day for segment in segments[missed[-1] :] if segment.met_day is not None), None)
    if day is None:
        return None
    if routine.settings.season_K:
        # Until a midsummer and a midwinter have passed, it may be only the season that has changed.
        to_extreme_days = (SEASON_DAYS - routine.first_season_day - day) % (2 * SEASON_DAYS)
        if day + to_extreme_days + 2 * SEASON_DAYS > segments[-1].end.pack.day:
            return None
    return round(day)


def _dated(first: dict[str, Any]) -> str:
    return f"{first['scenario']}, day {first['day']:,}: {words.one_line(first['message'])}"


def _notices(routine: Routine, segments: Sequence[Segment], on_the_checks: Sequence[Notice]) -> list[Notice]:
    """Return each kind of notice once. What the user can act on comes first, as few are printed."""
    seen = [sighting.notice for segment in segments for sighting in segment.sightings]
    timing = [notice for notice in seen if notice.code.startswith("routine_")]
    knee, on_the_law = law_warnings(routine, segments)
    return worst_of_each_kind([*timing, *_on_the_start(routine), *knee, *on_the_checks, *seen, *on_the_law])


def _on_the_start(routine: Routine) -> Iterator[Notice]:
    yield from on_the_charge(routine.given)
    if tripped := routine.setup.start.tripped:
        yield warning(
            "life_starts_tripped",
            f"The life starts with {words.listing(map(words.in_sentence, tripped))} already active, which "
            "counts on day 0. The verdict says so if the pack recovers.",
            "To start with no protection active, give pack.wear_from and pack.soc.",
        )
    spread = np.ptp(routine.ageing_factors) or np.ptp(routine.self_discharge_factors)
    if routine.given.pack.series > 1 and not spread:
        yield warning(
            "life_without_spread",
            "All positions lose charge and age at the same rate, so the pack becomes less unbalanced than a "
            "real one.",
            "Give life.self_discharge_spread_percent and life.ageing_spread_percent.",
        )


def _notice_lists(
    cases: Sequence[Case], segments: Sequence[Segment], notices: Sequence[Notice]
) -> dict[str, Any]:
    """Return the summary's `notices`, `alerts` and `warnings`. Those of runs get a day and a count."""
    counted, dated = [], []
    for notice in notices:
        own = [seen for segment in segments for seen in segment.sightings if seen.notice.kind == notice.kind]
        day, runs = own[0].day if own else 0, Counter(cases[seen.number].label for seen in own)
        counted.append(vars(notice) | {"day": day, "runs": runs.total(), "scenarios": runs})
        if which := [f"check {n}" if n else "the routine" for n in sorted({seen.number for seen in own})]:
            where = f"Seen in {words.count(runs.total(), 'run')} of {words.listing(which)}, from day {day:,}"
            where += ", at worst" * bool(own[1:] and notice.values)
            notice = replace(notice, text=f"{where}: {notice.text}")
        dated.append(notice)
    # Hazards and stops have lists of their own.
    listed = [notice for notice in dated if notice.severity != "hazard" and notice.code != UNFINISHED]
    return summary_of(listed) | {"notices": counted}
