"""The report of a sweep."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from twin import words
from twin.report import page
from twin.report.digest import Summary, Verdict
from twin.report.page import Section
from twin.study.reports.corners import expectation_badge, trips_text
from twin.study.reports.report import Report, energy_column
from twin.study.reports.trip_map import TripMap, value_text
from twin.study.table import TableRow, shown_grid, table_rows
from twin.words import quantity

_MOST_PRINTED, _MOST_LISTED = 30, 1000


def sweep_report(table: pd.DataFrame, summary: Summary) -> Report:
    grid, rows = shown_grid(summary["vary"]), table_rows(table, summary)
    trip_map, verdict = TripMap(grid, rows), _verdict(rows)
    energy, word = energy_column(table)
    headers = ["Run", *["Scenario"] * trip_map.several, *grid]

    def point(row: TableRow) -> list[str]:
        values = [value_text(row.settings[key]) for key in grid]
        return [str(row.settings["run"]), *[row.scenario] * trip_map.several, *values]

    def sections() -> list[Section]:
        cells = [
            [
                *point(row),
                trips_text(row.run),
                expectation_badge(row.run),
                quantity(row.run.totals.get(energy), "Wh"),
            ]
            for row in rows[:_MOST_LISTED]
        ]
        listing = page.table(
            [*headers, "First trips", "Expectations", f"Energy, {word}"], cells, [len(headers) + 2]
        )
        more = f"{len(rows) - len(cells):,} more are in sweep.csv." * (len(rows) > len(cells))
        return [Section("What trips first", trip_map.pieces()), Section("Every run", [listing, more])]

    printed = [[*headers, "First trips", ""]]
    printed += [[*point(row), trips_text(row.run), _remark(row)] for row in rows[:_MOST_PRINTED]]
    return Report(
        f"sweep of {words.listing(grid)}",
        verdict,
        {},
        sections,
        trip_map.draw,
        [printed] if len(rows) <= _MOST_PRINTED else [],
    )


def _remark(row: TableRow) -> str:
    if row.run.hazards:
        return "hazard"
    return row.run.status if not row.run.finished else "missed" if row.run.misses else ""


def _verdict(rows: Sequence[TableRow]) -> Verdict:
    firsts = Counter(next(iter(row.run.trip_s)) for row in rows if row.run.trip_s)
    runs = words.count(len(rows), "run")
    text = f"None of {runs} tripped."
    if firsts:
        causes = words.listing(f"{words.in_sentence(cause)} in {n:,}" for cause, n in firsts.most_common())
        text = f"{firsts.total():,} of {runs} tripped. The first trip was {causes}."
    judged = [row.run for row in rows if row.run.decided and row.run.misses is not None]
    if missed := sum(bool(run.misses) for run in judged):
        return Verdict("bad", f"{text} Expectations were missed in {missed:,}.")
    if judged:
        return Verdict("good", f"{text} Expectations were met in {len(judged):,}.")
    return Verdict("warn" if firsts else "good", text)
