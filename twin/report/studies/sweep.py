"""The report of a sweep."""

from collections import Counter
from collections.abc import Callable, Sequence

import pandas as pd

from twin import words
from twin.report import chart_html, page
from twin.report.chart import ChartGrid
from twin.report.digest import Summary, Tone
from twin.report.page import Section
from twin.report.studies.corners import expectation_badge, run_outcome, trips_text
from twin.report.studies.measures import CUT_OFF, MEASURES, OUTCOMES, Measure, bar_charts, differing
from twin.report.studies.overview import scenario_rows, study_verdict
from twin.report.studies.report import Report
from twin.report.studies.sweep_map import has_onsets, sweep_map, value_text
from twin.result.studies.rows import TableRow, by_scenario, shown_grid, table_rows
from twin.result.studies.run import Run

_MOST_PRINTED, _MOST_LISTED, _MOST_BARS = 30, 1000, 12
_FIRST_TRIP = MEASURES["first_trip"]
_PRINTED = OUTCOMES[:5]


def sweep_report(table: pd.DataFrame, summary: Summary) -> Report:
    grid, rows = shown_grid(summary["vary"]), table_rows(table, summary)
    # A harmless trip, such as that of charging in the cold, can come long before the one that ends the ride.
    hidden = any(_cut_off_by(row) not in (None, next(iter(row.run.trip_s), None)) for row in rows)
    mapped = [MEASURES[column] for column in filter(None, [summary.get("map_column")])]
    mapped += [CUT_OFF, _FIRST_TRIP] if hidden else [_FIRST_TRIP]
    maps = {measure: sweep_map(grid, rows, measure, table.get(measure.column)) for measure in mapped}
    several = len(summary["scenarios"]) > 1
    headers = ["Run", *["Scenario"] * several, *grid]
    points = []
    for row in rows[:_MOST_LISTED]:
        number, *values = map(value_text, row.settings.values())
        points.append([number, *[row.scenario] * several, *values])
    labels = [", ".join(point[1:]) for point in points] if len(rows) <= _MOST_BARS else []
    bars = bar_charts(table, labels) if labels else []
    key = f"Each bar is a run, named by its {words.listing(headers[1:])}."

    def listing(shown: Sequence[Measure], last: str, remark: Callable[[Run], str]) -> list[list[str]]:
        columns = [measure.texts(table[: len(points)]) for measure in shown]
        lines = [[*headers, "First trips", *(measure.title for measure in shown), last]]
        for point, row, *texts in zip(points, rows, *columns, strict=False):
            lines.append([*point, trips_text(row.run), *texts, remark(row.run)])
        return lines

    def sections() -> list[Section]:
        shown = differing(table)
        titles, *cells = listing(shown, "Expectations", expectation_badge)
        numeric = [titles.index(measure.title) for measure in shown if measure.unit]
        more = f"{len(rows) - len(points):,} more are in sweep.csv." * (len(rows) > len(points))
        return [
            *(Section(m.title, [*map(chart_html.figure, own.charts), own.note]) for m, own in maps.items()),
            Section("What differs", [chart_html.small_figures(bars), key] if bars else []),
            Section("Every run", [page.table(titles, cells, numeric), more]),
        ]

    shown = differing(table, _PRINTED) if CUT_OFF.column in table else []
    # Where every cut-off is the first trip, that column has its cause, and may have the run time too.
    said = () if hidden else _PRINTED[: 1 if has_onsets(row.run for row in rows) else 2]
    shown = [measure for measure in shown if measure not in said]
    shown += [own for own in mapped if own not in (*shown, CUT_OFF, _FIRST_TRIP) and own.column in table]
    trips = {name: _trips(own) for name, own in by_scenario(rows).items()}
    return Report(
        f"sweep of {words.listing(grid)}",
        study_verdict(table, summary, *_answer(rows, hidden)),
        {},
        sections,
        lambda: [maps[mapped[0]], ChartGrid(bars, note=key)],
        [listing(shown, "", lambda run: run_outcome(run).removeprefix("met"))]
        if len(rows) <= _MOST_PRINTED
        else [],
        overview=scenario_rows(table, summary, trips),
    )


def _cut_off_by(row: TableRow) -> str | None:
    cut_off = row.run.cut_offs.get("discharge_off")
    return cut_off.cause if cut_off else None


def _counted(causes: Counter[str]) -> str:
    return words.listing(f"{words.in_sentence(cause)} in {n:,}" for cause, n in causes.most_common())


def _trips(rows: Sequence[TableRow]) -> str:
    firsts = Counter(next(iter(row.run.trip_s)) for row in rows if row.run.trip_s)
    runs = words.count(len(rows), "run")
    if not firsts:
        return f"none of {runs} tripped"
    return f"{firsts.total():,} of {runs} tripped, first on {_counted(firsts)}"


def _answer(rows: Sequence[TableRow], tell_cut_offs: bool) -> tuple[Tone, str, str]:
    text = _trips(rows)
    if tell_cut_offs:
        text += f", and discharge was cut off by {_counted(Counter(filter(None, map(_cut_off_by, rows))))}"
    judged = [row.run for row in rows if row.run.decided and row.run.misses is not None]
    if missed := sum(bool(run.misses) for run in judged):
        return "bad", text, f"expectations were missed in {missed:,}"
    if judged and not any(row.run.hazards for row in rows):
        return "good", text, f"expectations were met in {len(judged):,}"
    return "warn" if any(row.run.trip_s for row in rows) else "good", text, ""
