"""A life from mark to mark: its rows, its points, and the first day of all that is found."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from twin import words
from twin.constants import DAY_S
from twin.errors import InputError
from twin.result.point import point_table
from twin.scenario.causes import FUSE
from twin.simulation import simulate
from twin.start.last_state import held
from twin.study.cases import Case, by_pattern
from twin.study.lifetime.marks import SEASON_DAYS
from twin.study.lifetime.outcome import EXPECT, HAZARD, STOP, Outcome, outcome_of, refused
from twin.study.lifetime.routine import SHORTEST_S, Moment, Period, Routine
from twin.study.lifetime.skipping import DAY_SLACK, Front, Jump, jump

_LATE_DAYS = 7
_RUN_DOWN_SOC = 0.05


@dataclass
class Leg:
    """All that a life adds from one mark to the next. It is what the journal keeps."""

    front: Front
    rows: list[dict[str, Any]] = field(default_factory=list)
    points: dict[str, dict[str, Any]] = field(default_factory=dict)
    firsts: list[dict[str, Any]] = field(default_factory=list)
    # Warnings, by what makes two of them the same: of the life itself, and of its runs.
    timing: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    alerts: dict[str, str] = field(default_factory=dict)
    beyond_tests: dict[str, str] = field(default_factory=dict)
    steps_s: list[float] = field(default_factory=list)  # the shortest and the longest
    missed_day: float | None = None  # the start of the last simulated period that missed an expectation
    met_day: float | None = None  # that of the first after it which did not
    periods_played: int = 0
    check_statuses: list[str] = field(default_factory=list)
    ended: bool = False


def law_warnings(routine: Routine, beyond_tests: dict[str, str]) -> tuple[list[str], list[str]]:
    """That on the knee, which is urgent; and the others, merged so that they hide no other warning."""
    outside = " ".join(text for key, text in beyond_tests.items() if key != "knee")
    merged = [
        " ".join(map(str, routine.law.cautions)),
        outside and f"The life leaves the law's tested range. {outside}",
    ]
    return [text for key, text in beyond_tests.items() if key == "knee"], [*filter(None, merged)]


class Course:
    """Scenarios are numbered: 0 is the routine, and the checks follow."""

    def __init__(
        self, routine: Routine, cases: Sequence[Case], skip: bool, report: Callable[[float], None]
    ) -> None:
        self._routine, self._cases, self._skip, self._report = routine, cases, skip, report
        first = routine.first()
        self.legs: list[Leg] = []
        self._leg = Leg(Front(first, None, np.zeros_like(first.socs), np.zeros_like(first.socs)))
        self._jumps: list[Jump] = []

    @property
    def day(self) -> float:
        return self.legs[-1].front.moment.day if self.legs else 0.0

    def go_to(self, day: float, names: dict[float, str]) -> None:
        """Add the leg that ends at the first end of a period from `day` on. `names` are the marks'."""
        routine, self._jumps = self._routine, []
        self._leg = leg = Leg(self.legs[-1].front if self.legs else self._leg.front)
        start, played = leg.front.moment, routine.played
        while not (self._jumps and (leg.ended or leg.front.moment.day >= day - DAY_SLACK)):
            # So that the warmest and the coldest day are simulated.
            until_day = self._next_season(leg.front.moment.day) if routine.settings.season_K else day
            taken = jump(routine, leg.front, min(day, until_day), self._skip)
            self._jumps.append(taken._replace(last=taken.last._replace(use=None)))
            leg.front, leg.ended = taken.front, taken.last.outcome.is_fatal
            if not taken.last.start.count:
                self._add_row(start, taken.last.outcome, ["day-0"])
            self._note_period(taken)
            self._report(leg.front.moment.day)
        end = leg.front.moment
        # The period that ends a life gets a row, even if it is the first after the last row.
        if end.count > start.count or (leg.ended and start.count):
            passed = {d: name for d, name in names.items() if name and start.day < d - DAY_SLACK <= end.day}
            self._add_row(end, self._jumps[-1].last.outcome, [*reversed(passed.values())])
            self._note_lateness(passed, end.day)
        leg.periods_played = routine.played - played
        self.legs.append(leg)

    def _next_season(self, day: float) -> float:
        first = self._routine.first_season_day
        return (math.floor((first + day) / SEASON_DAYS + DAY_SLACK) + 1) * SEASON_DAYS - first

    # The routine

    def _note_period(self, taken: Jump) -> None:
        leg, last = self._leg, taken.last
        if last.use:
            beyond = self._routine.law.beyond_tests(last.use, taken.front.moment.wear)
            leg.beyond_tests |= {notice.subject: notice.text for notice in beyond}
            lengths_s = [*leg.steps_s, last.steps_s]
            leg.steps_s = [min(lengths_s), max(lengths_s)]
            self._note_timing(last)
        self._note_words(0, last.start, last.outcome)
        if EXPECT in last.outcome.findings:
            leg.missed_day, leg.met_day = last.start.day, None
        elif leg.met_day is None:
            leg.met_day = last.start.day
        judged = [last]
        if not set(last.start.tripped) <= set(taken.start.tripped):
            # It tripped just after the jump. Played without that, it trips again and shows on which cell.
            untripped = replace(last.start, tripped=taken.start.tripped)
            judged.insert(0, self._routine.play(untripped))
        for period in judged:
            # The period before this jump started one count earlier, and showed none of what is new.
            self._find_firsts(0, taken.start.count - 1, period.start, period.outcome)

    def _note_timing(self, period: Period) -> None:
        routine, day = self._routine, f"{math.floor(period.start.day):,}"
        if routine.settings.period_s and period.steps_s > routine.period_s + 1:
            self._leg.timing.setdefault(
                "overrun",
                f"On day {day} the steps take {words.duration(period.steps_s)}, which is over life.period_s. "
                "The next period then starts late, and without a rest.",
            )
        if max(period.steps_s, routine.period_s) < SHORTEST_S:
            self._leg.timing.setdefault(
                "cut short",
                f"On day {day} the steps end after {words.duration(period.steps_s)}. The pack then rests "
                f"until {words.duration(SHORTEST_S)} have passed, which is the shortest period.",
            )
        fallen = float(np.mean(routine.first().socs - period.end.socs))
        charged_Ah, discharged_Ah = (
            period.outcome.run.totals[key] or 0 for key in ("charged_Ah", "discharged_Ah")
        )
        if fallen > _RUN_DOWN_SOC and charged_Ah < discharged_Ah / 2:
            self._leg.timing.setdefault(
                "run down",
                f"On day {day} the routine recharges less than half of what it discharges, so the pack "
                "becomes empty. Add a charger, or check what stops it.",
            )

    def _note_lateness(self, marks: dict[float, str], day: float) -> None:
        for due, name in marks.items():
            if day > due + _LATE_DAYS:
                self._leg.timing.setdefault(
                    "late",
                    f"The pack is checked only between two periods, so {name} is on day {day:,.0f}. Shorten "
                    "the routine to come closer.",
                )

    # Rows and checks

    def _add_row(self, moment: Moment, routine: Outcome, names: list[str]) -> None:
        """Its point is saved under each of the names, or else under its day."""
        names = names or [self._unused(f"day-{math.floor(moment.day + DAY_SLACK)}")]
        of_pack, by_position = self._routine.measure(moment)
        row = of_pack | {"point": names[0]} | routine.columns("")
        for number in range(1, len(self._cases)):
            outcome = self._check(number, moment)
            row |= outcome.columns(f"check{number}_")
            self._leg.check_statuses.append(outcome.run.status)
            self._note_words(number, moment, outcome)
            self._find_firsts(number, self._jumps[0].start.count if moment.count else -1, moment, outcome)
        self._leg.rows.append(row | by_position)
        self._leg.points |= dict.fromkeys(names, self._point(moment))

    def _unused(self, name: str) -> str:
        used = sum(f"{own}-".startswith(f"{name}-") for leg in self._all() for own in leg.points)
        return f"{name}-{used + 1}" if used else name

    def _point(self, moment: Moment) -> dict[str, Any]:
        beyond = {key: text for leg in reversed(self._all()) for key, text in leg.beyond_tests.items()}
        knee, on_the_law = law_warnings(self._routine, beyond)
        state = self._routine.state(moment, [*knee, *on_the_law])
        return {"day": moment.day, "changes": self._routine.changes(moment)} | point_table(state)

    def _check(self, number: int, moment: Moment) -> Outcome:
        state = held(self._routine.state(moment), "<the life so far>")
        scenario = self._cases[number].scenario.changed({"pack.wear_from": state})
        try:
            return outcome_of(simulate(scenario, trace=False))
        except InputError as error:
            if not moment.count:
                raise
            return refused(error)

    def _note_words(self, number: int, moment: Moment, outcome: Outcome) -> None:
        which = f"Check {number}" if number else "The routine"
        where, leg, run = (
            f"{which}, seen on day {math.floor(moment.day + DAY_SLACK):,}: ",
            self._leg,
            outcome.run,
        )
        for kept, texts in ((leg.warnings, run.warnings), (leg.alerts, run.alerts)):
            for key, text in by_pattern(text for text in texts if text not in run.hazards.values()).items():
                kept.setdefault(key, where + text)

    # First days

    def _find_firsts(self, number: int, clear: int, moment: Moment, outcome: Outcome) -> None:
        """Of what `outcome` is the first to show. After `clear` periods there was none of it."""

        @cache
        def probe(count: int) -> tuple[Moment, Outcome]:
            if count == moment.count:
                return moment, outcome
            then = self._at(count)
            if number:
                return then, self._check(number, then)
            return then, self._routine.play(then).outcome

        known = {f["kind"] for leg in self._all() for f in leg.firsts if f["check"] == (number or None)}
        for kind in [kind for kind in outcome.findings if kind not in known]:
            counts = range(clear + 1, moment.count)
            # A routine that ends the life was played without a jump, and so leaves no count to try.
            place = bisect.bisect_left(counts, True, key=lambda count: kind in probe(count)[1].findings)
            self._add_first(number, kind, *probe(clear + 1 + place))

    def _add_first(self, number: int, kind: str, moment: Moment, outcome: Outcome) -> None:
        finding, point = outcome.findings[kind], None
        if kind in (EXPECT, HAZARD, STOP, FUSE):
            what = "failure" if kind == EXPECT else kind
            point = f"check{number}-{what}" if number else f"routine-{what}"
            self._leg.points[point] = self._point(moment)
        into_days = 0.0 if number else (finding.time_s or 0.0) / DAY_S
        self._leg.firsts.append(
            {
                "kind": kind,
                "day": math.floor(moment.day + into_days + DAY_SLACK),
                "cycles": moment.count * self._cases[0].scenario.cycles,
                "scenario": self._cases[number].label,
                "check": number or None,
                **asdict(finding),
                "point": point,
            }
        )

    def _at(self, count: int) -> Moment:
        place = bisect.bisect_left(self._jumps, count, key=lambda taken: taken.front.moment.count)
        return self._jumps[place].at(count, self._routine)

    def _all(self) -> list[Leg]:
        return [*self.legs, self._leg]
