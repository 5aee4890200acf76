"""A life from mark to mark: its rows, its points, its notices, and the first day of each finding."""

import bisect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twin import words
from twin.constants import DAY_S
from twin.errors import InputError
from twin.notice import Notice, warning
from twin.result.point import point_table
from twin.result.studies.notices import worst_of_each_kind
from twin.simulation import simulate
from twin.start.last_state import held
from twin.study.cases import Case
from twin.study.lifetime.outcome import EXPECT, HAZARD, STOP, Outcome, outcome_of, refused
from twin.study.lifetime.routine import SEASON_DAYS, SHORTEST_S, PackState, Period, Routine
from twin.study.lifetime.skipping import DAY_SLACK, IntegratorState, Jump, jump

_KNEE = "law_knee"
_LATE_DAYS = 7
_RUN_DOWN_SOC = 0.05


class Sighting(NamedTuple):
    """One kind of notice in one run."""

    notice: Notice
    number: int  # of the scenario
    day: int


@dataclass
class Segment:
    """All that a life adds from one mark to the next. The journal keeps these."""

    end: IntegratorState
    rows: list[dict[str, Any]] = field(default_factory=list)
    points: dict[str, dict[str, Any]] = field(default_factory=dict)
    firsts: list[dict[str, Any]] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)
    beyond_tests: list[Notice] = field(default_factory=list)  # from the ageing law
    steps_s: list[float] = field(default_factory=list)  # the shortest and the longest
    missed_day: float | None = None  # the start of the last simulated period that missed an expectation
    met_day: float | None = None  # that of the first after it which did not
    periods_played: int = 0
    check_statuses: list[str] = field(default_factory=list)
    ended: bool = False


def law_warnings(routine: Routine, segments: Sequence[Segment]) -> tuple[list[Notice], list[Notice]]:
    """Return the law's warning of the knee, which is urgent, and its others.

    The others are joined into two, so that they hide no other warning.
    """
    beyond = worst_of_each_kind(notice for segment in segments for notice in segment.beyond_tests)
    others = []
    if cautions := " ".join(map(str, routine.law.cautions)):
        others.append(warning("law_caution", cautions))
    if outside := " ".join(notice.text for notice in beyond if notice.code != _KNEE):
        others.append(warning("law_extrapolated", "The life leaves the law's tested range.", outside))
    return [notice for notice in beyond if notice.code == _KNEE], others


