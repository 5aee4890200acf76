"""The plot's strips (steps, trips and FETs), and the marks and captions that all its axes share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from twin import words
from twin.report.lanes import Lane, Span
from twin.report.panels import GRID, INK, MUTED, RED, STEP_COLOURS, colour
from twin.report.thinning import merged, spaced

MARKS: dict[str, dict[str, Any]] = {
    "trip": {"marker": "v", "markersize": 7.5, "markeredgecolor": "white", "markeredgewidth": 0.6},
    "release": {"marker": "^", "markersize": 6, "markerfacecolor": "white", "markeredgewidth": 1.1},
    "near miss": {"marker": "o", "markersize": 5, "markerfacecolor": "white", "markeredgewidth": 1.1},
}

_PIXEL_IN = 0.01
_MARK_IN = 0.085
_LETTER_IN = 0.064  # the mean width of a small letter
_MOST_GUIDES = 12


def seconds_per_inch(axes: Axes) -> float:
    start, end = axes.get_xlim()
    return float((end - start) * axes.figure.dpi / axes.bbox.width)


def heading(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", y=1, pad=6, size=9.5, weight="bold")


def legend(axes: Axes, handles: Sequence[Line2D]) -> None:
    if handles:
        style = {"borderpad": 0, "borderaxespad": 0, "handlelength": 1.4, "handletextpad": 0.5, "fontsize": 8}
        above = (1, 1 + 0.05 * axes.figure.dpi / axes.bbox.height)
        axes.legend(handles=handles, loc="lower right", bbox_to_anchor=above, ncols=len(handles), **style)


def beside(axes: Axes, share: float, text: str, shade: str) -> None:
    """Write a caption in the right margin, at this share of the axes' height."""
    axes.text(1.013, share, text, transform=axes.transAxes, va="center", color=shade, size=8.5)


def mark(axes: Axes, times_s: Any, heights: ArrayLike, shade: str, style: dict[str, Any]) -> None:
    """Draw markers, and leave out those that would hide their neighbour."""
    shown = spaced(times_s, _MARK_IN * seconds_per_inch(axes))
    points = np.asarray(times_s)[shown], np.broadcast_to(heights, len(times_s))[shown]
    if len(shown):
        axes.add_line(Line2D(*points, linestyle="", color=shade, zorder=4, clip_on=False, **style))


def _bars(axes: Axes, spans_s: Sequence[Span], middle: float, height: float, **style: Any) -> None:
    """Draw a bar for each span. Even the briefest gets a pixel."""
    pixel_s = _PIXEL_IN * seconds_per_inch(axes)
    bars = [(start, max(end - start, 1.5 * pixel_s)) for start, end in merged(spans_s, pixel_s)]
    axes.broken_barh(bars, (middle - height / 2, height), linewidth=0, **style)


def _strip(axes: Axes, rows: int) -> None:
    axes.set_ylim(0, rows)
    axes.yaxis.set_visible(False)
    axes.spines[["left", "bottom"]].set_visible(False)


def draw_steps(axes: Axes, steps: list[dict[str, Any]], fonts: list[str]) -> None:
    _strip(axes, 1)
    inch_s = seconds_per_inch(axes)
    spans = [(step["start_s"], step["end_s"] - step["start_s"]) for step in steps]
    shades = [STEP_COLOURS.get(step["action"], STEP_COLOURS["load"]) for step in steps]
    axes.broken_barh(spans, (0, 1), facecolors=shades, edgecolor="white", linewidth=float(len(steps) < 100))
    for step, (start_s, length_s) in zip(steps, spans, strict=True):
        label = words.one_line(step.get("label") or step["action"])
        letters = int(length_s / inch_s / (_LETTER_IN * (1.05 if label.isascii() else 1.8))) - 1
        if letters >= min(len(label), 6):
            text = words.one_line(label, letters)
            axes.text(start_s + length_s / 2, 0.47, text, ha="center", va="center", size=8, family=fonts)
    beside(axes, 0.5, "Steps", MUTED)


