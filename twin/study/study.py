"""The outcome of a study, in memory and on disk."""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from twin import words
from twin.errors import InputError
from twin.report import page
from twin.report.digest import Summary, Verdict
from twin.report.page import Section
from twin.report.studies.corners import corners_report
from twin.report.studies.designs import designs_report
from twin.report.studies.life import life_report
from twin.report.studies.montecarlo import montecarlo_report
from twin.report.studies.size import size_report
from twin.report.studies.sweep import sweep_report
from twin.result.result import PLOT, REPORT
from twin.result.store.files import plain, write_csv, write_json
from twin.result.store.folder import SUMMARY, whole_folder
from twin.scenario.scenario import Scenario
from twin.study.cases import Entry
from twin.study.table import TABLE_FILES, tabulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPORTS = {
    "corners": corners_report,
    "montecarlo": montecarlo_report,
    "sweep": sweep_report,
    "size": size_report,
    "designs": designs_report,
    "life": life_report,
}
_MOST_ALERTS = 2  # in the verdict; all are among the warnings
_MOST_NAMED = 5  # runs, in the verdict
_MOST_LINES = 8  # under one label, in the terminal


class Study:
    """What a study gave. `print(study)` tells it in a few lines.

    `table` has a row for each run, and `summary` has what they add up to. `scenario_of` takes a row's index
    and gives its scenario. A Study comes from one of the study functions, or from `twin.load`.
    """

    def __init__(self, table: pd.DataFrame, summary: Summary, scenario_of: Callable[[int], Scenario]) -> None:
        self.table = table
        self.summary: Summary = plain(summary)
        self._scenario_of = scenario_of
        self._report = _REPORTS[summary["study"]](table.copy(), self.summary)
        self.summary.setdefault("verdict", self._verdict().text)

    def scenario(self, row: int) -> Scenario:
        """The scenario behind one run, to run alone with its full output. `row` is its index in `table`.

        For a study that was loaded, the files that the scenario names are looked for in the current folder.
        """
        if isinstance(row, str):
            raise InputError(f"this study has no row {row!r}. Give a number from 0 to {len(self.table) - 1}.")
        return self._scenario_of(row)

    def plot(self) -> "Figure":
        """The study on one sheet. The figure needs no display, and pyplot does not know of it."""
        from twin.report import canvas

        names = [words.one_line(case["name"]) for case in self.summary["scenarios"]]
        with canvas.house_style("".join([*names, str(self.summary.get("vary", ""))])):
            figure = canvas.new_figure(11, 4)
            figure.set_layout_engine("constrained")
            self._report.draw(figure)
            verdict = textwrap.wrap(words.one_line(self._verdict().text, 400), 130)
            lines = [words.one_line(self._heading(), 130), *verdict]
            if warnings := self.summary["warnings"]:
                more = f" ({len(warnings) - 1} more in the report)" * (len(warnings) > 1)
                lines.append(f"Warning: {words.one_line(warnings[0], 110)}{more}")
            figure.set_figheight(figure.get_figheight() + 0.2 * len(lines))
            figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=10.5)
        return figure

    def save(self, folder: Path | str) -> None:
        """Write the study's files into `folder`: all of them or, with an InputError, none."""
        summary, report = self.summary, self._report
        sections = [
            *report.sections(),
            Section("Assumptions", [page.bullets(summary["assumptions"])]),
            Section("Inputs", self._inputs()),
        ]
        subtitle = report.title[0].upper() + report.title[1:]
        lead = [page.facts(self._topics()), page.bullets(summary["warnings"], warning=True)]
        with whole_folder(folder) as new:
            write_csv(self.table, new / TABLE_FILES[summary["study"]])
            write_json(summary, new / SUMMARY)
            page.write_page(new / REPORT, summary["name"], subtitle, self._verdict(), sections, lead)
            for name, text in report.files.items():
                (new / name).parent.mkdir(exist_ok=True)
                (new / name).write_text(text, encoding="utf-8")
            if summary["study"] in ("sweep", "designs", "life"):
                from twin.report.canvas import write_png

                write_png(self.plot(), new / PLOT)

    def _heading(self) -> str:
        return f"{self.summary['name']} ({words.one_line(self._report.title)})"

    def _verdict(self) -> Verdict:
        """Give any hazard first, then what is unknown, the report's own answer, and what qualifies it."""
        summary, (tone, answer) = self.summary, self._report.verdict
        runs, before = summary["runs"], []
        if harmed := summary.get("hazard_runs"):
            first, *others = summary["hazards"]
            in_all = f" In total, there are hazards in {words.count(harmed, 'run')}." * bool(others)
            before.append(f"Hazard: {first}{in_all}")
        if unfinished := summary.get("undecided_runs", runs["total"] - runs["finished"]):
            total = words.count(runs["total"], "run")
            before.append(f"Incomplete: {unfinished:,} of {total} did not finish, and may hide trips.")
        after = [*map(self._model_change, summary.get("model_changes", []))]
        after += summary.get("alerts", [])[:_MOST_ALERTS]
        tone = "bad" if before or tone == "bad" else "warn" if after else tone
        return Verdict(tone, " ".join([*before, answer, *after]))

    def _model_change(self, change: Summary) -> str:
        numbers = change["runs"]
        noun = ("Sample" if self.summary["study"] == "montecarlo" else "Run") + "s" * (len(numbers) > 1)
        if (more := len(numbers) - _MOST_NAMED) > 1:
            numbers = [*numbers[:_MOST_NAMED], f"{more:,} more"]
        return f"{noun} {words.listing(numbers)} changed cell model, from {change['from']} to {change['to']}."

    def _topics(self) -> dict[str, list[str]]:
        topics = {"Hazard": self.summary.get("hazards", []), "Stopped": self.summary["problems"]}
        topics |= self._report.topics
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
        lines, topics = [], self._topics() | {"Warning": self.summary["warnings"]}
        width = 1 + max(8, *map(len, topics))
        for label, texts in topics.items():
            if (more := len(texts) - _MOST_LINES) > 1:
                texts = [*texts[:_MOST_LINES], f"and {more} more, in {REPORT}"]
            lines += [f"{'' if i else label:<{width}}{words.one_line(text)}" for i, text in enumerate(texts)]
        head = f"{self._heading()}\n{self._verdict().text}"
        return "\n\n".join(filter(None, [head, *map(words.aligned, self._report.tables), "\n".join(lines)]))

    def __repr__(self) -> str:
        return f"<Study {self.summary['study']} of {self.summary['name']!r}: {len(self.table)} runs>"

    def _repr_html_(self) -> str:
        topics = self._topics() | {"Warning": self.summary["warnings"]}
        return page.notebook_card(self._heading(), self._verdict(), topics, self._report.tables)


def study_of(entries: Sequence[Entry], summary: Summary) -> Study:
    jobs = [entry.job for entry in entries]
    return Study(tabulate(entries), summary, lambda row: jobs[row].scenario())