class LifeRun:
    """A life in progress. Its scenarios are numbered: 0 is the routine, and the checks follow."""

    def __init__(
        self, routine: Routine, cases: Sequence[Case], skip: bool, report: Callable[[float], None]
    ) -> None:
        self._routine, self._cases, self._skip, self._report = routine, cases, skip, report
        first = routine.first()
        self.segments: list[Segment] = []
        self._segment = Segment(
            IntegratorState(first, None, np.zeros_like(first.socs), np.zeros_like(first.socs))
        )
        self._jumps: list[Jump] = []

    @property
    def day(self) -> float:
        return self.segments[-1].end.pack.day if self.segments else 0.0

    def go_to(self, day: float, names: dict[float, str]) -> None:
        """Add the segment up to the first end of a period from `day` on. `names` are those of the marks."""
        routine, self._jumps = self._routine, []
        self._segment = segment = Segment((self.segments[-1] if self.segments else self._segment).end)
        start, played = segment.end.pack, routine.played
        while not (self._jumps and (segment.ended or segment.end.pack.day >= day - DAY_SLACK)):
            # So that the warmest and the coldest day are simulated.
            until_day = self._next_season(segment.end.pack.day) if routine.settings.season_K else day
            taken = jump(routine, segment.end, min(day, until_day), self._skip)
            self._jumps.append(taken._replace(last=taken.last._replace(use=None)))
            segment.end, segment.ended = taken.end, taken.last.outcome.is_fatal
            if not taken.last.start.count:
                self._add_row(start, taken.last.outcome, ["day-0"])
            self._note_period(taken)
            self._report(segment.end.pack.day)
        end = segment.end.pack
        # The period that ends a life gets a row, even if it is the first after the last row.
        if end.count > start.count or (segment.ended and start.count):
            passed = {d: name for d, name in names.items() if name and start.day < d - DAY_SLACK <= end.day}
            self._add_row(end, self._jumps[-1].last.outcome, [*reversed(passed.values())])
            self._note(
                0, end, (_late(name, end.day) for d, name in passed.items() if end.day > d + _LATE_DAYS)
            )
        segment.periods_played = routine.played - played
        self.segments.append(segment)

    def _next_season(self, day: float) -> float:
        first = self._routine.first_season_day
        return (math.floor((first + day) / SEASON_DAYS + DAY_SLACK) + 1) * SEASON_DAYS - first

    # The routine

    def _note_period(self, taken: Jump) -> None:
        segment, last = self._segment, taken.last
        if last.use:
            beyond = self._routine.law.beyond_tests(last.use, taken.end.pack.wear)
            segment.beyond_tests = worst_of_each_kind([*beyond, *segment.beyond_tests])
            lengths_s = [*segment.steps_s, last.steps_s]
            segment.steps_s = [min(lengths_s), max(lengths_s)]
            self._note(0, last.start, _on_the_routine(self._routine, last))
        self._note(0, last.start, last.outcome.run.notices)
        if EXPECT in last.outcome.findings:
            segment.missed_day, segment.met_day = last.start.day, None
        elif segment.met_day is None:
            segment.met_day = last.start.day
        judged = [last]
        if not set(last.start.tripped) <= set(taken.start.tripped):
            # It tripped just after the jump. Played without that, it trips again and shows on which cell.
            untripped = replace(last.start, tripped=taken.start.tripped)
            judged.insert(0, self._routine.play(untripped))
        for period in judged:
            # The period before this jump started one count earlier, and showed none of what is new.
            self._find_firsts(0, taken.start.count - 1, period.start, period.outcome)

    def _note(self, number: int, pack: PackState, notices: Iterable[Notice]) -> None:
        """Keep the notices of one run."""
        day = math.floor(pack.day + DAY_SLACK)
        self._segment.sightings += [Sighting(notice, number, day) for notice in worst_of_each_kind(notices)]

    # Rows and checks

    def _add_row(self, pack: PackState, routine: Outcome, names: list[str]) -> None:
        """Run the checks and add a row. Its point is saved under each of the names, or else under its day."""
        names = names or [self._unused(f"day-{math.floor(pack.day + DAY_SLACK)}")]
        of_pack, by_position = self._routine.measure(pack)
        row = of_pack | {"point": names[0]} | routine.columns("")
        for number in range(1, len(self._cases)):
            outcome = self._check(number, pack)
            row |= outcome.columns(f"check{number}_")
            self._segment.check_statuses.append(outcome.run.status)
            self._note(number, pack, outcome.run.notices)
            self._find_firsts(number, self._jumps[0].start.count if pack.count else -1, pack, outcome)
        self._segment.rows.append(row | by_position)
        self._segment.points |= dict.fromkeys(names, self._point(pack))

    def _unused(self, name: str) -> str:
        used = sum(f"{own}-".startswith(f"{name}-") for segment in self._all() for own in segment.points)
        return f"{name}-{used + 1}" if used else name

    def _point(self, pack: PackState) -> dict[str, Any]:
        knee, on_the_law = law_warnings(self._routine, self._all())
        state = self._routine.as_start(pack, [*map(str, knee + on_the_law)])
        return {"day": pack.day, "changes": self._routine.changes(pack)} | point_table(state)

    def _check(self, number: int, pack: PackState) -> Outcome:
        state = held(self._routine.as_start(pack), "<the life so far>")
        scenario = self._cases[number].scenario.changed({"pack.wear_from": state})
        try:
            return outcome_of(simulate(scenario, trace=False))
        except InputError as error:
            if not pack.count:
                raise
            return refused(error)

    # First days

    def _find_firsts(self, number: int, clear: int, pack: PackState, outcome: Outcome) -> None:
        """Search for the first day of each new finding in `outcome`. After `clear` periods there was none."""

        @cache
        def probe(count: int) -> tuple[PackState, Outcome]:
            if count == pack.count:
                return pack, outcome
            then = self._at(count)
            if number:
                return then, self._check(number, then)
            return then, self._routine.play(then).outcome

        known = {
            f["kind"] for segment in self._all() for f in segment.firsts if f["check"] == (number or None)
        }
        for kind in [kind for kind in outcome.findings if kind not in known]:
            counts = range(clear + 1, pack.count)
            # A routine that ends the life was played without a jump, and so leaves no count to try.
            place = bisect.bisect_left(counts, True, key=lambda count: kind in probe(count)[1].findings)
            self._add_first(number, kind, *probe(clear + 1 + place))

    def _add_first(self, number: int, kind: str, pack: PackState, outcome: Outcome) -> None:
        finding, point = outcome.findings[kind], None
        if kind in (EXPECT, HAZARD, STOP) or finding.for_good:
            what = "failure" if kind == EXPECT else kind
            point = f"check{number}-{what}" if number else f"routine-{what}"
            self._segment.points[point] = self._point(pack)
        into_days = 0.0 if number else (finding.time_s or 0.0) / DAY_S
        self._segment.firsts.append(
            {
                "kind": kind,
                "day": math.floor(pack.day + into_days + DAY_SLACK),
                "cycles": pack.count * self._cases[0].scenario.cycles,
                "scenario": self._cases[number].label,
                "check": number or None,
                **asdict(finding),
                "point": point,
            }
        )

    def _at(self, count: int) -> PackState:
        place = bisect.bisect_left(self._jumps, count, key=lambda taken: taken.end.pack.count)
        return self._jumps[place].at(count, self._routine)

    def _all(self) -> list[Segment]:
        return [*self.segments, self._segment]


def _on_the_routine(routine: Routine, period: Period) -> Iterator[Notice]:
    """Warn of steps that do not fit their period, or that empty the pack."""
    taken = words.duration(period.steps_s)
    if routine.settings.period_s and period.steps_s > routine.period_s + 1:
        text = f"The steps take {taken}, which is over life.period_s."
        yield warning("routine_overrun", text, "The next period then starts late, and without a rest.")
    if max(period.steps_s, routine.period_s) < SHORTEST_S:
        rest = f"The pack then rests until {words.duration(SHORTEST_S)} have passed, the shortest period."
        yield warning("routine_cut_short", f"The steps end after {taken}.", rest)
    fallen, totals = np.mean(routine.first().socs - period.end.socs), period.outcome.run.totals
    if fallen > _RUN_DOWN_SOC and (totals["charged_Ah"] or 0) < (totals["discharged_Ah"] or 0) / 2:
        text = "It recharges less than half of what it discharges, so the pack becomes empty."
        yield warning("routine_runs_down", text, "Add a charger, or check what stops it.")


def _late(name: str, day: float) -> Notice:
    text = f"The pack is checked only between two periods, so {name} is on day {day:,.0f}."
    return warning("routine_too_long", text, "Shorten the routine to come closer.", day=day)
