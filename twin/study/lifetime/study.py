"""The outcome of a life, with its points."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from twin.errors import InputError
from twin.report.digest import Summary
from twin.result.point import list_points, read_point
from twin.result.store.folder import SUMMARY
from twin.result.store.reading import read_summary, read_table
from twin.scenario.scenario import Scenario
from twin.start.last_state import held
from twin.study.kinds import KINDS
from twin.study.study import Study

_TEXTS = ("point", "status", "first_trip", "cut_off_by", "hazard", "model")
_COUNTS = ("expect_met", "_trips", "weakest_cell")


class LifeStudy(Study):
    """A Study whose `table` has a row for each day on which the pack was checked."""

    def __init__(self, table: pd.DataFrame, summary: Summary, scenarios: Sequence[Scenario] = ()) -> None:
        super().__init__(table, summary, self.scenario)
        self._given, self._row_points = scenarios, table["point"].tolist()

    def scenario(self, row: int | str) -> Scenario:
        """Return the period that follows a row. `row` is its index in `table`, or the name of a point.

        The point of a failure, such as "first-failure", gives the routine or the check that failed there.
        """
        name = row if isinstance(row, str) else self._row_points[row]
        point = self.point(name)
        found = self.summary["first_failure"] if name == "first-failure" else None
        found = found or next((first for first in self.summary["firsts"] if first["point"] == name), None)
        number = (found and found["check"]) or 0
        stored = self.summary["scenarios"][number]["as_given"]
        given = self._given[number] if self._given else Scenario(**stored)
        if number:
            return given.changed({"pack.wear_from": point})
        return given.changed({"pack.start_from": point} | self.summary["points"][name]["changes"])

    def point(self, name: str) -> str:
        """Return the pack at a point such as "year-3", for `pack.start_from` or `pack.wear_from`."""
        points = self.summary["points"]
        if name not in points:
            raise InputError(f"this life has no point {name!r}. {list_points(points)}")
        return held(read_point(points[name], Path(SUMMARY)), f"<{name} of {self.summary['name']}>")

    def save(self, folder: Path | str) -> None:
        """Write the study's files into `folder`: all of them or, with an InputError, none.

        Each point gets a subfolder. Those of an earlier life in the same folder are removed.
        """
        folder = Path(folder).expanduser()
        outdated = set(_saved_points(folder)) - set(self.summary["points"])
        super().save(folder)
        for name in outdated:
            with suppress(OSError):
                (folder / name / SUMMARY).unlink()
                (folder / name).rmdir()


def _saved_points(folder: Path) -> list[str]:
    """Return the subfolders that an earlier life wrote here, and that still hold points."""
    names = []
    with suppress(InputError):
        listed = read_summary(folder / SUMMARY).get("points") or ()
        for path in folder.glob(f"*/{SUMMARY}"):
            with suppress(InputError):
                if path.parent.name in listed and "point" in read_summary(path):
                    names.append(path.parent.name)
    return names


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """Return a life's table with the same types, whether it was computed or read from a file."""
    kinds = {name: "Int64" if name.endswith(_COUNTS) else "float64" for name in table.columns}
    kinds |= {name: "str" for name in table.columns if name.endswith(_TEXTS)}
    return table.astype(kinds | {"cycles": "int64"}).mask(table.isna())


def load_life(folder: Path, summary: Summary) -> LifeStudy:
    columns = ("day", "cycles", "capacity_Ah", "resistance_ohm", "soc_spread", "point")
    return LifeStudy(typed(read_table(folder / KINDS["life"].table_file, summary["rows"], columns)), summary)
