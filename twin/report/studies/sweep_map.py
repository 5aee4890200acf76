"""A sweep as a map of one outcome: its first key across, its second upwards, and the rest in charts."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twin import words
from twin.report.chart import CROSS, DOT, Axis, Chart, ChartGrid, Label
from twin.report.panels import INK, blend, colour
from twin.report.studies.corners import trips_text
from twin.report.studies.measures import CUT_OFF, Measure
from twin.result.studies.rows import TableRow
from twin.result.studies.run import Run

_PALE_GREEN, _PINK, _YELLOW, _GREY, _WHITE = "#d7efe3", "#ff9aa5", "#ffd43b", "#b9c0cb", "#ffffff"
_SHADES = ("#f1f6fc", "#74a9de")  # for numbers: pale enough for dark text
_MOST_CHARTS, _MOST_TICKS = 12, 14


class _Tile(NamedTuple):
    text: str
    colour: str
    hover: str
    ink: str = INK


def value_text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else words.one_line(value, 40)


def has_onsets(runs: Iterable[Run]) -> bool:
    """Tell whether some trip counts from a fault or a step that began after the start."""
    return any(onset.time_s for run in runs for onset in run.onsets.values())


def sweep_map(
    grid: dict[str, list[Any]], rows: Sequence[TableRow], measure: Measure, values: "pd.Series[Any] | None"
) -> ChartGrid:
    """Return the map of a measure. `values` is its column, if the boards have it."""
    is_cause = measure.column in ("first_trip", CUT_OFF.column)
    if is_cause:
        tiles, legend = _cause_tiles([row.run for row in rows], measure)
    else:
        numbers = np.full(len(rows), np.nan) if values is None else values.to_numpy(float, na_value=np.nan)
        tiles, legend = _number_tiles(numbers.tolist(), measure)
    others, several = list(grid)[2:], len({row.scenario for row in rows}) > 1
    maps: dict[tuple[Any, ...], list[tuple[TableRow, _Tile]]] = {}
    for row, tile in zip(rows, tiles, strict=True):
        maps.setdefault((row.scenario, *(row.settings[key] for key in others)), []).append((row, tile))
    charts = []
    for (scenario, *settings), own in list(maps.items())[:_MOST_CHARTS]:
        title = [f"{key} = {value_text(value)}" for key, value in zip(others, settings, strict=True)]
        charts.append(_chart(", ".join([scenario, *title] if several else title), grid, own, legend))

    marks = {_mark(row.run) for row in rows}
    what = "first cut-off of discharge" if measure == CUT_OFF else "first trip"
    what += ", from the fault or the step that set it off" * has_onsets(row.run for row in rows)
    notes = {
        f"Times are those of the {what}.": is_cause
        and _has_room(grid)
        and any(row.run.trip_s for row in rows),
        f"{measure.title} is in blue.": not is_cause and legend,
        "No run has this value.": not legend,
        f"{CROSS} misses an expectation, or has a hazard.": CROSS in marks,
        f"{DOT} did not finish.": DOT in marks,
        f"The first {_MOST_CHARTS} of {len(maps):,} maps are drawn.": len(maps) > _MOST_CHARTS,
    }
    across = 1 if len(charts) < 4 or len(charts[0].tiles[0]) > 7 else 2
    return ChartGrid(charts, across, " ".join(note for note, applies in notes.items() if applies))


def _chart(
    title: str, grid: dict[str, list[Any]], tiles: Sequence[tuple[TableRow, _Tile]], legend: dict[str, str]
) -> Chart:
    # A sweep of one key has one line, without a name.
    (x_key, x_values), (y_key, y_values), *_ = *grid.items(), ("", [""])
    lines: list[list[tuple[str, str]]] = [[] for _ in y_values]
    labels = []
    for row, tile in tiles:
        y = y_values.index(row.settings[y_key]) if y_key else 0
        x, mark = len(lines[y]), _mark(row.run)
        place = ", ".join(filter(None, map(value_text, (x_values[x], y_values[y]))))
        lines[y].append((tile.colour, f"{place}: {tile.hover}"))
        if text := f"{tile.text} {mark}".strip() if _has_room(grid) else mark:
            labels.append(Label(x, y, text, tile.ink))
    axes, height_px = (_axis(x_key, x_values), _axis(y_key, y_values)), 130 + min(420, 40 * len(lines))
    return Chart(title, *axes, height_px, tiles=lines, labels=labels, keys=legend)


def _has_room(grid: dict[str, list[Any]]) -> bool:
    """Tell whether a tile is large enough for its text."""
    limits = _MOST_TICKS, 2 * _MOST_TICKS
    return all(len(values) <= most for values, most in zip(grid.values(), limits, strict=False))


def _axis(key: str, values: list[Any]) -> Axis:
    places = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    return Axis(key, (-0.5, len(values) - 0.5), {place: value_text(values[place]) for place in places})


def _mark(run: Run) -> str:
    """Return a run's mark. One that tripped and then stopped has its cause's colour, so it needs one too."""
    if not run.decided:
        return DOT
    return CROSS if run.misses or run.hazards else ""


def _cause_tiles(runs: Sequence[Run], measure: Measure) -> tuple[list[_Tile], dict[str, str]]:
    """Return a tile for each run, in the colour of what tripped or cut off first, and their legend."""
    tiles, legend = [], {}
    for run in runs:
        if measure == CUT_OFF:
            time_s, cause = run.cut_offs.get("discharge_off", (None, None))
        else:
            cause, time_s = next(iter(run.trip_s.items()), (None, None))
        if time_s and (onset := run.onsets.get("discharge_off" if measure == CUT_OFF else cause or "")):
            time_s -= onset.time_s
        text, ink = words.duration(time_s) if cause else "", INK
        if run.hazards:
            name, shade = "Hazard", _YELLOW
        elif cause:
            name, shade, ink = words.title(cause), colour(cause), _WHITE
        elif run.finished:
            name, shade = "No cut-off" if measure == CUT_OFF else "No trip", _PALE_GREEN
            if run.misses:
                name, shade, text = f"{name}, missed", _PINK, "missed"
        else:
            name, shade = "Did not finish", _GREY
        legend[name] = shade
        tiles.append(_Tile(text, shade, trips_text(run), ink))
    return tiles, legend


def _number_tiles(values: Sequence[float], measure: Measure) -> tuple[list[_Tile], dict[str, str]]:
    """Return a tile for each value, darker for a higher one, and their legend."""
    known = [value for value in values if not math.isnan(value)]
    low, high = min(known, default=0.0), max(known, default=0.0)

    def shade(value: float) -> str:
        return _WHITE if math.isnan(value) else blend(*_SHADES, (value - low) / (high - low or 1))

    legend = {measure.text(value): shade(value) for value in np.linspace(low, high, 5)} if known else {}
    return [_Tile(measure.text(value), shade(value), measure.text(value)) for value in values], legend
