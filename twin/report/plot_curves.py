"""One panel of the plot: its curves, scale, levels and trip marks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from twin import words
from twin.arrays import Floats
from twin.report.lanes import Lane
from twin.report.panels import BLUE, GRID, MUTED, PAPER, Level, Panel, Peak, colour
from twin.report.plot_strips import MARKS, beside, heading, legend, mark, seconds_per_inch
from twin.report.thinning import outline

_BUCKETS = 1200  # one for each pixel
_SPIKE = 4.0  # times the usual current
_LABEL_IN = 0.155  # the height of a line in the margin


def draw_panel(axes: Axes, panel: Panel, time_s: Floats, lanes: list[Lane]) -> None:
    for curve in panel.curves:
        rows = outline(time_s, [curve.values], _BUCKETS)
        axes.plot(
            time_s[rows],
            curve.values[rows],
            color=curve.colour,
            linewidth=curve.width,
            linestyle=":" if curve.dotted else "-",
            drawstyle="steps-post" if panel.stepped else "default",
            label=curve.legend,
            scalex=False,
        )
    heading(axes, f"{panel.title} ({panel.unit})")
    legend(axes, [line for line, curve in zip(axes.lines, panel.curves, strict=True) if curve.legend])
    axes.grid(axis="y", color=GRID)
    axes.tick_params(length=0, labelcolor=MUTED, labelsize=8.5)
    axes.spines["left"].set_visible(False)
    _scale(axes, panel, time_s, {lane.cause for lane in lanes if lane.is_protection})
    axes.yaxis.set_major_formatter(lambda value, _: words.number(value, 6).replace("-", "−"))
    _levels(axes, panel.levels)
    for peak in panel.peaks:
        mark(axes, [peak.time_s], peak.value, BLUE, {"marker": "D", "markersize": 3.5})
        _name_peak(axes, peak)
    for marks in panel.marks:
        mark(axes, marks.times_s, marks.values, colour(marks.cause), MARKS["trip"])
    levels = {level.cause: level.value for level in panel.levels}
    for lane in lanes:
        if lane.cause in levels:
            mark(axes, lane.misses_s, levels[lane.cause], colour(lane.cause), MARKS["near miss"])


def _scale(axes: Axes, panel: Panel, time_s: Floats, eventful: set[str]) -> None:
    """Make room for the curves and the levels near them. Far levels are only named, in the margin."""
    low, high = panel.extent()
    below = above = {"V": max(0.3, 0.6 * (high - low)), "°C": 15.0}.get(panel.unit, 0.0)
    if panel.unit == "A":
        low, high = min(low, 0.0), max(high, 0.0)
        below, above = 0.3 * high - 1.5 * low, 1.5 * high - 0.3 * low
    near = [x.value for x in panel.levels if x.cause in eventful or low - below <= x.value <= high + above]
    if panel.unit == "A":  # of the levels above the curve, only the lowest of all is worth its room
        near = [value for value in near if value <= high or value == min(v for v in near if v > 0)]
        peak_A, usual_A = max(high, -low), _usual(time_s, panel.curves[0].values)
        if peak_A > _SPIKE * usual_A > 0:
            _spike_scale(axes, panel, time_s, usual_A, min([low, *near]), max([high, *near]))
            return
    low, high = min([low, *near]), max([high, *near])
    pad = max(0.09 * (high - low), (panel.least_span - (high - low)) / 2)
    axes.set_ylim(low - pad, high + pad)
    axes.yaxis.set_major_locator(MaxNLocator(round(3 + 3 * panel.height), steps=[1, 2, 5, 10]))


def _usual(time_s: Floats, current_A: Floats) -> float:
    """Return the largest current outside the spikes, which fill 0.2 % of the time under load."""
    size_A, held_s = np.abs(current_A[:-1]), np.diff(time_s)
    loaded = (size_A > 0.01) & (held_s > 0)
    if not loaded.any():
        return 0.0
    return float(np.quantile(size_A[loaded], 0.998, weights=held_s[loaded], method="inverted_cdf"))


def _spike_scale(axes: Axes, panel: Panel, time_s: Floats, usual_A: float, low: float, high: float) -> None:
    """Make the scale logarithmic beyond the usual currents, so that a short does not flatten the ride."""
    ticks = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, usual_A)
    edge, peak = float(ticks[-1]), max(high, -low)
    # The spike gets 0.8 of the height that the ride gets.
    axes.set_yscale("symlog", linthresh=edge, linscale=0.9 * np.log10(max(peak / edge, 2)) / 0.8)
    scale = axes.yaxis.get_transform()
    ride_height = scale.transform([edge])[0]
    decades = [tick for tick in 10.0 ** np.arange(-2, 7) if scale.transform([tick])[0] > 1.2 * ride_height]
    shown = {sign * tick for tick in (*ticks, *decades) for sign in (1, -1)}
    axes.set_yticks([tick for tick in sorted(shown) if low <= tick <= high * 1.1])
    bottom, top = scale.inverted().transform(scale.transform([low, high]) + ride_height * np.r_[-0.12, 0.2])
    for span in ((edge, top), (bottom, -edge)):
        if span[0] < span[1]:
            axes.axhspan(*span, color=PAPER, linewidth=0, zorder=0)
    axes.set_ylim(bottom, top)
    note = f"shaded: logarithmic beyond {words.quantity(edge, 'A')}"
    axes.annotate(note, (0.5, 1), (0, 6), "axes fraction", "offset points", ha="center", color=MUTED, size=8)
    current_A = panel.curves[0].values
    row = np.nanargmax(np.abs(current_A))
    if not panel.peaks:
        _name_peak(axes, Peak(time_s[row], current_A[row], words.quantity(current_A[row], "A")))


def _name_peak(axes: Axes, peak: Peak) -> None:
    side = -1 if axes.get_xlim()[1] - peak.time_s < 1.5 * seconds_per_inch(axes) else 1
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "left" if side > 0 else "right"}
    backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    axes.annotate(
        peak.label, (peak.time_s, peak.value), (7 * side, 0), va="center", size=8, bbox=backing, **place
    )


def _levels(axes: Axes, levels: list[Level]) -> None:
    """Draw a dashed line for each level in view, and name all levels in the margin without overlap."""
    levels = sorted(levels, key=lambda level: level.value)
    low, high = axes.get_ylim()
    to_share = axes.transData + axes.transAxes.inverted()
    shares = [float(np.clip(to_share.transform((0, level.value))[1], 0, 1)) for level in levels]
    places = _apart(shares, _LABEL_IN * axes.figure.dpi / axes.bbox.height)
    for level, share, place in zip(levels, shares, places, strict=True):
        if low <= level.value <= high:
            shade = colour(level.cause)
            axes.axhline(level.value, color=shade, linewidth=0.9, linestyle=(0, (5, 3)), zorder=1.8)
            axes.plot([1, 1.01], [share, place], color=shade, lw=0.6, transform=axes.transAxes, clip_on=False)
            beside(axes, place, level.label, shade)
        else:
            beside(axes, place, f"{'↑' if level.value > high else '↓'} {level.label}", MUTED)


def _apart(wanted: list[float], gap: float) -> Floats:
    """Move rising places between 0 and 1 until they are `gap` apart."""
    packed = gap * (np.arange(len(wanted)) + 0.5)  # the lowest that each can lie
    lifts = np.maximum.accumulate(np.maximum(wanted - packed, 0))
    return packed + np.minimum(lifts, 1 - gap * len(wanted))