def draw_lanes(axes: Axes, lanes: list[Lane], noun: str) -> None:
    """Draw a row for each cause, so that every mark is named however many there are."""
    _strip(axes, len(lanes))
    heading(axes, "Protection")
    for row, lane in enumerate(reversed(lanes)):
        height, shade = row + 0.27, colour(lane.cause) if lane.is_protection else INK
        axes.axhline(height, color=GRID, linewidth=0.8, zorder=0)
        _bars(axes, lane.spans_s, height, 0.2, color=shade, alpha=0.4)
        for what, times_s, side in lane.marks:
            mark(axes, times_s, height + 0.11 * side, shade, MARKS[what])
        beside(axes, height / len(lanes), lane.caption, shade)
        _write_notes(axes, lane, row + 0.61, shade, noun)
    legend(axes, [Line2D([], [], linestyle="", color=MUTED, label=what, **MARKS[what]) for what in MARKS])


def _notes(lane: Lane, noun: str) -> Iterator[tuple[float, str, int]]:
    """Yield the time, text and preferred side of each note for a lane, the most important first."""
    for index in range(min(_MOST_GUIDES, max(len(lane.starts_s), len(lane.ends_s)))):
        if index < len(lane.starts_s):
            time_s, cell = lane.starts_s[index], lane.cells[index]
            where = f", {noun} {cell}" if cell else ""
            yield time_s, f"{'trip' if lane.is_protection else 'from'} {words.moment(time_s)}{where}", -1
        if index < len(lane.ends_s):
            time_s = lane.ends_s[index]
            yield time_s, f"{'release' if lane.is_protection else 'until'} {words.moment(time_s)}", 1
    if lane.near_misses:
        worst = max(lane.near_misses, key=lambda miss: miss["delay_used"])
        yield worst["time_s"], f"{words.delay_share(worst['delay_used'])} of the delay", 1


def _write_notes(axes: Axes, lane: Lane, height: float, shade: str, noun: str) -> None:
    """Write each note beside its mark, if there is room."""
    inch_s, (first_s, last_s) = seconds_per_inch(axes), axes.get_xlim()
    taken = [(-np.inf, first_s), (last_s, np.inf)]
    crowded = len(lane.starts_s) > _MOST_GUIDES
    for time_s, text, side in _notes(lane, noun):
        for way in (side, -side):
            near_s = time_s + way * 0.05 * inch_s
            low, high = sorted((near_s, near_s + way * (len(text) + 1) * _LETTER_IN * inch_s))
            if all(high <= start or low >= end for start, end in taken):
                taken.append((low, high))
                axes.text(near_s, height, text, ha="left" if way > 0 else "right", size=8, color=shade)
                break
        if crowded:
            return


def draw_guides(axes: Axes, lanes: list[Lane]) -> None:
    """Draw a faint line through a panel at each trip and release. Of many trips, only the first gets one."""
    faint: dict[str, Any] = {"linewidth": 0.8, "alpha": 0.45, "zorder": 1.5}
    for lane in lanes:
        few = len(lane.starts_s) <= _MOST_GUIDES
        guides = {"-": lane.starts_s, ":": lane.ends_s} if few else {"-": lane.starts_s[:1]}
        for style, times_s in guides.items() if lane.is_protection else ():
            for time_s in times_s:
                axes.axvline(time_s, color=colour(lane.cause), linestyle=style, **faint)


def draw_fets(axes: Axes, charge_off_s: list[Span], discharge_off_s: list[Span], run_s: Span) -> None:
    _strip(axes, 2)
    heading(axes, "FETs")
    states = {"on": "#bfe3d3", "off": RED}
    for middle, name, off_s in ((1.5, "Charge FET", charge_off_s), (0.5, "Discharge FET", discharge_off_s)):
        _bars(axes, [run_s], middle, 0.74, color=states["on"])
        _bars(axes, off_s, middle, 0.74, color=states["off"])
        beside(axes, middle / 2, name, INK)
    keys = [Line2D([], [], color=c, linewidth=7, solid_capstyle="butt", label=s) for s, c in states.items()]
    legend(axes, keys)
