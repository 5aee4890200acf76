"""A sweep as a map of what trips first: its first key across, its second upwards, and the rest in panels."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from twin import words
from twin.report import page
from twin.report.panels import INK, colour
from twin.scenario.causes import CAUSES, FUSE
from twin.study.reports.corners import trips_text
from twin.study.runs import Run
from twin.study.table import TableRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLEAR, _HAZARD, _UNKNOWN = "No trip", "Hazard", "Did not finish"
_COLOURS = {
    _CLEAR: "#d7efe3",
    **{words.title(cause): colour(cause) for cause in (*CAUSES, FUSE)},
    _HAZARD: "#ffd43b",
    _UNKNOWN: "#b9c0cb",
}
_MOST_PANELS = 12
_MOST_TICKS = 14
_MISSED, _UNFINISHED = "✕", "●"

Panel = list[list[Run]]  # [line][column]


def value_text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else words.one_line(value, 40)


def _kind(run: Run) -> str:
    if run.hazards:
        return _HAZARD
    return words.title(next(iter(run.trip_s))) if run.trip_s else _CLEAR if run.finished else _UNKNOWN


def _marks(run: Run) -> str:
    """A run that tripped and then stopped has its cause's colour, so it needs a mark too."""
    return _MISSED if run.decided and run.misses else "" if run.decided else _UNFINISHED


class TripMap:
    def __init__(self, grid: dict[str, list[Any]], rows: Sequence[TableRow]) -> None:
        across, *others = grid
        upward = others.pop(0) if others else None
        self.several = len({row.scenario for row in rows}) > 1
        self._keys = across, upward or ""
        self._ticks = [*map(value_text, grid[across])], [*map(value_text, grid[upward])] if upward else [""]
        panels: dict[tuple[Any, ...], tuple[str, Panel]] = {}
        for row in rows:
            settings = row.settings
            title = [
                *[row.scenario] * self.several,
                *(f"{key} = {value_text(settings[key])}" for key in others),
            ]
            place = (row.scenario, *(settings[key] for key in others))
            _, panel = panels.setdefault(place, (", ".join(title), [[] for _ in self._ticks[1]]))
            panel[grid[upward].index(settings[upward]) if upward else 0].append(row.run)
        self._panels = list(panels.values())[:_MOST_PANELS]
        runs = [run for _, panel in self._panels for line in panel for run in line]
        seen, marks = {*map(_kind, runs)}, {*map(_marks, runs)}
        self._kinds = [kind for kind in _COLOURS if kind in seen]
        self._roomy = len(self._ticks[0]) <= _MOST_TICKS and len(self._ticks[1]) <= 2 * _MOST_TICKS
        notes = {
            "Times are those of the first trip.": self._roomy and bool(seen - {_CLEAR, _UNKNOWN}),
            f"{_MISSED} misses an expectation.": _MISSED in marks,
            f"{_UNFINISHED} did not finish.": _UNFINISHED in marks,
            f"The first {_MOST_PANELS} of {len(panels):,} panels are drawn.": len(panels) > _MOST_PANELS,
        }
        self._note = " ".join(note for note, applies in notes.items() if applies)

    def _codes(self, panel: Panel) -> list[list[int]]:
        return [[self._kinds.index(_kind(run)) for run in line] for line in panel]

    def _text(self, run: Run) -> str:
        time_s = next(iter(run.trip_s.values()), None)
        return f"{words.duration(time_s) if self._roomy and time_s is not None else ''} {_marks(run)}".strip()

    def _ticked(self, axis: int) -> tuple[list[int], list[str]]:
        places = list(range(0, len(self._ticks[axis]), math.ceil(len(self._ticks[axis]) / _MOST_TICKS)))
        return places, [self._ticks[axis][place] for place in places]

    def pieces(self) -> list[str]:
        """For the report."""
        return [*(self._figure(title, panel) for title, panel in self._panels), self._note]

    def _figure(self, title: str, panel: Panel) -> str:
        count = len(self._kinds)
        hover = [
            [
                page.figure_text(f"{', '.join(filter(None, (x, y)))}: {trips_text(run)}")
                for x, run in zip(self._ticks[0], line, strict=True)
            ]
            for y, line in zip(self._ticks[1], panel, strict=True)
        ]
        heatmap = {
            "type": "heatmap",
            "z": self._codes(panel),
            "zmin": -0.5,
            "zmax": count - 0.5,
            "colorscale": [
                [(i + end) / count, _COLOURS[kind]] for i, kind in enumerate(self._kinds) for end in (0, 1)
            ],
            "showscale": False,
            "xgap": int(self._roomy),
            "ygap": int(self._roomy),
            "text": [[self._text(run) for run in line] for line in panel],
            "texttemplate": "%{text}",
            "hovertext": hover,
            "hoverinfo": "text",
        }
        keys = [
            {
                "x": [None],
                "y": [None],
                "mode": "markers",
                "name": kind,
                "marker": {"symbol": "square", "size": 14, "color": _COLOURS[kind]},
            }
            for kind in self._kinds
        ]
        layout: dict[str, Any] = {
            "height": 150 + min(420, 40 * len(panel)),
            "title": {"text": page.figure_text(title), "font": {"size": 14}},
            "showlegend": True,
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

    def draw(self, figure: "Figure") -> None:
        from matplotlib.patches import Patch

        columns = 1 if len(self._panels) < 4 or len(self._ticks[0]) > 7 else 2
        lines = math.ceil(len(self._panels) / columns)
        figure.set_figheight(0.9 + lines * (0.9 + min(4.5, 0.4 * len(self._ticks[1]))))
        for number, (title, panel) in enumerate(self._panels, start=1):
            self._draw_panel(figure.add_subplot(lines, columns, number), title, panel)
        handles = [Patch(color=_COLOURS[kind], label=kind) for kind in self._kinds]
        figure.legend(handles=handles, loc="outside lower center", ncols=6, title=self._note or None)

    def _draw_panel(self, axes: "Axes", title: str, panel: Panel) -> None:
        from matplotlib.colors import ListedColormap

        colours = ListedColormap([_COLOURS[kind] for kind in self._kinds])
        edges = [np.arange(len(ticks) + 1) - 0.5 for ticks in self._ticks]
        style: dict[str, Any] = {"edgecolors": "white", "linewidth": 0.8} if self._roomy else {}
        axes.pcolormesh(
            *edges, self._codes(panel), cmap=colours, vmin=-0.5, vmax=len(self._kinds) - 0.5, **style
        )
        cells = [(x, y, run) for y, line in enumerate(panel) for x, run in enumerate(line) if self._text(run)]
        if self._roomy:
            for x, y, run in cells:
                ink = "white" if run.trip_s and not run.hazards else INK
                axes.text(x, y, self._text(run), ha="center", va="center", fontsize=7, color=ink)
        else:
            # Thousands of texts would take minutes to draw.
            for mark, marker in ((_MISSED, "x"), (_UNFINISHED, "o")):
                places = np.array([(x, y) for x, y, run in cells if _marks(run) == mark]).reshape(-1, 2)
                axes.plot(
                    *places.T, marker=marker, linestyle="", markersize=4, color=INK, markeredgewidth=0.6
                )
        axes.set_xticks(*self._ticked(0))
        axes.set_yticks(*self._ticked(1))
        axes.set(xlabel=self._keys[0], ylabel=self._keys[1])
        axes.set_title(words.one_line(title, 80), loc="left", fontsize=9)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
