"""A sweep as a map of one outcome: its first key across, its second upwards, and the rest in panels."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from twin import words
from twin.report import page
from twin.report.panels import INK, colour
from twin.report.studies.corners import trips_text
from twin.report.studies.measures import CUT_OFF, Measure
from twin.result.studies.rows import TableRow
from twin.result.studies.run import Run
from twin.scenario.causes import CAUSES, FUSE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import FigureBase

_HAZARD, _UNKNOWN = "Hazard", "Did not finish"
_PALE = {"No trip": "#d7efe3", "No cut-off": "#d7efe3", _HAZARD: "#ffd43b", _UNKNOWN: "#b9c0cb"}
_SHADES = ("#f1f6fc", "#74a9de")  # for numbers: pale enough for dark text
_MOST_PANELS = 12
_MOST_TICKS = 14
_MISSED, _UNFINISHED = "✕", "●"


class _Tile(NamedTuple):
    run: Run
    value: Any  # a number, or the title of a cause
    text: str

    @property
    def mark(self) -> str:
        """A run that tripped and then stopped has its cause's colour, so it needs a mark too."""
        run = self.run
        return _UNFINISHED if not run.decided else _MISSED if run.misses or run.hazards else ""


Panel = list[list[_Tile]]  # [line][column]


def value_text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else words.one_line(value, 40)


def _of_cause(run: Run, measure: Measure) -> _Tile:
    if measure == CUT_OFF:
        time_s, cause = run.cut_offs.get("discharge_off", (None, None))
    else:
        cause, time_s = next(iter(run.trip_s.items()), (None, None))
    clear = _UNKNOWN if not run.finished else "No cut-off" if measure == CUT_OFF else "No trip"
    kind = _HAZARD if run.hazards else words.title(cause) if cause else clear
    return _Tile(run, kind, words.duration(time_s) if cause else "")


