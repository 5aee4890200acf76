"""The layout of a run's plot. `plot_curves` and `plot_strips` fill it."""

import textwrap
import unicodedata
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from twin import words
from twin.report import digest
from twin.report.canvas import fonts_for, house_style, new_figure
from twin.report.lanes import Span, lanes, off_spans, run_span, whole_view
from twin.report.panels import MUTED, RED, TONE_COLOURS, panels, time_unit
from twin.report.plot_curves import draw_panel
from twin.report.plot_strips import draw_fets, draw_guides, draw_lanes, draw_steps
from twin.result.hazards import position_noun
from twin.result.result import Result
from twin.result.summary_types import RunSummary

Lines = list[tuple[str, dict[str, Any]]]  # each with its style

# The layout is fixed, in inches: a layout engine would draw everything twice.
_WIDTH, _LEFT, _RIGHT = 12.4, 0.75, 2.35
_HEADER, _LINE, _FOOTER, _GAP = 1.0, 0.22, 0.62, 0.36
_STEPS, _LANE, _PANEL, _FETS = 0.24, 0.36, 1.6, 0.44


def draw(result: Result) -> Figure:
    summary, run_s, all_lanes = result.summary, run_span(result), lanes(result)
    all_panels, steps = panels(result, all_lanes), summary.get("steps") or []
    own_text = [digest.name(summary), digest.setting(summary), *(step.get("label") or "" for step in steps)]
    fonts, legible = fonts_for(words.one_line(" ".join(own_text), 10**6))
    rows = [(0.0, _STEPS)] if steps else []
    rows += [(_GAP, _LANE * len(all_lanes))] if all_lanes else []
    rows += [(_GAP, _PANEL * panel.height) for panel in all_panels] + [(_GAP, _FETS)]
    headline = _headline(summary)

    with house_style():
        figure, stack = _sheet(_HEADER + _LINE * (len(headline) - 1), rows)
        stack[0].set_xlim(whole_view(result))
        _header(figure, summary, headline, fonts, legible)
        free = iter(stack)
        if steps:
            draw_steps(next(free), steps, fonts)
        if all_lanes:
            draw_lanes(next(free), all_lanes, position_noun(summary))
        for panel in all_panels:
            axes = next(free)
            draw_panel(axes, panel, result.trace["time_s"].to_numpy(float), all_lanes)
            draw_guides(axes, all_lanes)
        draw_fets(next(free), off_spans(result, "charge_fet"), off_spans(result, "discharge_fet"), run_s)
        _time_axis(stack, run_s)
    return figure


def _sheet(header: float, rows: list[tuple[float, float]]) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes from the top down. Each row is the gap above an axes, and its height."""
    height = header + sum(map(sum, rows)) + _FOOTER
    figure, top = new_figure(_WIDTH, height), height - header
    stack: list[Axes] = []
    for gap, size in rows:
        top -= gap + size
        box = (_LEFT / _WIDTH, top / height, 1 - (_LEFT + _RIGHT) / _WIDTH, size / height)
        stack.append(figure.add_axes(box, sharex=stack[0] if stack else None))
    return figure, stack


def _headline(summary: RunSummary) -> Lines:
    """Return the verdict, what follows it, and why the run stopped or what it missed."""
    verdict = textwrap.wrap(digest.verdict(summary).text, 140, max_lines=4)
    also = textwrap.wrap(" ".join(digest.headlines(summary)[digest.VERDICT_SENTENCES :]), 160, max_lines=2)
    lines: Lines = [*((line, {"size": 10.5}) for line in verdict), *((line, {}) for line in also)]
    stop = summary.get("stop")
    if trouble := stop["message"] if stop else " ".join(digest.misses(summary)):
        lines.append((words.one_line(trouble, 160), {"color": RED}))
    return lines


def _header(figure: Figure, summary: RunSummary, headline: Lines, fonts: list[str], legible: bool) -> None:
    def write(x_in: float, down_in: float, text: str, **style: Any) -> None:
        y_in = figure.get_figheight() - down_in
        figure.text(x_in / _WIDTH, y_in / figure.get_figheight(), text, va="baseline", **style)

    write(_LEFT, 0.38, _fitted(digest.name(summary), 76), size=15, family=fonts)
    write(_LEFT, 0.6, _fitted(digest.setting(summary), 130), color=MUTED, family=fonts)
    write(_LEFT, 0.85, "●", color=TONE_COLOURS[digest.verdict(summary).tone], size=11)
    for number, (line, style) in enumerate(headline):
        write(_LEFT + 0.2, 0.85 + number * _LINE, line, **style)
    if warnings := summary.get("warnings"):
        note = f"{words.count(len(warnings), 'warning')}: see the report"
        write(_WIDTH - _RIGHT + 0.12, 0.6, note, color="#a15c07")
    if not legible:
        note = "No font here has all these characters. Install one, like Noto Sans CJK, or see report.html."
        write(_LEFT, figure.get_figheight() - 0.1, note, color=MUTED, size=7)


def _fitted(text: str, columns: int) -> str:
    wide = any(unicodedata.east_asian_width(character) in "WF" for character in text)
    return words.one_line(text, int(columns / 1.6) if wide else columns)


def _time_axis(stack: list[Axes], run_s: Span) -> None:
    """Put a scale of minutes, hours or days under the axes, whose data stay in seconds."""
    name, unit_s = time_unit(run_s[1] - run_s[0])
    conversions: Any = (lambda time_s: time_s / unit_s, lambda time: time * unit_s)
    scale = stack[-1].secondary_xaxis(-0.125, functions=conversions, xlabel=f"Time ({name})")
    scale.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10]))
    scale.xaxis.set_major_formatter(lambda time, _: words.number(time, 9))
    for axes in stack:
        # Every tick costs a millisecond to build, even a hidden one.
        axes.xaxis.set_visible(False)
