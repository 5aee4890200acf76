"""Charts drawn with Matplotlib, for a plot."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from twin import words
from twin.report.chart import CROSS, DOT, Chart, ChartGrid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

_PX_PER_IN = 100
_LEGEND_IN = 0.5
_MOST_DOTS = 200
_MARKERS = {CROSS: "x", DOT: "o"}
_STYLES: dict[str, dict[str, Any]] = {
    "solid": {},
    "dashed": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
    "steps": {"drawstyle": "steps-post"},
}


def draw(figure: "Figure", *grids: ChartGrid) -> None:
    """Fill an empty figure with these grids, from the top down, and set its height."""
    shown = [grid for grid in grids if grid.charts]
    heights_in = [_LEGEND_IN + _rows(grid) * grid.charts[0].height_px / _PX_PER_IN for grid in shown]
    figure.set_figheight(sum(heights_in) or _LEGEND_IN)
    if shown:
        parts = figure.subfigures(len(shown), height_ratios=heights_in, squeeze=False)
        for part, grid in zip(parts.flat, shown, strict=True):
            _draw_grid(part, grid)


def _rows(grid: ChartGrid) -> int:
    return math.ceil(len(grid.charts) / grid.across)


def _draw_grid(figure: "FigureBase", grid: ChartGrid) -> None:
    keys: dict[str, Any] = {}
    for place, chart in enumerate(grid.charts):
        axes = figure.add_subplot(_rows(grid), grid.across, place + 1)
        keys |= _draw_marks(axes, chart)
        _draw_frame(axes, chart)
        if place + grid.across < len(grid.charts):
            axes.set_xlabel("")
        if chart.bars and place % grid.across:
            axes.set_yticks([])
    if keys or grid.note:
        # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
        names = [f" {words.one_line(name, 50)}" for name in keys]
        place_and_size: dict[str, Any] = {"loc": "outside lower center", "ncols": 6 if chart.tiles else 3}
        figure.legend(keys.values(), names, title=words.one_line(grid.note, 170) or None, **place_and_size)


def _draw_marks(axes: "Axes", chart: Chart) -> dict[str, Any]:
    """Draw all that stands for data, and return the legend's handles by name."""
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    keys: dict[str, Any] = {name: Patch(color=colour) for name, colour in chart.keys.items()}
    for line in chart.lines:
        if line.style == "area":
            (keys[line.name],) = axes.fill(line.x, line.y, color=line.colour, linewidth=0)
        else:
            # Without a dot, a point between two gaps would not show.
            style = {"marker": "." if np.size(line.x) <= _MOST_DOTS else "", **_STYLES[line.style]}
            (keys[line.name],) = axes.plot(line.x, line.y, color=line.colour, lw=1.3, ms=3, **style)
    for guide in chart.guides:
        across = axes.axvline if guide.axis == "x" else axes.axhline
        keys[guide.name] = across(guide.value, color=guide.colour, linewidth=0.8, linestyle="--")
    for row, (length, colour) in enumerate(chart.bars):
        axes.barh(row, length, color=colour, height=0.7)
    if chart.tiles:
        colours = [[to_rgb(colour) for colour, _ in row] for row in chart.tiles]
        edges = ([n - 0.5 for n in range(count + 1)] for count in (len(colours[0]), len(colours)))
        axes.pcolormesh(*edges, colours, edgecolors="white", linewidth=0.4)
    # Thousands of texts would take minutes to draw, so a mark that stands alone is a marker.
    for mark, marker in _MARKERS.items():
        if marked := [(label.x, label.y) for label in chart.labels if label.text == mark]:
            axes.plot(*zip(*marked, strict=True), f"k{marker}", markersize=4, markeredgewidth=0.6)
    for x, y, text, colour in chart.labels:
        if text not in _MARKERS:
            axes.text(x, y, text, color=colour, ha="left" if chart.bars else "center", va="center", size=8)
    return {name: handle for name, handle in keys.items() if name}


def _draw_frame(axes: "Axes", chart: Chart) -> None:
    axes.set_title(words.one_line(chart.title, 80), loc="left", fontsize=9)
    axes.set(xlabel=chart.x.title, xscale=chart.x.scale, ylabel=chart.y.title, yscale=chart.y.scale)
    for own, axis in ((axes.xaxis, chart.x), (axes.yaxis, chart.y)):
        if axis.ticks is not None:
            own.set_ticks(list(axis.ticks), list(axis.ticks.values()))
    axes.set(xlim=chart.x.limits, ylim=chart.y.limits)
    if chart.lines:
        axes.grid()
    else:
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
