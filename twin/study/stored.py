"""Opening a saved study."""

from functools import partial
from pathlib import Path

import pandas as pd

from twin.errors import InputError
from twin.report.digest import Summary
from twin.result.store.folder import SUMMARY
from twin.result.store.reading import damaged
from twin.scenario.scenario import Scenario
from twin.study.kinds import KINDS, StoredRow
from twin.study.lifetime.study import load_life
from twin.study.study import Study
from twin.study.table import read_study_table

# The reports read these only when they are printed or saved, which would be too late to refuse them.
_KEYS = ("name", "scenarios", "problems", "warnings", "notes", "assumptions", "versions")


def load_study(folder: Path, summary: Summary) -> Study:
    if summary["study"] not in list(KINDS):
        problem = f"this packtwin cannot open a study of the kind {summary['study']!r}."
        raise InputError(f"{problem} Its tables are plain CSV.", file=folder / SUMMARY)
    if missing := [key for key in _KEYS if summary.get(key) is None]:
        raise damaged(folder / SUMMARY, f"it has no {missing[0]}")
    try:
        if summary["study"] == "life":  # its rows are days, and not runs
            return load_life(folder, summary)
        table = read_study_table(folder, summary)
        return Study(table, summary, partial(_scenario, table.copy(), summary))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(folder, f"its summary and its table do not make a study: {error!r}") from error


def _scenario(table: pd.DataFrame, summary: Summary, row: int) -> Scenario:
    case = next(case for case in summary["scenarios"] if case["name"] == table["scenario"].iloc[row])
    return KINDS[summary["study"]].row_scenario(StoredRow(summary, table, row, case))
