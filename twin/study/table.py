"""A study's table: made from its runs, and read back from its file."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from twin.report.digest import Summary
from twin.result.store.reading import read_table
from twin.result.studies.rows import shown, shown_grid, sweep_points
from twin.result.studies.run import TOTALS
from twin.study.cases import Entry, causes_in
from twin.study.kinds import KINDS

_TEXT_COLUMNS = (
    "scenario",
    "corner",
    "board",
    "status",
    "first_trip",
    "misses",
    "problem",
    "cut_off_by",
    "hazard",
    "model",
)


def tabulate(entries: Sequence[Entry]) -> pd.DataFrame:
    """Make the table: a row's number and its scenario, then its settings, then what happened."""
    causes = causes_in(entries)
    settings = pd.DataFrame([entry.settings for entry in entries])
    settings.insert(1, "scenario", [entry.case.label for entry in entries])
    outcomes = pd.DataFrame([entry.run.row(causes) for entry in entries])
    return typed(pd.concat([settings, outcomes], axis="columns"))


def typed(table: pd.DataFrame) -> pd.DataFrame:
    kinds = {
        name: "Int64" if name == "expect_met" or name.endswith("_trips") else "float64"
        for name in table.columns[list(table.columns).index("status") :]
        if name not in _TEXT_COLUMNS
    }
    return table.astype(kinds)


def read_study_table(folder: Path, summary: Summary) -> pd.DataFrame:
    table = read_table(
        folder / KINDS[summary["study"]].table_file,
        summary["runs"]["total"],
        ("scenario", "status", "first_trip", "expect_met", "misses", "problem", *TOTALS),
        converters=dict.fromkeys(_TEXT_COLUMNS, lambda text: text or None),
        keep_default_na=False,
        na_values=[""],
    )
    if "vary" in summary:
        # The summary keeps the swept values with their types, which CSV loses.
        points = sweep_points(shown_grid(summary["vary"])) * len(summary["scenarios"])
        table = table.assign(**{key: [point[key] for point in points] for key in summary["vary"]})
    return typed(table)


def flat(tables: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Give each value by its dotted key."""
    for key, value in tables.items():
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            value = dict(enumerate(value, start=1))
        if isinstance(value, dict):
            yield from flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", shown(value)
