"""The protection map, for a report: discharge current against time, both logarithmic."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import cycle, pairwise, product
from typing import Any

import numpy as np

from twin import words
from twin.pack.devices.fuse_curve import melting_s
from twin.report import chart_html
from twin.report.chart import Axis, Chart, Line, LineStyle
from twin.report.page import Section
from twin.report.panels import AMBER, BLUE, GREEN, INK, MUTED, RED
from twin.result.protection_map import Point, always_cut_A, fuse_heats, trip_time_s
from twin.words import duration, quantity

Map = dict[str, Any]  # as under "protection_map" in a summary

_SIDES = ("early", "typ", "late")
_LOAD_COLOURS = (BLUE, GREEN, "#c2257f", "#35c4e8", "#9b6bf2")  # far from each other, and from the band
_LOAD_STYLES: tuple[LineStyle, ...] = ("solid", "dashed", "dotted")
_TICKS_S = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 10, 60, 600, 3600, 36_000)
_LONGEST_S = 36_000


def map_sections(maps: Mapping[str, Map | None]) -> list[Section]:
    """Return the section for `maps`, which are by scenario. The same board and cells share one chart."""
    shared: dict[str, tuple[Map, dict[str, list[Point]]]] = {}
    for name, own in maps.items():
        if own:
            _, loads = shared.setdefault(repr(own | {"loads": None, "pwm": None}), (own, {}))
            loads |= {name: own["loads"]} if own["loads"] else {}
    pieces = [piece for own, loads in shared.values() for piece in (_chart(own, loads), unprotected(own))]
    note = (
        "For a current step from rest, no board trips to the left of the band or below it, and every board "
        "trips beyond it. A load's line shows the longest time for which the pack gave each current, so it "
        "ends where the load was cut off."
    )
    if any(own["pwm"] for own in maps.values() if own):
        note += " PWM is drawn as one pulse and as its mean, which the IC sees only through a filter."
    return [Section("Protection map", [*pieces, note])] if pieces else []


def unprotected(board: Map) -> str:
    """Say at which currents nothing protects the cells."""
    cells, cut_A = board["cells"], always_cut_A(board)
    free = f"Up to {quantity(cut_A, 'A')}" if math.isfinite(cut_A) else "At any current"
    free += ", a load may run without an over-current trip."
    if not cells:
        return f"{free} Give pack.max_discharge_A to compare this with the cells' rating."
    limit = quantity(cells["current_A"], "A")
    if not cells["rated"]:
        return f"{free} The cell file covers up to {limit}. Give pack.max_discharge_A to see a rating."
    if cut_A <= cells["current_A"]:
        return f"{free} That is within the cells' rated {limit}."
    return (
        f"{free} That is over the cells' rated {limit}. Between these two currents, only the temperature "
        "and voltage protections are sure to act."
    )


def _chart(board: Map, loads: Mapping[str, Sequence[Point]]) -> str:
    fuse, cells = board["fuse"], board["cells"]
    levels = [level for side in _SIDES for level in board[side]["levels"].values()]
    steps_A = [level["level_A"] for level in levels] + ([fuse["rating_A"]] if fuse else [])
    marks_A = steps_A + [own[0][0] for own in loads.values()] + ([cells["current_A"]] if cells else [])
    if not marks_A:
        return ""
    # A load that is tiny beside the levels must not squeeze them into a corner.
    low_A, high_A = max(min(marks_A), min(steps_A, default=0) / 30) / 3, 2 * max(marks_A)
    drawn_s = [time_s for own in loads.values() for current_A, time_s in own if current_A >= low_A]
    delays_s = [level["delay_s"] for level in levels]
    low_s = min([*delays_s, 1e-3]) / 3
    high_s = min(3 * max([*delays_s, *drawn_s, 30]), 3 * _LONGEST_S)
    # Close to each level, where a filter or the fuse bends the curve.
    near_A = np.outer(steps_A, 1 + np.array([0, *np.geomspace(1e-9, 0.1, 9)])).ravel()
    currents_A = np.union1d(np.geomspace(low_A, high_A, 160), near_A).tolist()

    def curve(time_s: Callable[[float], float]) -> list[Point]:
        return [(current_A, min(time_s(current_A), 10 * high_s)) for current_A in currents_A]

    lines = []
    if cells and cells["current_A"] < (cut_A := min(always_cut_A(board), high_A)):
        gap = [(cells["current_A"], low_s), (cut_A, low_s), (cut_A, high_s), (cells["current_A"], high_s)]
        lines.append(_line("May never trip", gap, f"{RED if cells['rated'] else MUTED}20", "area"))
    if levels:
        early, typ, late = (curve(partial(trip_time_s, board[side])) for side in _SIDES)
        lines.append(_line("Trips, early to late", [*early, *reversed(late)], f"{AMBER}50", "area"))
        lines.append(_line("This board", typ, "#94590a", "solid"))
    if fuse:
        # Past its breaking capacity it melts too, but stops nothing.
        broken_A = [current_A for current_A in currents_A if current_A <= fuse.get("breaking_A", math.inf)]
        early, typ, late = (
            [(A, min(melting_s(heats, A / fuse["rating_A"]), 10 * high_s)) for A in broken_A or [low_A]]
            for heats in (fuse_heats(fuse, side) for side in _SIDES)
        )
        lines.append(_line("Fuse, early to late", [*early, *reversed(late)], f"{MUTED}30", "area"))
        lines.append(_line("Fuse melts", typ, INK, "dashed"))
    if cells:
        name, colour = ("Cells' rating", RED) if cells["rated"] else ("Cell file's range", MUTED)
        limit = [(cells["current_A"], low_s), (cells["current_A"], high_s)]
        lines.append(_line(name, limit, colour, "dotted"))
    for (name, points), (style, colour) in zip(loads.items(), cycle(product(_LOAD_STYLES, _LOAD_COLOURS))):
        outline = [(points[0][0], min(low_s, points[0][1])), *points, (low_A / 2, points[-1][1])]
        stairs = [point for (_, s), (A, next_s) in pairwise(outline) for point in ((A, s), (A, next_s))]
        lines.append(_line(words.one_line(name, 30), stairs, colour, style))
    ticks_A = [digit * 10.0**power for power in range(-4, 6) for digit in (1, 2, 5)]
    x = Axis("Discharge current (A)", (low_A, high_A), {A: words.number(A) for A in ticks_A}, "log")
    y = Axis("", (low_s, high_s), {s: "1 min" if s == 60 else duration(s) for s in _TICKS_S}, "log")
    return chart_html.figure(Chart("", x, y, 420, lines))


def _line(name: str, points: Sequence[Point], colour: str, style: LineStyle) -> Line:
    currents_A, times_s = zip(*points, strict=True)
    hover = [f"{name}: {quantity(A, 'A')} for {duration(s)}" for A, s in points]
    return Line(currents_A, times_s, colour, name, style, hover)
