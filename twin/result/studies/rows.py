"""A study's table, taken row by row for a report."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from twin.notice import hazard
from twin.result.studies.expectations import Expectation, expectations
from twin.result.studies.run import ALL_CAUSES, MORE_TOTALS, TOTALS, CutOff, Margin, Onset, Run
from twin.scenario.scenario import Expect


class TableRow(NamedTuple):
    """A saved study still knows this much of a run. Only a run at a corner has its margins."""

    scenario: str
    board: dict[str, Any]  # as in the summary
    expectations: list[Expectation]
    settings: dict[str, Any]  # the columns that tell it from the scenario's other rows
    run: Run


def settings_of(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:, : list(table.columns).index("status")].drop(columns="scenario")


def drawn_in(table: pd.DataFrame, row: int) -> dict[str, float]:
    """Return the inputs that were drawn for a row of a Monte Carlo study."""
    drawn = settings_of(table).drop(columns="sample").iloc[row].dropna()
    return {str(name): value for name, value in drawn.items()}


def sweep_points(grid: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def shown_grid(grid: dict[str, list[Any]]) -> dict[str, list[Any]]:
    return {key: [*map(shown, values)] for key, values in grid.items()}


def shown(value: Any) -> Any:
    """Turn a list or a table into text, to fit in one column."""
    if isinstance(value, str | int | float):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)


def by_scenario(rows: Sequence[TableRow]) -> dict[str, list[TableRow]]:
    groups: dict[str, list[TableRow]] = {}
    for row in rows:
        groups.setdefault(row.scenario, []).append(row)
    return groups


def expectations_in(scenario: dict[str, Any]) -> list[Expectation]:
    """Return the expectations of an item of the summary's scenarios."""
    return expectations(Expect(**scenario["scenario"].get("expect", {})))


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _totals(record: dict[Any, Any]) -> dict[str, float | None]:
    return {name: record.get(name) for name in (*TOTALS, *MORE_TOTALS)}


def sweep_rows(table: pd.DataFrame, summary: dict[str, Any]) -> Iterator[TableRow]:
    points = sweep_points(shown_grid(summary["vary"]))
    scenarios = [(scenario, expectations_in(scenario)) for scenario in summary["scenarios"]]
    places = itertools.product(scenarios, points)
    for ((scenario, wanted), point), record in zip(places, _records(table), strict=True):
        tripped = [cause for cause in ALL_CAUSES if record.get(f"{cause}_time_s") is not None]
        tripped.sort(key=lambda cause: (record[f"{cause}_time_s"], cause != record["first_trip"]))
        run = Run(
            record["status"],
            record["problem"] or "",
            trip_s={cause: record[f"{cause}_time_s"] for cause in tripped},
            misses=None if record["expect_met"] is None else [*filter(None, [record["misses"]])],
            totals=_totals(record),
            cut_offs={"discharge_off": CutOff(record["run_time_s"], cause)}
            if (cause := record.get("cut_off_by"))
            else {},
            notices=[hazard(code, "") for code in (record.get("hazard") or "").split()],
        )
        yield TableRow(scenario["name"], scenario["board"], wanted, {"run": record["run"], **point}, run)


def corner_rows(table: pd.DataFrame, summary: dict[str, Any]) -> Iterator[TableRow]:
    corners = {c["run"]: (scenario, c) for scenario in summary["scenarios"] for c in scenario["corners"]}
    for record in _records(table):
        scenario, corner = corners[record["run"]]
        wanted = expectations_in(scenario)
        run = Run(
            corner["status"],
            record["problem"] or "",
            trip_s=corner["trip_time_s"],
            reaction_s=corner["reaction_s"] if "reaction_s" in corner else _reactions_s(corner, wanted),
            misses=corner["misses"],
            margins={cause: Margin(**margin) for cause, margin in corner["margins"].items()},
            totals=_totals(record),
            cut_offs={name: CutOff(**cut) for name, cut in corner.get("cut_offs", {}).items()},
            onsets={name: Onset(**onset) for name, onset in corner.get("onsets", {}).items()},
            notices=[hazard(code, text) for code, text in corner.get("hazards", {}).items()],
        )
        settings = {key: corner[key] for key in ("run", "corner", "board") if key in corner}
        yield TableRow(scenario["name"], scenario["board"], wanted, settings, run)


def _reactions_s(corner: dict[str, Any], wanted: list[Expectation]) -> dict[str, float]:
    """Read the first release's reaction times, which it stored only in a miss. Any other was in time."""
    misses = " ".join(corner["misses"] or [])
    reactions_s = {}
    for cause, _, within_s in wanted:
        late = re.search(rf"\b{cause} should have tripped within \S+ s, and (?:took (\S+) s)?", misses)
        if late and late[1]:
            reactions_s[cause] = float(late[1])
        elif within_s and not late and cause in corner["trip_time_s"]:
            reactions_s[cause] = within_s
    return reactions_s
