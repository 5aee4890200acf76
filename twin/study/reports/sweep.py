"""The account of a sweep."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from twin import words
from twin.report import page
from twin.report.digest import Verdict
from twin.report.page import Section
from twin.study.cases import Entry
from twin.study.reports.corners import expectation_badge, trips_text
from twin.study.reports.trip_map import TripMap, label
from twin.study.study import Report, aligned
from twin.words import quantity

MAP = "plot.png"
_MOST_PRINTED, _MOST_LISTED = 30, 1000


def sweep_account(grid: dict[str, list[Any]], entries: Sequence[Entry]) -> Report:
    trip_map, verdict = TripMap(grid, entries), _verdict(entries)
    headers = ["Run", *["Scenario"] * trip_map.several, *grid]

    def point(entry: Entry) -> list[str]:
        values = [label(entry.settings[key]) for key in grid]
        return [str(entry.settings["run"]), *[entry.case.label] * trip_map.several, *values]

    def sections() -> list[Section]:
        rows = [
            [
                *point(e),
                trips_text(e.run),
                expectation_badge(e.run),
                quantity(e.run.totals.get("discharged_Wh"), "Wh"),
            ]
            for e in entries[:_MOST_LISTED]
        ]
        table = page.table([*headers, "First trips", "Expectations", "Delivered"], rows, [len(headers) + 2])
        more = f"{len(entries) - len(rows):,} more are in sweep.csv." * (len(entries) > len(rows))
        return [Section("What trips first", trip_map.pieces()), Section("Every run", [table, more])]

    printed = [[*headers, "First trips", ""]]
    printed += [[*point(e), trips_text(e.run), _remark(e)] for e in entries[:_MOST_PRINTED]]
    return Report(
        f"sweep of {words.listing(grid)}",
        verdict,
        {},
        sections,
        aligned(printed) if len(entries) <= _MOST_PRINTED else "",
        {MAP: lambda path: trip_map.write_png(path, verdict.text)},
    )


def _remark(entry: Entry) -> str:
    return entry.run.status if not entry.run.finished else "missed" if entry.run.misses else ""


def _verdict(entries: Sequence[Entry]) -> Verdict:
    firsts = Counter(next(iter(entry.run.trip_s)) for entry in entries if entry.run.trip_s)
    runs = words.count(len(entries), "run")
    text = f"None of {runs} tripped."
    if firsts:
        causes = words.listing(f"{words.in_sentence(cause)} in {n:,}" for cause, n in firsts.most_common())
        text = f"{firsts.total():,} of {runs} tripped. The first trip was {causes}."
    judged = [entry.run for entry in entries if entry.run.finished and entry.run.misses is not None]
    if missed := sum(bool(run.misses) for run in judged):
        return Verdict("bad", f"{text} Expectations were missed in {missed:,}.")
    if judged:
        return Verdict("good", f"{text} Expectations were met in {len(judged):,}.")
    return Verdict("warn" if firsts else "good", text)
