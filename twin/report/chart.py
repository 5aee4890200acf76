"""One description of a chart. `chart_png` draws it with Matplotlib, and `chart_html` with Plotly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from numpy.typing import ArrayLike

from twin.report.panels import INK

LineStyle = Literal["solid", "dashed", "dotted", "steps", "area"]
CROSS, DOT = "✕", "●"


class Axis(NamedTuple):
    title: str = ""
    limits: tuple[float, float] | None = None  # from the left or the bottom
    ticks: Mapping[float, str] | None = None
    scale: Literal["linear", "log"] = "linear"


class Line(NamedTuple):
    """A line with a name is listed in the legend. An area is a closed line that is filled."""

    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    name: str = ""
    style: LineStyle = "solid"
    hover: Sequence[str] = ()  # a text for each point


class Guide(NamedTuple):
    """A thin line across the chart, at one value of an axis."""

    axis: Literal["x", "y"]
    value: float
    colour: str
    name: str = ""


class Label(NamedTuple):
    x: float
    y: float
    text: str
    colour: str = INK


@dataclass(frozen=True)
class Chart:
    """Every text in a chart is shown as it is, whatever it holds."""

    title: str
    x: Axis
    y: Axis
    height_px: int
    lines: Sequence[Line] = ()
    guides: Sequence[Guide] = ()
    bars: Sequence[tuple[float, str]] = ()  # the length and colour at y = 0, 1, 2...
    tiles: Sequence[Sequence[tuple[str, str]]] = ()  # the colour and hover text at each [y][x]
    labels: Sequence[Label] = ()  # they stand to the right of a bar's end, and in the middle of a tile
    keys: Mapping[str, str] = field(default_factory=dict)  # the legend of the tiles: a colour for each name


class ChartGrid(NamedTuple):
    charts: Sequence[Chart]
    across: int = 3
    note: str = ""
