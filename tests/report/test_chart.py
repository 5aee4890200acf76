"""Both renderers draw what a chart describes."""

import json
import re

import pytest
from matplotlib.colors import to_hex

from twin.report import chart_html, chart_png
from twin.report.canvas import new_figure
from twin.report.chart import Axis, Chart, ChartGrid, Guide, Label, Line

RED, BLUE = "#ff0000", "#0000ff"


def both(chart):
    """Return the chart as Matplotlib's axes, and as Plotly's traces and layout."""
    figure = new_figure(6, 1)
    chart_png.draw(figure, ChartGrid([chart]))
    spec = json.loads(re.search(r'json">(.*)</script>', chart_html.figure(chart))[1])
    return figure.axes[0], spec["data"], spec["layout"]


def test_lines_and_guides_on_a_logarithmic_axis():
    lines, guides = [Line([1, 10], [3, 4], RED, "<b>a")], [Guide("y", 2, BLUE)]
    axes, (trace,), layout = both(Chart("", Axis("A", (1, 100), scale="log"), Axis(), 200, lines, guides))
    assert axes.lines[0].get_xydata().tolist() == [[1, 3], [10, 4]]
    assert (trace["x"], trace["y"], trace["name"]) == ([1, 10], [3, 4], "&lt;b&gt;a")
    assert (axes.get_xscale(), axes.get_xlim()) == ("log", (1, 100))
    assert layout["xaxis"]["range"] == pytest.approx([0, 2])
    assert axes.lines[1].get_ydata()[0] == layout["shapes"][0]["y0"] == 2


def test_bars_and_their_labels():
    chart = Chart("", Axis(), Axis(), 200, bars=[(2, RED), (-1, BLUE)], labels=[Label(2, 0, "2 A")])
    axes, (bars, labels), _ = both(chart)
    assert [bar.get_width() for bar in axes.patches] == bars["x"] == [2, -1]
    assert [to_hex(bar.get_facecolor()) for bar in axes.patches] == bars["marker"]["color"] == [RED, BLUE]
    assert [text.get_text() for text in axes.texts] == labels["text"] == ["2 A"]


def test_each_tile_has_its_own_colour():
    colours = [[RED, BLUE, BLUE], [BLUE, BLUE, RED]]
    tiles = [[(colour, "") for colour in row] for row in colours]
    axes, (heatmap,), _ = both(Chart("", Axis(), Axis(), 200, tiles=tiles))
    assert [[*map(to_hex, row)] for row in axes.collections[0].get_array()] == colours

    def shown(z):
        share = (z - heatmap["zmin"]) / (heatmap["zmax"] - heatmap["zmin"])
        return next(colour for up_to, colour in heatmap["colorscale"] if up_to >= share)

    assert [[*map(shown, row)] for row in heatmap["z"]] == colours
