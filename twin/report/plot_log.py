"""A log as it was read: a panel for each quantity."""

from collections.abc import Mapping
from pathlib import Path

from twin.arrays import Floats
from twin.errors import InputError
from twin.report.canvas import fonts_for, house_style, new_figure, write_png
from twin.report.panels import BLUE, MUTED
from twin.report.thinning import outline

_LABELS = {
    "current": "Current (A), discharge up",
    "power": "Power (W), discharge up",
    "speed": "Speed (km/h)",
    "grade": "Grade (%)",
    "voltage": "Voltage (V)",
    "cells": "Each cell (V)",
    "temperature": "Temperature (°C)",
    "ntc": "Thermistor (°C)",
    "ambient": "Ambient (°C)",
}
_FACTORS = {"speed": 3.6, "grade": 100.0}
_TIME_UNITS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6}
_BUCKETS = 1500


def plot_log(title: str, series: Mapping[str, tuple[Floats, Floats]], target: Path, *, linear: bool) -> None:
    """`series` has times in s and values by quantity. Unless `linear`, a current or power holds its row."""
    quantities = [quantity for quantity in _LABELS if quantity in series]
    length_s = max(time_s[-1] for time_s, _ in series.values())
    unit = next((unit for unit, unit_s in _TIME_UNITS.items() if length_s >= 3 * unit_s), "µs")
    with house_style():
        figure = new_figure(10, 0.9 + 2 * len(quantities))
        figure.set_layout_engine("constrained")
        figure.suptitle(title, fontfamily=fonts_for(title)[0])
        panels = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
        for panel, quantity in zip(panels, quantities, strict=True):
            time_s, values = series[quantity]
            columns = values.reshape(len(time_s), -1)
            rows = outline(time_s, [columns.min(axis=1), columns.max(axis=1)], _BUCKETS)
            flows = quantity in ("current", "power")
            panel.plot(
                time_s[rows] / _TIME_UNITS[unit],
                columns[rows] * _FACTORS.get(quantity, 1.0),
                color=None if quantity == "cells" else BLUE,
                linewidth=1,
                drawstyle="steps-post" if flows and not linear else "default",
            )
            if flows:
                panel.axhline(0, color=MUTED, linewidth=0.6, zorder=1)
            panel.set_ylabel(_LABELS[quantity])
            panel.grid()
        panels[-1].set_xlabel(f"Time ({unit})")
        figure.align_ylabels()
    try:
        write_png(figure, target)
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Choose another place.", file=target
        ) from None
