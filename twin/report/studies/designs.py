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
    missed = table.dropna(subset="misses")
    topics = {
        "Missed": [
            f"{name}: {text}" for name, text in zip(missed["scenario"], missed["misses"], strict=True)
        ],
        "Same": [" ".join(same)] if same else [],
    }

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
    return Report("side by side", _verdict(table), topics, sections, draw, [[headers, *printed, *outcomes]])


def _texts(values: list[Any]) -> list[str]:
    """Numbers to four digits, if that tells them apart."""
    short = [float(f"{value:.4g}") if isinstance(value, float) else value for value in values]
    shown = short if len(set(short)) == len(set(values)) else values
    return ["–" if value is None else value_text(value) for value in shown]


def _verdict(table: pd.DataFrame) -> Verdict:
    sentences = []
    for row in table.to_dict("records"):
        far = f" and {words.quantity(row['range_km'], 'km')}" if pd.notna(row["range_km"]) else ""
        how = (
            f"{words.in_sentence(row['cut_off_by'])} cuts off after"
            if pd.notna(row["cut_off_by"])
            else "no cut-off in"
        )
        sentences.append(f"{row['scenario']}: {how} {words.duration(row['run_time_s'])}{far}.")
    if table["misses"].notna().any():
        return Verdict("bad", " ".join(["Expectations missed.", *sentences]))
    return Verdict("warn" if table["cut_off_by"].notna().any() else "good", " ".join(sentences))
