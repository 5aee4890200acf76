"""Opening a saved study."""

from functools import partial
from pathlib import Path

import pandas as pd

from twin.errors import InputError
from twin.report.digest import Summary
from twin.report.studies.size import board_text
from twin.result.store.folder import SUMMARY
from twin.result.store.reading import damaged
from twin.result.studies.rows import sweep_points
from twin.scenario.scenario import Scenario
from twin.start.preparation import set_up
from twin.study.lifetime.study import load_life
from twin.study.sampling import sample_changes
from twin.study.study import Study
from twin.study.table import TABLE_FILES, drawn_in, read_study_table

# The reports read these only when they are printed or saved, which would be too late to refuse them.
_KEYS = ("name", "scenarios", "problems", "warnings", "notes", "assumptions", "versions")


def load_study(folder: Path, summary: Summary) -> Study:
    if summary["study"] not in list(TABLE_FILES):
        problem = f"this packtwin cannot open a study of the kind {summary['study']!r}."
        raise InputError(f"{problem} Its tables are plain CSV.", file=folder / SUMMARY)
    if missing := [key for key in _KEYS if summary.get(key) is None]:
        raise damaged(folder / SUMMARY, f"it has no {missing[0]}")
    try:
        if summary["study"] == "life":
            return load_life(folder, summary)
        table = read_study_table(folder, summary)
        return Study(table, summary, partial(_scenario, table.copy(), summary))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(folder, f"its summary and its table do not make a study: {error!r}") from error


def _scenario(table: pd.DataFrame, summary: Summary, row: int) -> Scenario:
    record = table.iloc[row]
    stored = next(case for case in summary["scenarios"] if case["name"] == record["scenario"])
    scenario = Scenario(**stored.get("as_given", stored["scenario"]))
    if summary["study"] == "designs":
        return scenario
    if summary["study"] == "montecarlo":
        return scenario.changed(sample_changes(set_up(scenario), drawn_in(table, row)))
    if summary["study"] == "sweep":
        points = sweep_points(summary["vary"])
        point = points[row % len(points)]
        if "as_given" not in stored:
            raise InputError(
                "this sweep was stored with its defaults filled in, and some of them depend on the swept "
                f"keys. Run your own scenario with the changes {point}."
            )
        return scenario.changed(point)
    # Each demand of a conflict was run on a board of its own.
    for item in summary.get("conflict") or []:
        if board_text(item["protection"]) == record["board"]:
            scenario = scenario.changed({f"protection.{key}": v for key, v in item["protection"].items()})
    return scenario.changed(next(c["changes"] for c in stored["corners"] if c["run"] == record["run"]))
