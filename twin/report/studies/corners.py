"""The report of runs at corners."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from twin import words
from twin.report import page
from twin.report.chart import Axis, Chart, ChartGrid, Label
from twin.report.digest import Summary, Verdict, ranked_margins
from twin.report.page import Section
from twin.report.panels import TONE_COLOURS
from twin.report.protection_map import map_sections
from twin.report.studies.measures import TOTAL_MEASURES, energy_column
from twin.report.studies.overview import ScenarioRow, missing_scenarios, scenario_rows, study_verdict
from twin.report.studies.report import Details, Report
from twin.result.studies.expectations import NO_HAZARD, Expectation, can_block
from twin.result.studies.rows import TableRow, by_scenario, table_rows
from twin.result.studies.run import ALL_CAUSES, DEVICE_CAUSES, Margin, Run, stress_text, wording
from twin.scenario.causes import GROUPS, members
from twin.words import duration, moment, quantity

_SIDES = ("Early", "Typical", "Late")
_MOST_BARS = 150


def corners_report(table: pd.DataFrame, summary: Summary) -> Report:
    rows = table_rows(table, summary)
    groups = by_scenario(rows)
    overview = scenario_rows(table, summary, {label: _trips(own) for label, own in groups.items()})
    return Report(
        words.count(len(rows), "corner"),
        _verdict(table, summary, rows, overview),
        {},
        lambda: map_sections({case["name"]: case.get("protection_map") for case in summary["scenarios"]}),
        partial(_grids, groups),
        [] if overview else [_side_by_side(rows[: len(_SIDES)], *energy_column(table))],
        overview=overview,
        details={
            label: Details({"Missed": _missed(own)}, partial(_sections, own)) for label, own in groups.items()
        },
    )


def _causes(rows: Sequence[TableRow]) -> list[str]:
    """Return the causes that the boards have."""
    seen = {cause for row in rows for cause in (*row.run.margins, *row.run.trip_s, *row.board["protections"])}
    return [cause for cause in ALL_CAUSES if cause in seen]


def _groups(rows: Sequence[TableRow]) -> list[str]:
    return [expectation.cause for expectation in rows[0].expectations if expectation.cause in GROUPS]


def _telling_causes(rows: Sequence[TableRow]) -> list[str]:
    """Return the causes that trip, come near it, or are named in [expect]."""
    named = {expectation.cause for expectation in rows[0].expectations}
    near = {cause for row in rows for cause, margin in row.run.margins.items() if margin.delay_used}
    return [cause for cause in _causes(rows) if cause in named | near]


def _verdict(
    table: pd.DataFrame, summary: Summary, rows: Sequence[TableRow], overview: list[ScenarioRow]
) -> Verdict:
    verdict = partial(study_verdict, table, summary)
    if missing := missing_scenarios(overview):
        return verdict("bad", *missing)
    trips = _trips(rows)
    if overview:
        tripping = len({row.scenario for row in rows if row.run.trip_s})
        trips = f"a protection trips in {tripping or 'none'} of {len(overview)} scenarios"
    judged = [row for row in rows if row.expectations]
    missed = sum(any(e.missed_by(row.run) for e in (*row.expectations, NO_HAZARD)) for row in judged)
    if missed and not overview:
        return verdict("bad", f"expectations are missed at {missed} of {len(judged)} corners", trips)
    # A scenario without [expect] may have a hazard, and then nothing is met.
    if judged and all(row.run.finished for row in judged) and not any(row.run.hazards for row in rows):
        return verdict("good", "expectations are met at every corner", trips)
    return verdict("warn" if any(row.run.trip_s for row in rows) else "good", trips)


def _trips(rows: Sequence[TableRow]) -> str:
    counts = {cause: sum(cause in row.run.trip_s for row in rows) for cause in _causes(rows)}
    parts = [
        f"{wording(cause).article}{words.in_sentence(cause)} {wording(cause).verb} at "
        + ("every corner" if count == len(rows) else f"{count} of {len(rows)} corners")
        for cause, count in counts.items()
        if count
    ]
    return words.listing(parts or ["no corner trips"])


def _missed(rows: Sequence[TableRow]) -> list[str]:
    """Return a sentence for each expectation that some corner of one scenario misses."""
    lines = []
    for expectation in rows[0].expectations:
        if missed := [row for row in rows if expectation.missed_by(row.run)]:
            why = evidence(expectation, missed[0].settings, missed[0].run, missed[0].board)
            lines.append(f"{expectation}: missed at {len(missed)} of {len(rows)} corners. {why}")
    return lines


def evidence(expectation: Expectation, settings: dict[str, Any], run: Run, board: Summary) -> str:
    where, name = f"In run {settings['run']} ({settings['corner']})", expectation.cause
    if expectation == NO_HAZARD:
        return f"{where}: {' '.join(run.hazards.values())}"
    if expectation.is_limit:
        return f"{where}: {stress_text(name, run.stresses[name])}"
    return f"{where}, {_why_missed(expectation, run, board)}"


def _why_missed(expectation: Expectation, run: Run, board: Summary) -> str:
    name, protections, first_s = expectation.cause, board["protections"], run.first_s(expectation.cause)
    own = members(name, protections)
    cause = run.cut_offs[name].cause if name in run.cut_offs else _nearest(own, run)
    margin = run.margins.get(cause)
    if name not in GROUPS and (margin is None or (margin.level is None and margin.unit == "°C")):
        return "the board has no such protection."
    # Older studies do not store the logic. In those, only the parts with one state lack a sense resistor.
    one_state = board.get("logic") == "single_state" or board["sense_ohm"] is None
    ahead = [o for o in run.trip_s if o not in own and can_block(o, cause, protections, one_state)]
    subject = cause if name in GROUPS else "it"
    if first_s is not None and cause not in run.trip_s:
        return f"the FET is off from {moment(first_s)} without a trip ({cause})."
    if first_s is not None and expectation.never:
        outcome = f"{subject} {wording(cause).verb} at {moment(first_s)}"
    elif name in run.reaction_s:
        outcome = f"{subject} takes {duration(run.reaction_s[name])}"
    elif first_s is not None:
        outcome = f"{subject} {wording(cause).verb} at {moment(first_s)}, before the fault"
    elif cause in run.trip_s:
        return f"{cause} trips at {moment(run.trip_s[cause])}, but the FET still conducts."
    elif not run.finished:
        what = f"anything trips. The closest is {cause}" if name in GROUPS else "it trips"
        outcome = f"{'a cell gets too hot' if run.decided else 'the run stops'} before {what}"
    elif ahead:
        other = ahead[0]
        return f"{other} {wording(other).verb} instead, at {moment(run.trip_s[other])}{_figures(run, other)}."
    else:
        outcome = f"nothing trips. The closest is {cause}" if name in GROUPS else "it does not trip"
    return f"{outcome}{_figures(run, cause)}."


def _nearest(causes: Sequence[str], run: Run) -> str:
    """Return a device that tripped, or else the cause that came nearest to a trip."""
    if tripped := [cause for cause in run.trip_s if cause in causes and cause in DEVICE_CAUSES]:
        return tripped[0]
    margins: dict[str, Any] = {
        cause: run.margins[cause]._asdict() for cause in causes if cause in run.margins
    }
    timed = [cause for cause, _ in ranked_margins({"margins": margins}) if cause not in DEVICE_CAUSES]
    return (timed or causes)[0]


def _figures(run: Run, cause: str) -> str:
    if (margin := run.margins.get(cause)) is None:
        return ""
    if cause in DEVICE_CAUSES and margin.closest is None:
        # One that opened with heat to spare was opened by another device.
        by_current = not margin.trips or margin.delay_used >= 1
        return f": it is rated {quantity(margin.level, margin.unit)}" * by_current
    figures = [f"its delay is {_delay(margin)}"] * _has_delay(cause, margin)
    if margin.level is not None:
        figures.insert(0, f"its level is {quantity(margin.level, margin.unit)}")
    if margin.closest is not None:
        seen = "the filter's output" if margin.filter_s else "the run"
        figures.append(f"{seen} reaches {quantity(margin.closest, margin.unit)}")
    return f": {words.listing(figures)}"


def _has_delay(cause: str, margin: Margin) -> bool:
    return cause not in DEVICE_CAUSES or margin.delay_s > 0


def _delay(margin: Margin) -> str:
    after = f" after a filter of {duration(margin.filter_s)}" if margin.filter_s else ""
    return duration(margin.delay_s) + after


def _when(run: Run, name: str, time_s: float) -> str:
    """Tell the time of a first trip. It counts from the fault or the step that set it off."""
    onset = run.onsets.get(name)
    if onset is None or not onset.time_s:
        return f"at {moment(time_s)}"
    since = "after the fault" if onset.event == "fault" else "into its step"
    return f"{duration(time_s - onset.time_s)} {since}"


def _outcome(run: Run, cause: str) -> str:
    margin = run.margins.get(cause)
    if (first_s := run.first_s(cause)) is not None:
        return f"{wording(cause).verb} {_when(run, cause, first_s)}"
    if not run.finished:
        return "not before the hazard" if run.decided else f"unknown ({run.status})"
    if margin and margin.delay_used:
        return f"{words.delay_share(margin.delay_used)} of its {wording(cause).delay}"
    if margin and margin.margin is not None and margin.margin >= 0:
        return f"{quantity(margin.margin, margin.unit)} margin"
    return "no trip"


def _side_by_side(plain: Sequence[TableRow], energy: str, word: str) -> list[list[str]]:
    runs, causes = [row.run for row in plain], [*_groups(plain), *_telling_causes(plain)]
    return [
        [words.one_line(plain[0].scenario, 30), *(side.lower() for side in _SIDES)],
        *([cause, *(_outcome(run, cause) for run in runs)] for cause in causes),
        [word, *(quantity(run.totals.get(energy), "Wh") for run in runs)],
    ]


def _sections(rows: Sequence[TableRow]) -> list[Section]:
    plain = rows[: len(_SIDES)]
    runs = [row.run for row in plain]
    cells = []
    for cause in (*_groups(plain), *_causes(plain)):
        margins = [run.margins.get(cause) for run in runs]
        levels = [quantity(m.level, m.unit) if m else "–" for m in margins]
        delays = [_delay(m) if m and _has_delay(cause, m) else "–" for m in margins]
        badges = [page.badge(_outcome(row.run, cause), _tone(row, cause)) for row in plain]
        cells.append([words.title(cause), *badges, _three(levels), _three(delays)])
    totals = [
        [title, *(quantity(run.totals.get(key), unit) for run in runs)]
        for key, title, unit in TOTAL_MEASURES
        if any(run.totals.get(key) and (key != "net_Wh" or run.totals["charged_Ah"]) for run in runs)
    ]
    for name, stress in runs[0].stresses.items():
        peaks = [run.stresses[name].peak if name in run.stresses else None for run in runs]
        totals.append([f"{words.title(name)}, peak", *(quantity(peak, stress.unit) for peak in peaks)])
    headers = ["Protection", *_SIDES, "Level: early / typical / late", "Delay: early / typical / late"]
    note = "Levels and delays include the tolerances of the resistors and the capacitors."
    pieces = [page.table(headers, cells), note, page.table(["Total", *_SIDES], totals)]
    return [Section("Side by side", pieces), Section("Every corner", run_listing(rows))]


def _three(texts: list[str]) -> str:
    return " / ".join(texts) if len(set(texts)) > 1 else texts[0]


def _tone(row: TableRow, cause: str) -> str:
    run, protections = row.run, row.board["protections"]
    if any(expectation.missed_by(run) for expectation in row.expectations if expectation.cause == cause):
        return "bad"
    if run.first_s(cause) is not None:
        asked = [d for d in row.expectations if cause in (d.cause, *members(d.cause, protections))]
        return "good" if asked and not any(d.never or d.missed_by(run) for d in asked) else "bad"
    near = not run.finished or (cause in run.margins and run.margins[cause].delay_used > 0)
    return "warn" if near else "good"


def run_outcome(run: Run) -> str:
    if run.hazards or not run.finished:
        return "hazard" if run.hazards else run.status
    if run.misses or run.overstressed:
        return "missed" if run.misses else "past a rating"
    return "" if run.misses is None else "met"


def expectation_badge(run: Run) -> str:
    outcome = run_outcome(run)
    return page.badge(outcome, "good" if outcome == "met" else "bad") if outcome else "–"


def trips_text(run: Run) -> str:
    trips = [f"{words.title(cause)} {_when(run, cause, time_s)}" for cause, time_s in run.trip_s.items()]
    return "; ".join(trips) or ("none" if run.decided else "unknown")


def run_listing(rows: Sequence[TableRow]) -> list[str]:
    """Return a table of the runs, each with its settings."""
    cells = []
    for *_, settings, run in rows:
        why = run.problem or " ".join(run.misses or run.hazards.values())
        cells.append([*settings.values(), expectation_badge(run), trips_text(run), why])
    headers = [*map(str.title, rows[0].settings), "Expectations", "First trips", ""]
    note = "In a mixed corner, the named causes are at one limit, and all others are at the opposite limit."
    return [page.table(headers, cells, numeric=(0,)), note * bool(rows[0].expectations)]


def _grids(groups: dict[str, list[TableRow]]) -> list[ChartGrid]:
    grids = [ChartGrid([_delays_used(name * (len(groups) > 1), own)], 1) for name, own in groups.items()]
    note = "Share of the delay used (%). Red: not as expected. Amber: close to a trip."
    return [*grids[:-1], grids[-1]._replace(note=note)]


def _delays_used(title: str, rows: Sequence[TableRow]) -> Chart:
    """Return a bar for each cause at each corner: how much of its delay the run used."""
    bars: list[tuple[float, str]] = []
    labels, ticks = [], {}
    for cause in _telling_causes(rows) or _causes(rows)[:2]:
        if bars:
            bars.append((0, "white"))
        ticks[len(bars) + (len(rows) - 1) / 2] = words.title(cause)
        for row in rows:
            run, corner = row.run, row.settings["corner"]
            margin = run.margins.get(cause)
            used = 100 if cause in run.trip_s else 100 * margin.delay_used if margin else 0
            name = f"run {row.settings['run']}, {corner if corner in ('early', 'typ', 'late') else 'mixed'}"
            labels.append(Label(used + 1.5, len(bars), f"{name}: {_outcome(run, cause)}"))
            bars.append((max(used, 0.4), TONE_COLOURS[_tone(row, cause)]))
    x = Axis(limits=(0, 150), ticks={share: str(share) for share in range(0, 101, 25)})
    y = Axis(limits=(len(bars), -1), ticks=ticks)
    return Chart(title, x, y, 70 + 17 * min(len(bars), _MOST_BARS), bars=bars, labels=labels)
