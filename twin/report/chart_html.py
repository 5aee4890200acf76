"""Charts drawn with Plotly, for a page."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from markupsafe import Markup

from twin import words
from twin.report import page
from twin.report.chart import Axis, Chart, Line
from twin.report.page import figure_text

Spec = dict[str, Any]

_STYLES: dict[str, Spec] = {
    "dashed": {"dash": "dash"},
    "dotted": {"dash": "dot"},
    "steps": {"shape": "hv"},
    "area": {"width": 1},
}
_KEY_PX = 20


def figure(chart: Chart, kind: str = "plain") -> Markup:
    """Return a chart as wide as the page. `kind` is as in `page.figure`."""
    names = [*chart.keys, *(line.name for line in chart.lines if line.name)]
    layout = {
        "height": chart.height_px + _KEY_PX * min(len(names), 3),
        "margin": {"t": 32, "b": 8 if chart.bars else 36, "l": 10, "r": 10},
        "title": {"text": figure_text(chart.title), "font": {"size": 13}, "x": 0},
        "showlegend": bool(names),
        "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"},
        "xaxis": _axis(chart.x, chart),
        "yaxis": _axis(chart.y, chart),
        "shapes": [rule(guide.axis, guide.value, guide.colour) for guide in chart.guides],
    }
    return page.figure([*map(_line, chart.lines), *_other_traces(chart)], layout, kind)


def small_figures(charts: Iterable[Chart]) -> Markup:
    """Return the charts without zoom or hover, as many across as fit."""
    return page.piece("tiles", [figure(chart, "still") for chart in charts])


def _axis(axis: Axis, chart: Chart) -> Spec:
    title = {"text": figure_text(axis.title), "standoff": 4}
    spec: Spec = {"type": axis.scale, "title": title, "showgrid": bool(chart.lines), "zeroline": False}
    if axis.limits:
        spec["range"] = [*map(math.log10, axis.limits)] if axis.scale == "log" else axis.limits
    if axis.ticks is not None:
        # A bar's name shares a narrow figure with the bar.
        texts = [figure_text(words.one_line(text, 22 if chart.bars else 40)) for text in axis.ticks.values()]
        spec |= {"tickmode": "array", "ticks": "", "tickvals": list(axis.ticks), "ticktext": texts}
    return spec


def rule(axis: str, value: float, colour: str, dash: str = "dash") -> Spec:
    """Return a thin line across a figure, at one value of an axis such as "x" or "y2"."""
    own, other = ("x", "y") if axis.startswith("x") else ("y", "x")
    at = {f"{own}ref": axis, f"{own}0": value, f"{own}1": value}
    across = {f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
    return {"type": "line", "opacity": 1, "line": {"color": colour, "width": 1, "dash": dash}, **at, **across}


def _line(line: Line) -> Spec:
    spec: Spec = {
        "mode": "lines",
        "line": {"color": line.colour, **_STYLES.get(line.style, {})},
        "x": np.asarray(line.x),
        "y": np.asarray(line.y),
        "name": figure_text(words.one_line(line.name, 36)),
        "showlegend": bool(line.name),
        "hovertext": [*map(figure_text, line.hover)],
        "hoverinfo": "text" if line.hover else "skip",
    }
    if line.style == "area":
        spec |= {"fill": "toself", "fillcolor": line.colour, "hoveron": "points"}
    return spec


def _other_traces(chart: Chart) -> Iterator[Spec]:
    """Yield the traces of the bars, the tiles, their legend and the labels."""
    if chart.bars:
        lengths, colours = zip(*chart.bars, strict=True)
        yield {"type": "bar", "orientation": "h", "x": lengths, "marker": {"color": colours}}
    if chart.tiles:
        # A heat map takes its colours from a scale, so the scale gets a step for each.
        used = [*dict.fromkeys(colour for row in chart.tiles for colour, _ in row)]
        yield {
            "type": "heatmap",
            "z": [[used.index(colour) for colour, _ in row] for row in chart.tiles],
            "colorscale": [[(n + end) / len(used), own] for n, own in enumerate(used) for end in (0, 1)],
            "hovertext": [[figure_text(hover) for _, hover in row] for row in chart.tiles],
            "hoverinfo": "text",
        } | {"zmin": -0.5, "zmax": len(used) - 0.5, "showscale": False, "xgap": 1, "ygap": 1}
    for name, colour in chart.keys.items():
        square = {"symbol": "square", "size": 14, "color": colour}
        yield {"x": [None], "y": [None], "mode": "markers", "name": figure_text(name), "marker": square}
    if chart.labels:
        x, y, texts, colours = zip(*chart.labels, strict=True)
        yield {
            "x": x,
            "y": y,
            "mode": "text",
            "text": [*map(figure_text, texts)],
            "textfont": {"color": colours},
            "textposition": "middle right" if chart.bars else "middle center",
            "hoverinfo": "skip",
            "showlegend": False,
        }
