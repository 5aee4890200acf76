"""The outcome of a study, in memory and on disk."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from twin import words
from twin.report import page
from twin.report.digest import Verdict
from twin.report.page import Section
from twin.result.files import plain, write_csv, write_json
from twin.result.folder import SUMMARY, whole_folder
from twin.scenario.scenario import Scenario
from twin.study.cases import Entry, causes_in

REPORT = "report.html"
_MOST_LINES = 8  # under one label, in the terminal


@dataclass(frozen=True)
class Report:
    """How a study is told, in the terminal and in its report."""

    title: str
    verdict: Verdict
    topics: dict[str, list[str]]  # sentences by label
    sections: Callable[[], list[Section]]
    tables: str = ""  # for the terminal
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)  # each with its writer


class Study:
    """What a study gave. `print(study)` tells it in a few lines.

    `table` has a row for each run, and `summary` has what they add up to.
    """

    def __init__(self, entries: Sequence[Entry], summary: dict[str, Any], account: Report, file: str) -> None:
        self.table = tabulate(entries)
        self._account, self._file = account, file
        self._jobs = [entry.job for entry in entries]
        self.summary: dict[str, Any] = plain(summary)
        self.summary["verdict"] = self._verdict().text

    def scenario(self, row: int) -> Scenario:
        """The scenario behind the row of `table` with this index, to run alone with its full output."""
        return self._jobs[row].scenario()

    def save(self, folder: Path | str) -> None:
        """Write the study's files into `folder`: all of them or, with an InputError, none."""
        summary, account = self.summary, self._account
        lead = [page.facts(self._topics()), page.bullets(summary["warnings"], warning=True)]
        sections = [
            *account.sections(),
            Section("Assumptions", [page.bullets(summary["assumptions"])]),
            Section("Inputs", self._inputs()),
        ]
        subtitle = account.title[0].upper() + account.title[1:]
        with whole_folder(folder) as new:
            write_csv(self.table, new / self._file)
            write_json(summary, new / SUMMARY)
            page.write_page(new / REPORT, summary["name"], subtitle, self._verdict(), sections, lead)
            for name, write in account.files.items():
                write(new / name)

    def _verdict(self) -> Verdict:
        runs, verdict = self.summary["runs"], self._account.verdict
        if unfinished := runs["total"] - runs["finished"]:
            text = (
                f"{unfinished:,} of {words.count(runs['total'], 'run')} did not finish, and may hide trips."
            )
            return Verdict("bad", f"Incomplete: {text} {verdict.text}")
        return verdict

    def _topics(self) -> dict[str, list[str]]:
        topics = {"Stopped": self.summary["problems"]} | self._account.topics
        return {label: texts for label, texts in topics.items() if texts}

    def _inputs(self) -> list[str]:
        import tomli_w

        pieces: list[str] = [page.bullets(self.summary["notes"])]
        for case in self.summary["scenarios"]:
            label = f"{case['name']}, with every default filled in"
            pieces.append(page.folded(label, tomli_w.dumps(case["scenario"])))
        versions = ", ".join(f"{name} {v}" for name, v in self.summary["versions"].items() if v)
        return [*pieces, f"Run with {versions}."]

    def __str__(self) -> str:
        lines = []
        for label, texts in (self._topics() | {"Warning": self.summary["warnings"]}).items():
            if (more := len(texts) - _MOST_LINES) > 1:
                texts = [*texts[:_MOST_LINES], f"and {more} more, in {REPORT}"]
            lines += [f"{'' if i else label:<9}{words.one_line(text)}" for i, text in enumerate(texts)]
        head = f"{self.summary['name']} ({words.one_line(self._account.title)})\n{self._verdict().text}"
        return "\n\n".join(filter(None, [head, self._account.tables, "\n".join(lines)]))

    def __repr__(self) -> str:
        return f"<Study {self.summary['study']} of {self.summary['name']!r}: {len(self.table)} runs>"


def tabulate(entries: Sequence[Entry]) -> pd.DataFrame:
    """A row's number and its scenario, then its settings, then what happened."""
    causes = causes_in(entries)
    settings = pd.DataFrame([entry.settings for entry in entries])
    settings.insert(1, "scenario", [entry.case.label for entry in entries])
    outcomes = pd.DataFrame([entry.run.row(causes) for entry in entries])
    texts = ("status", "first_trip", "misses", "problem")
    kinds = {
        name: "Int64" if name == "expect_met" or name.endswith("_trips") else "float64"
        for name in outcomes.columns
        if name not in texts
    }
    return pd.concat([settings, outcomes.astype(kinds)], axis="columns")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table for the terminal."""
    cells = [[words.one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