class SweepMap:
    def __init__(
        self,
        grid: dict[str, list[Any]],
        rows: Sequence[TableRow],
        measure: Measure,
        values: Iterable[Any] | None,
    ) -> None:
        """`values` is the measure's column, if the boards have it."""
        self.measure, self._numeric = measure, measure.column not in ("first_trip", CUT_OFF.column)
        if self._numeric:
            numbers = (
                [math.nan] * len(rows) if values is None else [math.nan if pd.isna(v) else v for v in values]
            )
            tiles = [_Tile(row.run, float(v), measure.text(v)) for row, v in zip(rows, numbers, strict=True)]
        else:
            tiles = [_of_cause(row.run, measure) for row in rows]
        across, *others = grid
        upward = others.pop(0) if others else None
        several = len({row.scenario for row in rows}) > 1
        self._keys = across, upward or ""
        self._ticks = [*map(value_text, grid[across])], [*map(value_text, grid[upward])] if upward else [""]
        panels: dict[tuple[Any, ...], tuple[str, Panel]] = {}
        for row, tile in zip(rows, tiles, strict=True):
            settings = row.settings
            title = [*[row.scenario] * several, *(f"{key} = {value_text(settings[key])}" for key in others)]
            place = (row.scenario, *(settings[key] for key in others))
            _, panel = panels.setdefault(place, (", ".join(title), [[] for _ in self._ticks[1]]))
            panel[grid[upward].index(settings[upward]) if upward else 0].append(tile)
        self._panels = list(panels.values())[:_MOST_PANELS]
        tiles = [tile for _, panel in self._panels for line in panel for tile in line]
        seen, marks = dict.fromkeys(tile.value for tile in tiles), {tile.mark for tile in tiles}
        known = {words.title(cause): colour(cause) for cause in (*CAUSES, FUSE)} | _PALE
        self._colours = {} if self._numeric else {kind: known.get(kind, INK) for kind in seen}
        if self._numeric:
            finite = [value for value in seen if not math.isnan(value)] or [0.0]
            self._limits = min(finite), max(finite)
        else:
            self._limits = -0.5, len(seen) - 0.5
        self._roomy = len(self._ticks[0]) <= _MOST_TICKS and len(self._ticks[1]) <= 2 * _MOST_TICKS
        timed = self._roomy and not self._numeric and any(tile.text for tile in tiles)
        notes = {
            f"Times are those of the {measure.title.lower()}{' of discharge' * (measure == CUT_OFF)}.": timed,
            "No run has this value.": self._numeric and all(map(math.isnan, seen)),
            f"{_MISSED} misses an expectation, or has a hazard.": _MISSED in marks,
            f"{_UNFINISHED} did not finish.": _UNFINISHED in marks,
            f"The first {_MOST_PANELS} of {len(panels):,} panels are drawn.": len(panels) > _MOST_PANELS,
        }
        self._note = " ".join(note for note, applies in notes.items() if applies)
        self._across = 1 if len(self._panels) < 4 or len(self._ticks[0]) > 7 else 2
        self._down = math.ceil(len(self._panels) / self._across)
        self.height_in = 0.9 + self._down * (0.9 + min(4.5, 0.4 * len(self._ticks[1])))

    def _codes(self, panel: Panel) -> list[list[float]]:
        kinds = list(self._colours)
        return [[tile.value if self._numeric else kinds.index(tile.value) for tile in line] for line in panel]

    def _text(self, tile: _Tile) -> str:
        return f"{tile.text * self._roomy} {tile.mark}".strip()

    def _ticked(self, axis: int) -> tuple[list[int], list[str]]:
        places = list(range(0, len(self._ticks[axis]), math.ceil(len(self._ticks[axis]) / _MOST_TICKS)))
        return places, [self._ticks[axis][place] for place in places]

    def _scale(self) -> tuple[list[float], list[str]]:
        """The ticks of a number's colour bar."""
        places = np.unique(np.linspace(*self._limits, 3)).tolist()
        return places, [self.measure.text(place) for place in places]

    def pieces(self) -> list[str]:
        """For the report."""
        return [*(self._figure(title, panel) for title, panel in self._panels), self._note]

    def _figure(self, title: str, panel: Panel) -> str:
        hover = [
            [
                page.figure_text(f"{', '.join(filter(None, (x, y)))}: ")
                + (tile.text if self._numeric else trips_text(tile.run))
                for x, tile in zip(self._ticks[0], line, strict=True)
            ]
            for y, line in zip(self._ticks[1], panel, strict=True)
        ]
        shades = self._colours.values()
        steps = [[(i + end) / len(shades), shade] for i, shade in enumerate(shades) for end in (0, 1)]
        heatmap = {
            "type": "heatmap",
            "z": self._codes(panel),
            "zmin": self._limits[0],
            "zmax": self._limits[1],
            "colorscale": steps or [[0, _SHADES[0]], [1, _SHADES[1]]],
            "showscale": self._numeric and not self._roomy,
            "colorbar": dict(zip(("tickvals", "ticktext"), self._scale(), strict=True))
            if self._numeric
            else {},
            "xgap": int(self._roomy),
            "ygap": int(self._roomy),
            "text": [[self._text(tile) for tile in line] for line in panel],
            "texttemplate": "%{text}",
            "hovertext": hover,
            "hoverinfo": "text",
        }
        keys = [
            {
                "x": [None],
                "y": [None],
                "mode": "markers",
                "name": page.figure_text(kind),
                "marker": {"symbol": "square", "size": 14, "color": shade},
            }
            for kind, shade in self._colours.items()
        ]
        layout: dict[str, Any] = {
            "height": 150 + min(420, 40 * len(panel)),
            "title": {"text": page.figure_text(title), "font": {"size": 14}},
            "showlegend": bool(keys),
            "legend": {"itemclick": False, "itemdoubleclick": False},
        }
        for axis, name in enumerate(("xaxis", "yaxis")):
            places, texts = self._ticked(axis)
            layout[name] = {
                "title": {"text": page.figure_text(self._keys[axis])},
                "tickvals": places,
                "ticktext": [*map(page.figure_text, texts)],
                "ticks": "",
                "showgrid": False,
                "zeroline": False,
            }
        return page.figure([heatmap, *keys], layout)

    def draw(self, figure: "FigureBase") -> None:
        from matplotlib.patches import Patch

        all_axes = [figure.add_subplot(self._down, self._across, n + 1) for n in range(len(self._panels))]
        for axes, (title, panel) in zip(all_axes, self._panels, strict=True):
            mesh = self._draw_panel(axes, title, panel)
        if self._numeric:
            places, texts = self._scale()
            bar = figure.colorbar(mesh, ax=all_axes, label=self.measure.title, aspect=10, pad=0.02)
            bar.set_ticks(places, labels=texts)
        handles = [Patch(color=shade, label=kind) for kind, shade in self._colours.items()]
        figure.legend(handles=handles, loc="outside lower center", ncols=6, title=self._note or None)

    def _draw_panel(self, axes: "Axes", title: str, panel: Panel) -> "QuadMesh":
        from matplotlib.colors import LinearSegmentedColormap, ListedColormap

        smooth = LinearSegmentedColormap.from_list("", _SHADES)
        colours = smooth if self._numeric else ListedColormap(list(self._colours.values()))
        edges = [np.arange(len(ticks) + 1) - 0.5 for ticks in self._ticks]
        style: dict[str, Any] = {"edgecolors": "white", "linewidth": 0.8} if self._roomy else {}
        low, high = self._limits
        mesh = axes.pcolormesh(*edges, self._codes(panel), cmap=colours, vmin=low, vmax=high, **style)
        tiles = [(x, y, tile) for y, line in enumerate(panel) for x, tile in enumerate(line)]
        if self._roomy:
            for x, y, tile in tiles:
                ink = INK if self._numeric or tile.value in _PALE else "white"
                axes.text(x, y, self._text(tile), ha="center", va="center", fontsize=7, color=ink)
        else:
            # Thousands of texts would take minutes to draw.
            for mark, marker in ((_MISSED, "x"), (_UNFINISHED, "o")):
                places = np.array([(x, y) for x, y, tile in tiles if tile.mark == mark]).reshape(-1, 2)
                axes.plot(
                    *places.T, marker=marker, linestyle="", markersize=4, color=INK, markeredgewidth=0.6
                )
        axes.set_xticks(*self._ticked(0))
        axes.set_yticks(*self._ticked(1))
        axes.set(xlabel=self._keys[0], ylabel=self._keys[1])
        axes.set_title(words.one_line(title, 80), loc="left", fontsize=9)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        return mesh
