"""The protection map, for a report: discharge current against time, both logarithmic."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from twin import words
from twin.report import page
from twin.report.page import Section
from twin.report.panels import AMBER, BLUE, GREEN, INK, MUTED, RED
from twin.result.protection_map import Point, melting_time_s, trip_time_s
from twin.words import duration, quantity

Map = dict[str, Any]  # as under "protection_map" in a summary
Spec = dict[str, Any]

_SIDES = ("early", "typ", "late")
_LOAD_COLOURS = (BLUE, GREEN, "#7443c9", "#0b8793", "#c2257f")
_TICKS_S = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 10, 60, 600, 3600, 36_000)
_LONGEST_S = 36_000


def map_sections(maps: Mapping[str, Map | None]) -> list[Section]:
    """`maps` is by scenario. Those with the same board and cells share one figure."""
    shared: list[tuple[Map, dict[str, list[Point]]]] = []
    for name, own in maps.items():
        if own:
            board = own | {"loads": None, "pwm": None}
            if board not in [other for other, _ in shared]:
                shared.append((board, {}))
            next(loads for other, loads in shared if other == board)[name] = own["loads"] or []
    chopped = any(own["pwm"] for own in maps.values() if own)
    pieces = [piece for board, loads in shared for piece in (_figure(board, loads), unprotected(board))]
    note = (
        "For a current step from rest, no board trips to the left of the band or below it, and every board "
        "trips beyond it. A load's line shows the longest time for which the pack gave each current, so it "
        "ends where the load was cut off."
    )
    pwm = " PWM is drawn as one pulse and as its mean, which the IC sees only through a filter." * chopped
    return [Section("Protection map", [*pieces, note + pwm])] if pieces else []


def _always_cut_A(board: Map) -> float:
    """Above this, the late board or the fuse cuts off in the end."""
    levels_A = [level["level_A"] for level in board["late"]["levels"].values()]
    return float(min([*levels_A, board["fuse"]["rating_A"] if board["fuse"] else math.inf]))


def unprotected(board: Map) -> str:
    """Where nothing protects, in words."""
    cells, cut_A = board["cells"], _always_cut_A(board)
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


def _figure(board: Map, loads: Mapping[str, Sequence[Point]]) -> str:
    fuse, cells = board["fuse"], board["cells"]
    levels = [level for side in _SIDES for level in board[side]["levels"].values()]
    steps_A = [level["level_A"] for level in levels] + ([fuse["rating_A"]] if fuse else [])
    marks_A = [
        *steps_A,
        *([cells["current_A"]] if cells else []),
        *(own[0][0] for own in loads.values() if own),
    ]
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

    def curve(name: str, time_s: Callable[[float], float], **style: Any) -> Spec:
        points = [(current_A, time_s(current_A)) for current_A in currents_A]
        return _line(name, [(A, min(s, 10 * high_s)) for A, s in points], **style)

    early, typ, late = (partial(trip_time_s, board[side]) for side in _SIDES)
    edge = {"line": {"color": AMBER, "width": 1}, "legendgroup": "band"}
    data = [
        curve("Early", early, showlegend=False, **edge),
        curve("Late", late, fill="tonexty", fillcolor="rgba(217,138,11,0.25)", **edge)
        | {"name": "Trips, early to late"},
        curve("This board", typ, line={"color": "#94590a", "width": 1.5}),
    ] * bool(levels)
    if fuse:
        data.append(curve("Fuse melts", partial(melting_time_s, fuse), line={"color": INK, "dash": "dash"}))
    if cells:
        name = "Cells' rating" if cells["rated"] else "Cell file's range"
        line = {"color": RED if cells["rated"] else MUTED, "dash": "dot"}
        data.append(_line(name, [(cells["current_A"], low_s), (cells["current_A"], high_s)], line=line))
        if cells["current_A"] < (cut_A := min(_always_cut_A(board), high_A)):
            gap = [(cells["current_A"], low_s), (cut_A, low_s), (cut_A, high_s), (cells["current_A"], high_s)]
            fill = "rgba(209,47,63,0.13)" if cells["rated"] else "rgba(102,112,133,0.1)"
            style = {"fill": "toself", "fillcolor": fill, "mode": "none", "hoverinfo": "skip"}
            data.insert(0, _line("May never trip", gap, **style))
    for number, (name, points) in enumerate(loads.items()):
        if points:
            line = {"color": _LOAD_COLOURS[number % len(_LOAD_COLOURS)], "shape": "hv"}
            outline = [(points[0][0], min(low_s, points[0][1])), *points, (low_A / 2, points[-1][1])]
            data.append(_line(page.figure_text(words.one_line(name, 30)), outline, line=line))
    ticks_A = [digit * 10.0**power for power in range(-4, 6) for digit in (1, 2, 5)]
    layout = {
        "height": 480,
        "margin": {"t": 30},
        "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"},
        "xaxis": _axis("Discharge current (A)", low_A, high_A, {A: words.number(A) for A in ticks_A}),
        "yaxis": _axis("", low_s, high_s, {s: "1 min" if s == 60 else duration(s) for s in _TICKS_S}),
    }
    return page.figure(data, layout)


def _line(name: str, points: Sequence[Point], **style: Any) -> Spec:
    return {
        "name": name,
        "x": [current_A for current_A, _ in points],
        "y": [time_s for _, time_s in points],
        "mode": "lines",
        "hovertext": [f"{name}: {quantity(A, 'A')} for {duration(s)}" for A, s in points],
        "hoverinfo": "text",
        **style,
    }


def _axis(title: str, low: float, high: float, ticks: Mapping[float, str]) -> Spec:
    return {
        "type": "log",
        "title": {"text": title},
        "range": [math.log10(low), math.log10(high)],
        "tickvals": list(ticks),
        "ticktext": list(ticks.values()),
    }
