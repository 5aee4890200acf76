"""The layout of a run's plot. `plot_curves` and `plot_strips` fill it."""

import textwrap
import unicodedata
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from twin import words
from twin.report import digest
from twin.report.canvas import fonts_for, house_style, new_figure
from twin.report.lanes import Span, lanes, off_spans, run_span
from twin.report.panels import MUTED, RED, TONE_COLOURS, panels, time_unit
from twin.report.plot_curves import draw_panel
from twin.report.plot_strips import draw_fets, draw_guides, draw_lanes, draw_steps
from twin.result.summary_types import RunSummary

if TYPE_CHECKING:
    from twin.result.result import Result

# The layout is fixed, in inches: a layout engine would draw everything twice.
_WIDTH, _LEFT, _RIGHT = 12.4, 0.75, 2.35
_HEADER, _LINE, _FOOTER, _GAP = 1.0, 0.22, 0.62, 0.36
_STEPS, _LANE, _PANEL, _FETS = 0.24, 0.36, 1.6, 0.44


def draw(result: "Result") -> Figure:
    summary, run_s, all_lanes = result.summary, run_span(result), lanes(result)
    all_panels, steps = panels(result, all_lanes), summary.get("steps") or []
    own_text = [digest.name(summary), digest.setting(summary), *(step.get("label") or "" for step in steps)]
    fonts, legible = fonts_for(words.one_line(" ".join(own_text), 10**6))
    rows = [(0.0, _STEPS)] if steps else []
    rows += [(_GAP, _LANE * len(all_lanes))] if all_lanes else []
    rows += [(_GAP, _PANEL * panel.height) for panel in all_panels] + [(_GAP, _FETS)]

    with house_style():
        figure, stack = _sheet(_HEADER + _LINE * (len(_headline(summary)) - 1), rows, run_s)
        _header(figure, summary, fonts, legible)
        free = iter(stack)
        if steps:
            draw_steps(next(free), steps, fonts)
        if all_lanes:
            draw_lanes(next(free), all_lanes)
        for panel in all_panels:
            axes = next(free)
            draw_panel(axes, panel, result.trace["time_s"].to_numpy(float), all_lanes)
            draw_guides(axes, all_lanes)
        draw_fets(next(free), off_spans(result, "charge_fet"), off_spans(result, "discharge_fet"), run_s)
        _time_axis(stack, run_s)
    return figure


def _sheet(header: float, rows: list[tuple[float, float]], run_s: Span) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes from the top down. Each row is the gap above an axes, and its height."""
    height = header + sum(map(sum, rows)) + _FOOTER
    figure, top = new_figure(_WIDTH, height), height - header
    stack: list[Axes] = []
    for gap, size in rows:
        top -= gap + size
        box = (_LEFT / _WIDTH, top / height, 1 - (_LEFT + _RIGHT) / _WIDTH, size / height)
        stack.append(figure.add_axes(box, sharex=stack[0] if stack else None))
    margin_s = 0.008 * (run_s[1] - run_s[0])
    stack[0].set_xlim(run_s[0] - margin_s, run_s[1] + margin_s)
    return figure, stack


def _headline(summary: RunSummary) -> list[tuple[str, dict[str, Any]]]:
    """Return the lines of the verdict and of why the run stopped or what it missed, with their styles."""
    lines: list[tuple[str, dict[str, Any]]] = [
        (line, {"size": 10.5}) for line in textwrap.wrap(digest.verdict(summary).text, 140, max_lines=4)
    ]
    stop = summary.get("stop")
    if trouble := stop["message"] if stop else " ".join(digest.misses(summary)):
        lines.append((words.one_line(trouble, 160), {"color": RED}))
    return lines


def _header(figure: Figure, summary: RunSummary, fonts: list[str], legible: bool) -> None:
    def write(x_in: float, down_in: float, text: str, **style: Any) -> None:
        y_in = figure.get_figheight() - down_in
        figure.text(x_in / _WIDTH, y_in / figure.get_figheight(), text, va="baseline", **style)

    verdict = digest.verdict(summary)
    write(_LEFT, 0.38, _fitted(digest.name(summary), 76), size=15, family=fonts)
    write(_LEFT, 0.6, _fitted(digest.setting(summary), 130), color=MUTED, family=fonts)
    write(_LEFT, 0.85, "●", color=TONE_COLOURS[verdict.tone], size=11)
    for number, (line, style) in enumerate(_headline(summary)):
        write(_LEFT + 0.2, 0.85 + number * _LINE, line, **style)
    if warnings := summary.get("warnings"):
        note = f"{words.count(len(warnings), 'warning')}: see the report"
        write(_WIDTH - _RIGHT + 0.12, 0.6, note, color="#a15c07")
    if not legible:
        note = (
            "No font here has all these characters. Install one, such as Noto Sans CJK, or see report.html."
        )
        write(_LEFT, figure.get_figheight() - 0.1, note, color=MUTED, size=7)


def _fitted(text: str, columns: int) -> str:
    wide = any(unicodedata.east_asian_width(character) in "WF" for character in text)
    return words.one_line(text, int(columns / 1.6) if wide else columns)


class _InUnits(MaxNLocator):
    """Puts ticks at round numbers of minutes, hours or days, on an axis whose data stay in seconds."""

    def __init__(self, unit_s: float) -> None:
        super().__init__(nbins=12, steps=[1, 2, 5, 10])
        self._unit_s = unit_s

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        return [self._unit_s * tick for tick in super().tick_values(vmin / self._unit_s, vmax / self._unit_s)]


def _time_axis(stack: list[Axes], run_s: Span) -> None:
    name, unit_s = time_unit(run_s[1] - run_s[0])
    *upper, lowest = stack
    lowest.xaxis.set_major_locator(_InUnits(unit_s))
    lowest.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: words.number(time_s / unit_s, 9)))
    lowest.set_xlabel(f"Time ({name})")
    for axes in upper:
        # Every tick costs a millisecond to build, even a hidden one.
        axes.xaxis.set_visible(False)
