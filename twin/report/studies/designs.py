"""The report of designs side by side."""

from typing import Any

import pandas as pd

from twin import words
from twin.report import chart_html, page
from twin.report.chart import ChartGrid
from twin.report.digest import Summary, Verdict
from twin.report.page import Section
from twin.report.studies.measures import OUTCOMES, bar_charts, differing
from twin.report.studies.overview import ScenarioRow, missing_scenarios, scenario_rows, study_verdict
from twin.report.studies.report import Report
from twin.report.studies.sweep_map import value_text

_MOST_PRINTED_INPUTS = 10


def designs_report(table: pd.DataFrame, summary: Summary) -> Report:
    labels, different = table["scenario"].tolist(), differing(table)
    bars = bar_charts(table, labels)
    inputs = [[key, *_texts(values)] for key, values in summary["inputs"].items()]
    # Most of these are defaults that follow the pack's size.
    inputs.sort(key=lambda row: row[0].startswith("thermal.") and not row[0].endswith("_degC"))
    outcomes = [[measure.title, *measure.texts(table)] for measure in different]
    same = [
        f"{measure.title}: {text}."
        for measure in OUTCOMES
        if measure not in different and (text := measure.texts(table)[0]) != "–"
    ]
    overview = scenario_rows(table, summary, {})  # the table of outcomes tells how each design ended

    def sections() -> list[Section]:
        numeric = range(1, len(labels) + 1)
        note = (
            "Run time and range end at the first cut-off of discharge. A negative margin means that the "
            "level was passed."
        )
        note += " The fuse's melting heat leaves out its heater." * ("fuse_delay_used" in table)
        pieces = [page.table(["", *labels], outcomes, numeric), note, chart_html.small_figures(bars)]
        return [
            Section("Outcomes that differ", pieces * bool(outcomes)),
            Section("Inputs that differ", [page.table(["Key", *labels], inputs, numeric)]),
        ]

    printed = inputs[:_MOST_PRINTED_INPUTS]
    if more := len(inputs) - len(printed):
        printed.append([f"and {more:,} more keys", *[""] * len(labels)])
    headers = ["", *(words.one_line(label, 30) for label in labels)]
    verdict, topics = _verdict(table, summary, overview), {"Same": [" ".join(same)] if same else []}
    tables = [[headers, *printed, *outcomes]]
    return Report("side by side", verdict, topics, sections, lambda: [ChartGrid(bars)], tables, {}, overview)


def _texts(values: list[Any]) -> list[str]:
    """Show numbers to four digits, if that tells them apart."""
    short = [float(f"{value:.4g}") if isinstance(value, float) else value for value in values]
    shown = short if len(set(short)) == len(set(values)) else values
    return ["–" if value is None else value_text(value) for value in shown]


def _verdict(table: pd.DataFrame, summary: Summary, overview: list[ScenarioRow]) -> Verdict:
    cut, missing = table["cut_off_by"].count(), missing_scenarios(overview)
    text = f"discharge is cut off in {cut or 'none'} of {len(table)} designs"
    longest = table.iloc[table["run_time_s"].argmax()]
    if cut and (table["run_time_s"] == longest["run_time_s"]).sum() == 1:
        text += f", and {longest['scenario']} runs longest ({words.duration(longest['run_time_s'])})"
    return study_verdict(table, summary, "bad" if missing else "warn" if cut else "good", *missing, text)
