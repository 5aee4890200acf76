"""The outcomes by which designs are compared: columns of a study's table, with their titles and units."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from twin import words
from twin.report import page
from twin.report.panels import BLUE, GREEN, MUTED, RED
from twin.scenario.causes import CAUSES, CURRENTS, FUSE, TEMPERATURES

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_ACROSS = 3


class Measure(NamedTuple):
    column: str
    title: str
    unit: str  # "s" for a time, "%" for a share, and "" for a cause or a count

    def text(self, value: Any) -> str:
        if pd.isna(value):
            return "–"
        if isinstance(value, str):
            return words.title(value)
        if self.unit in ("s", "%"):
            return words.duration(value) if self.unit == "s" else words.percent(value, 0)
        return words.quantity(float(value), self.unit).strip()

    def texts(self, table: pd.DataFrame) -> list[str]:
        if self != CUT_OFF:
            return [self.text(value) for value in table[self.column]]
        # A run that stopped early has not shown that nothing cuts it off.
        return [
            self.text(cause) if pd.notna(cause) else "none" if status == "finished" else f"none ({status})"
            for cause, status in zip(table[self.column], table["status"], strict=True)
        ]


CUT_OFF = Measure("cut_off_by", "First cut-off", "")
OUTCOMES = (
    CUT_OFF,
    Measure("run_time_s", "Run time", "s"),
    Measure("range_km", "Range", "km"),
    Measure("net_Wh", "Net energy", "Wh"),
    Measure("hottest_degC", "Hottest cell", "°C"),
    Measure("peak_fet_degC", "Hottest FET", "°C"),
    Measure("stranded_Ah", "Charge left at cut-off", "Ah"),
)
MARGINS = (
    *(
        Measure(
            f"{c}_margin",
            f"Margin: {words.in_sentence(c)}",
            "A" if c in CURRENTS else "°C" if c in TEMPERATURES else "V",
        )
        for c in CAUSES
    ),
    Measure("fuse_delay_used", "Fuse: melting heat used", "%"),
)
_OTHERS = (
    Measure("first_trip", "First trip", ""),
    Measure("duration_s", "Duration", "s"),
    Measure("discharged_Wh", "Energy out", "Wh"),
    Measure("discharged_Ah", "Charge out", "Ah"),
    Measure("charged_Ah", "Charge in", "Ah"),
    *(Measure(f"{c}_time_s", f"{words.title(c)}: first trip", "s") for c in (*CAUSES, FUSE)),
    *(Measure(f"{c}_trips", f"{words.title(c)}: trips", "") for c in CAUSES),
    *(Measure(f"{c}_delay_used", f"{words.title(c)}: delay used", "%") for c in CAUSES),
)
MEASURES = {measure.column: measure for measure in (*OUTCOMES, *MARGINS, *_OTHERS)}


def differing(table: pd.DataFrame, among: Sequence[Measure] = (*OUTCOMES, *MARGINS)) -> list[Measure]:
    """Those that differ from row to row as they are printed."""
    return [measure for measure in among if measure.column in table and len(set(measure.texts(table))) > 1]


def _panels(table: pd.DataFrame) -> list[tuple[Measure, list[float], list[str], list[str]]]:
    """Each measure that differs, with its bars' lengths, texts and colours."""
    panels = []
    for measure in differing(table):
        if measure != CUT_OFF:
            values, texts = table[measure.column].fillna(0).tolist(), measure.texts(table)
            shades = [
                MUTED
                if status != "finished"
                else BLUE
                if measure in OUTCOMES
                else RED
                if value < 0
                else GREEN
                for value, status in zip(values, table["status"], strict=True)
            ]
            panels.append((measure, values, texts, shades))
    return panels


def _span(values: Sequence[float]) -> tuple[float, float]:
    """With room on the right for the texts."""
    low, high = min(0, *values), max(0, *values)
    return low, high + 0.55 * (high - low or 1)


def bars_height_in(table: pd.DataFrame) -> float:
    return math.ceil(len(_panels(table)) / _ACROSS) * (0.45 + 0.24 * len(table))


def draw_bars(figure: "FigureBase", table: pd.DataFrame, labels: Sequence[str]) -> None:
    panels = _panels(table)
    for place, (measure, values, texts, shades) in enumerate(panels):
        axes = figure.add_subplot(math.ceil(len(panels) / _ACROSS), _ACROSS, place + 1)
        axes.barh(range(len(values)), values, color=shades, height=0.7)
        for y, (value, text) in enumerate(zip(values, texts, strict=True)):
            axes.text(max(value, 0), y, f" {text}", va="center", fontsize=8)
        axes.set_yticks(range(len(values)), [words.one_line(s, 36) * (place % _ACROSS == 0) for s in labels])
        axes.set(xlim=_span(values), xticks=[], ylim=(len(values) - 0.5, -0.5))
        axes.set_title(measure.title, loc="left", fontsize=9)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)


def bar_figures(table: pd.DataFrame, labels: Sequence[str]) -> str:
    """For the report."""
    places = list(range(len(labels)))
    ticks = {"tickvals": places, "ticktext": [page.figure_text(words.one_line(s, 22)) for s in labels]}
    figures = []
    for measure, values, texts, shades in _panels(table):
        bars = {"type": "bar", "orientation": "h", "x": values, "y": places, "marker": {"color": shades}}
        beside = {"x": [max(value, 0) for value in values], "y": places, "mode": "text"}
        beside |= {"text": [f" {text}" for text in texts], "textposition": "middle right"}
        layout = {
            "height": 46 + 24 * len(labels),
            "margin": {"t": 32, "b": 8, "l": 10, "r": 0},
            "title": {"text": measure.title, "font": {"size": 13}, "x": 0},
            "showlegend": False,
            "xaxis": {"visible": False, "range": _span(values)},
            "yaxis": {**ticks, "range": [len(labels) - 0.5, -0.5], "showgrid": False, "zeroline": False},
        }
        figures.append(page.figure([bars, beside], layout, "still"))
    return page.tiles(figures)
