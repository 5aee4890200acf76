"""The report of designs side by side."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from twin import words
from twin.report import chart_html, chart_png, page
from twin.report.chart import ChartGrid
from twin.report.digest import Summary, Verdict
from twin.report.page import Section
from twin.report.studies import measures
from twin.report.studies.measures import OUTCOMES, differing
from twin.report.studies.overview import ScenarioRow, missing_scenarios, scenario_rows, study_verdict
from twin.report.studies.report import Report
from twin.report.studies.sweep_map import value_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PRINTED_INPUTS = 10


def designs_report(table: pd.DataFrame, summary: Summary) -> Report:
    labels, different = table["scenario"].tolist(), differing(table)
    inputs = [[key, *_texts(values)] for key, values in summary["inputs"].items()]
    # Most of these are defaults that follow the pack's size.
    inputs.sort(key=lambda row: row[0].startswith("thermal.") and not row[0].endswith("_degC"))
    outcomes = [[measure.title, *measure.texts(table)] for measure in different]
    same = [
        f"{measure.title}: {text}."
        for measure in OUTCOMES
        if measure not in different and (text := measure.texts(table)[0]) != "–"
    ]
    overview = scenario_rows(
        table, summary, {row["scenario"]: _ending(row) for row in table.to_dict("records")}
    )

    def sections() -> list[Section]:
        numeric = range(1, len(labels) + 1)
        note = (
            "Run time and range end at the first cut-off of discharge. A negative margin means that the "
            "level was passed."
        )
        bars = chart_html.small_figures(measures.bar_charts(table, labels))
        pieces = [page.table(["", *labels], outcomes, numeric), note, bars]
        return [
            Section("Outcomes that differ", pieces * bool(outcomes)),
            Section("Inputs that differ", [page.table(["Key", *labels], inputs, numeric)]),
        ]

    def draw(figure: "Figure") -> None:
        chart_png.draw(figure, ChartGrid(measures.bar_charts(table, labels)))

    printed = inputs[:_MOST_PRINTED_INPUTS]
    if more := len(inputs) - len(printed):
        printed.append([f"and {more:,} more keys", *[""] * len(labels)])
    headers = ["", *(words.one_line(label, 30) for label in labels)]
    verdict, topics = _verdict(table, summary, overview), {"Same": [" ".join(same)] if same else []}
    tables = [[headers, *printed, *outcomes]]
    return Report("side by side", verdict, topics, sections, draw, tables, overview=overview)


def _texts(values: list[Any]) -> list[str]:
    """Show numbers to four digits, if that tells them apart."""
    short = [float(f"{value:.4g}") if isinstance(value, float) else value for value in values]
    shown = short if len(set(short)) == len(set(values)) else values
    return ["–" if value is None else value_text(value) for value in shown]


def _ending(row: dict[Any, Any]) -> str:
    far = f" and {words.quantity(row['range_km'], 'km')}" if pd.notna(row["range_km"]) else ""
    if pd.isna(row["cut_off_by"]):
        return f"no cut-off in {words.duration(row['run_time_s'])}{far}"
    return f"{words.in_sentence(row['cut_off_by'])} cuts off after {words.duration(row['run_time_s'])}{far}"


def _verdict(table: pd.DataFrame, summary: Summary, overview: list[ScenarioRow]) -> Verdict:
    cut, missing = table["cut_off_by"].count(), missing_scenarios(overview)
    text = f"discharge is cut off in {cut or 'none'} of {len(table)} designs"
    longest = table.iloc[table["run_time_s"].argmax()]
    if cut and (table["run_time_s"] == longest["run_time_s"]).sum() == 1:
        text += f", and {longest['scenario']} runs longest ({words.duration(longest['run_time_s'])})"
    return study_verdict(table, summary, "bad" if missing else "warn" if cut else "good", *missing, text)
