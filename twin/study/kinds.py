"""The kinds of study. A row here is all that one needs to be saved, loaded, printed and plotted."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from twin.errors import InputError
from twin.report.digest import Summary
from twin.report.studies.corners import corners_report
from twin.report.studies.designs import designs_report
from twin.report.studies.life import life_report
from twin.report.studies.montecarlo import montecarlo_report
from twin.report.studies.report import Report
from twin.report.studies.size import BOARD, board_text, size_report
from twin.report.studies.sweep import sweep_report
from twin.result.result import PLOT, REPORT
from twin.result.store.folder import SUMMARY
from twin.result.studies.rows import drawn_in, sweep_points
from twin.scenario.scenario import Scenario
from twin.start.preparation import set_up
from twin.study.sampling import sample_changes


class StoredRow(NamedTuple):
    summary: Summary
    table: pd.DataFrame
    row: int
    case: Summary  # the row's item of the summary's scenarios

    def given(self) -> Scenario:
        return Scenario(**self.case["as_given" if "as_given" in self.case else "scenario"])


class StudyKind(NamedTuple):
    table_file: str
    report: Callable[[pd.DataFrame, Summary], Report]
    row_scenario: Callable[[StoredRow], Scenario] = StoredRow.given  # for a study that was loaded
    more_files: tuple[str, ...] = ()

    @property
    def files(self) -> tuple[str, ...]:
        return self.table_file, SUMMARY, REPORT, *self.more_files


def _at_corner(stored: StoredRow) -> Scenario:
    scenario, record = stored.given(), stored.table.iloc[stored.row]
    # Each expectation of a sizing's conflict was run on a board of its own.
    for item in stored.summary.get("conflict") or []:
        if board_text(item["protection"]) == record["board"]:
            scenario = scenario.changed({f"protection.{key}": v for key, v in item["protection"].items()})
    return scenario.changed(next(c["changes"] for c in stored.case["corners"] if c["run"] == record["run"]))


def _as_drawn(stored: StoredRow) -> Scenario:
    scenario = stored.given()
    return scenario.changed(sample_changes(set_up(scenario), drawn_in(stored.table, stored.row)))


def _at_point(stored: StoredRow) -> Scenario:
    points = sweep_points(stored.summary["vary"])
    point = points[stored.row % len(points)]
    if "as_given" not in stored.case:
        raise InputError(
            "this sweep was stored with its defaults filled in, and some of them depend on the swept "
            f"keys. Run your own scenario with the changes {point}."
        )
    return stored.given().changed(point)


KINDS = {
    "corners": StudyKind("corners.csv", corners_report, _at_corner),
    "size": StudyKind("corners.csv", size_report, _at_corner, (BOARD,)),
    "montecarlo": StudyKind("samples.csv", montecarlo_report, _as_drawn),
    "sweep": StudyKind("sweep.csv", sweep_report, _at_point, (PLOT,)),
    "designs": StudyKind("designs.csv", designs_report, more_files=(PLOT,)),
    "life": StudyKind("life.csv", life_report, more_files=(PLOT,)),
}
