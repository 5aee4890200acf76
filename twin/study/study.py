"""The outcome of a study, in memory and on disk."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from twin.errors import InputError
from twin.report.digest import Summary
from twin.report.studies import report
from twin.result.result import PLOT, REPORT
from twin.result.store.files import plain, write_csv, write_json
from twin.result.store.folder import SUMMARY, whole_folder
from twin.scenario.scenario import Scenario
from twin.study.cases import Entry, causes_in
from twin.study.kinds import KINDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TEXT_OUTCOMES = ("status", "first_trip", "misses", "problem", "cut_off_by", "hazard", "model")


class Study:
    """This holds what a study gave. `print(study)` tells it in a few lines.

    `table` has a row for each run, and `summary` has what they add up to. `scenario_of` takes a row's index
    and gives its scenario. A Study comes from one of the study functions, or from `twin.load`.
    """

    def __init__(self, table: pd.DataFrame, summary: Summary, scenario_of: Callable[[int], Scenario]) -> None:
        self.table = table
        self.summary: Summary = plain(summary)
        self._scenario_of = scenario_of
        self._kind = KINDS[summary["study"]]
        self._report = self._kind.report(table.copy(), self.summary)
        self.summary.setdefault("verdict", self._report.verdict.text)

    def scenario(self, row: int) -> Scenario:
        """Return the scenario of one run, to run alone with its full output. `row` is its index in `table`.

        For a study that was loaded, the files that the scenario names are looked for in the current folder.
        """
        if isinstance(row, str):
            raise InputError(f"this study has no row {row!r}. Give a number from 0 to {len(self.table) - 1}.")
        return self._scenario_of(row)

    def plot(self) -> "Figure":
        """Draw the study on one sheet. The figure needs no display, and pyplot does not know of it."""
        return report.plot(self.summary, self._report)

    def save(self, folder: Path | str) -> None:
        """Write the study's files into `folder`: all of them or, with an InputError, none."""
        with whole_folder(folder) as new:
            write_csv(self.table, new / self._kind.table_file)
            write_json(self.summary, new / SUMMARY)
            report.write_page(new / REPORT, self.summary, self._report)
            for name, text in self._report.files.items():
                (new / name).parent.mkdir(exist_ok=True)
                (new / name).write_text(text, encoding="utf-8")
            if PLOT in self._kind.files:
                from twin.report.canvas import write_png

                write_png(self.plot(), new / PLOT)

    def __str__(self) -> str:
        return report.printed(self.summary, self._report)

    def __repr__(self) -> str:
        return f"<Study {self.summary['study']} of {self.summary['name']!r}: {len(self.table)} runs>"

    def _repr_html_(self) -> str:
        return report.notebook_card(self.summary, self._report)


def study_of(entries: Sequence[Entry], summary: Summary, out: Path | None) -> Study:
    """Make the study of these runs, and save it if there is a folder."""
    causes, jobs = causes_in(entries), [entry.job for entry in entries]
    # A row has its number and its scenario, then its settings, then what happened.
    settings = pd.DataFrame([entry.settings for entry in entries])
    settings.insert(1, "scenario", [entry.case.label for entry in entries])
    table = typed(settings.join(pd.DataFrame([entry.run.row(causes) for entry in entries])))
    study = Study(table, summary, lambda row: jobs[row].scenario())
    if out:
        study.save(out)
    return study


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of runs with the same types, whether it was computed or read from a file."""
    numbers = [name for name in table.loc[:, "status":].columns if name not in TEXT_OUTCOMES]
    counts = [name for name in numbers if name == "expect_met" or name.endswith("_trips")]
    return table.astype(dict.fromkeys(numbers, "float64") | dict.fromkeys(counts, "Int64"))
