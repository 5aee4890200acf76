"""What a life's plot and its report both draw: a small panel for each quantity over the years."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from twin import words
from twin.report import page
from twin.report.digest import Summary
from twin.report.panels import AMBER, BLUE, GREEN, INK, MUTED, RED
from twin.report.studies.measures import MARGINS, MEASURES, Measure
from twin.scenario.life import YEAR_DAYS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACROSS = 3
_LEAST_AH = 1e-6
_COLOURS = (BLUE, AMBER, GREEN, "#7443c9", "#0b8793", "#c2257f")
# A margin is drawn if it shrinks by the first figure and by a tenth, and comes within the second.
_TELLING = {"V": (0.005, 1.0), "A": (0.2, math.inf), "°C": (1.0, 25.0)}


class Line(NamedTuple):
    name: str
    values: "pd.Series[float]"
    colour: str


class Panel(NamedTuple):
    title: str
    lines: list[Line]
    is_margin: bool = False


def prefixes(summary: Summary) -> dict[str, str]:
    """What each scenario's columns start with, by its name."""
    return {case["name"]: f"check{n}_" if n else "" for n, case in enumerate(summary["scenarios"])}


def endurance(table: pd.DataFrame, prefix: str) -> Measure | None:
    """How far or how long the scenario goes, if something cuts it off."""
    if table[f"{prefix}cut_off_by"].isna().all():
        return None
    return MEASURES["range_km" if table[f"{prefix}range_km"].notna().any() else "run_time_s"]


def panels(table: pd.DataFrame, summary: Summary) -> list[Panel]:
    of = prefixes(summary)
    capacities = [
        Line("usable", table["capacity_Ah"], INK),
        Line("weakest position", table["weakest_capacity_Ah"], MUTED),
    ]
    found = [
        Panel("Capacity, Ah", capacities),
        Panel("Resistance, mΩ", [Line("", 1e3 * table["resistance_ohm"], INK)]),
        Panel("SOC spread, points", [Line("", 100 * table["soc_spread"], INK)]),
    ]
    for column, title, scale in (
        ("range_km", "Range, km", 1),
        ("run_time_s", "Time to cut-off, min", 1 / 60),
    ):
        # A run that is not cut off lasts as long as its steps and its rest, which says nothing of the pack.
        lines = [
            line._replace(values=scale * line.values.where(table[f"{of[line.name]}cut_off_by"].notna()))
            for line in _lines(table, summary, column)
            if endurance(table, of[line.name]) == MEASURES[column]
        ]
        found.append(Panel(title, lines))
    for measure in MARGINS:
        lines = [
            line
            for line in _lines(table, summary, measure.column)
            if _tells(line.values, measure.unit) and _applies(measure, table, of[line.name])
        ]
        found.append(Panel(f"{measure.title}, {measure.unit}", lines, is_margin=True))
    return [panel for panel in found if panel.lines]


def _lines(table: pd.DataFrame, summary: Summary, column: str) -> Iterator[Line]:
    for number, (name, prefix) in enumerate(prefixes(summary).items()):
        if prefix + column in table and table[prefix + column].notna().any():
            yield Line(name, table[prefix + column], _COLOURS[number % len(_COLOURS)])


def _applies(margin: Measure, table: pd.DataFrame, prefix: str) -> bool:
    """A current's margin does not, if the scenario has no current in that direction."""
    moved_Ah = table[prefix + ("charged_Ah" if margin.column.startswith("charge_") else "discharged_Ah")]
    return margin.unit != "A" or bool(moved_Ah.max() > _LEAST_AH)


def _tells(values: "pd.Series[float]", unit: str) -> bool:
    if unit not in _TELLING:
        return False
    shrinks, near = _TELLING[unit]
    return bool((values.cummax() - values).max() > max(shrinks, values.max() / 10) and values.min() < near)


def _failure_years(summary: Summary) -> list[float]:
    return [first["day"] / YEAR_DAYS for first in filter(None, [summary["first_failure"]])]


def draw(figure: "Figure", table: pd.DataFrame, summary: Summary) -> None:
    shown, years = panels(table, summary), table["day"] / YEAR_DAYS
    rows = math.ceil(len(shown) / _ACROSS)
    figure.set_figheight(0.6 + 2.3 * rows)
    keys: dict[str, Any] = {}
    for place, panel in enumerate(shown):
        axes = figure.add_subplot(rows, _ACROSS, place + 1, sharex=figure.axes[0] if place else None)
        for line in panel.lines:
            name = words.one_line(line.name, 50)
            (drawn,) = axes.plot(years, line.values, ".-", color=line.colour, markersize=3, linewidth=1.3)
            if line.colour in _COLOURS:
                keys[name] = drawn
        if panel.is_margin:
            axes.axhline(0, color=MUTED, linewidth=0.8)
        for year in _failure_years(summary):
            keys["first failure"] = axes.axvline(year, color=RED, linewidth=1, linestyle="--")
        if not place:
            axes.legend(axes.lines[:2], [line.name for line in panel.lines], fontsize=8)
        axes.set_title(panel.title, loc="left", fontsize=9)
        axes.set_xlabel("years" * (place + _ACROSS >= len(shown)))
        axes.grid(True)
    if keys:
        # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
        names = sorted(keys, key="first failure".__eq__)
        figure.legend([keys[n] for n in names], [f" {n}" for n in names], loc="outside lower left", ncols=3)


def figures(shown: Sequence[Panel], table: pd.DataFrame, summary: Summary) -> str:
    """For the report."""
    years = (table["day"] / YEAR_DAYS).tolist()
    line = {"color": RED, "width": 1, "dash": "dash"}
    shapes = [
        {"type": "line", "x0": year, "x1": year, "yref": "paper", "y0": 0, "y1": 1, "line": line}
        for year in _failure_years(summary)
    ]
    tiles = []
    for panel in shown:
        data = [
            {
                "x": years,
                "y": own.values.tolist(),
                "name": page.figure_text(words.one_line(own.name, 36)),
                "mode": "lines",
                "line": {"color": own.colour},
            }
            for own in panel.lines
        ]
        named = bool(panel.lines[0].name)
        layout = {
            "height": 230 + 20 * len(panel.lines) * named,
            "margin": {"t": 32, "b": 36, "l": 10, "r": 10},
            "title": {"text": panel.title, "font": {"size": 13}, "x": 0},
            "showlegend": named,
            "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"},
            "xaxis": {"title": {"text": "years", "standoff": 2}, "range": [0, years[-1]]},
            "yaxis": {"rangemode": "tozero" if panel.is_margin else "normal"},
            "shapes": shapes,
        }
        tiles.append(page.figure(data, layout, "still"))
    return page.tiles(tiles)
