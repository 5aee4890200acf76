"""Print what the reader makes of a file, for `twin show LOG`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from twin.arrays import Floats
from twin.clock import NS_PER_S
from twin.errors import InputError
from twin.logs.log import Log, read_log
from twin.profile.source import check_idle_keys, load_profile
from twin.scenario.keys import set_key
from twin.scenario.reader import ProfileSettings
from twin.scenario.settings import validate

_PLAYED = ("current", "power", "speed")
_BESIDE = ("grade", "voltage", "cells", "temperature", "ambient")
_TOTALS = {"current": "Ah", "power": "Wh"}
_KEY_HINT = "With twin show, give a key with --set, as in --set units.time=ms or --set columns.current=2."


def show_log(path: Path, changes: Mapping[str, Any], plot: Path | None) -> None:
    """Print a log. `changes` has the keys of a profile's step, alone or after "log." or "step.1."."""
    tables: dict[str, Any] = {}
    for key, value in changes.items():
        set_key(tables, re.sub(r"^(log|step\.\d+|step\[\d+\])\.", "", key), value)
    if "profile" in tables:
        raise InputError("the command already names the file. Remove this key.", key="profile")
    settings = validate(ProfileSettings, tables | {"profile": str(path)}, None)
    log, left_out = _read(path, settings)
    played = load_profile(settings, Path()) if settings.vehicle or settings.scale != 1 else None
    idle = [] if played else check_idle_keys(settings, log)
    series = {name: (log.time_ns / NS_PER_S, values) for name, values in log.values.items() if name != "port"}
    if played:
        series[played.kind.partition("_")[0]] = played.time_ns / NS_PER_S, played.values
    print(played.note if played else log.note)
    for quantity in _TOTALS.keys() & series.keys():
        print(_totals(*series[quantity], _TOTALS[quantity], linear=settings.interpolate == "linear"))
    for warning in (*(played or log).warnings, *idle, *left_out):
        print(f"Warning: {warning}")
    if plot:
        from twin.report.plot_log import plot_log

        if plot.suffix.lower() != ".png" or (plot.exists() and plot.samefile(path)):
            raise InputError("give the name of a PNG file, such as log.png.", key="--plot")
        plot_log(path.name, series, plot, linear=settings.interpolate == "linear")
        print(f"The plot is in {plot}.")


def _read(path: Path, settings: ProfileSettings) -> tuple[Log, list[str]]:
    """Read all that the log has. A fault in a column that a step would not read is only a warning."""
    need = ["speed" if settings.vehicle else _PLAYED]
    named = [name for name, column in settings.columns or () if column and name in (*_BESIDE, "ntc", "port")]
    # Cells and the like are of interest only in a log of current or power.
    others = ["grade"] if settings.vehicle else [name for name in _BESIDE if name not in named]
    try:
        return read_log(path, settings, need=[*need, *named], want=others), []
    except InputError as error:
        named = [name for name in named if name not in ("voltage", "cells")]
        log = read_log(path, settings, need=[*need, *named], key_hint=_KEY_HINT)
        return log, [f"twin show lists only what a step would use. {error}"]


def _totals(time_s: Floats, values: Floats, unit: str, *, linear: bool) -> str:
    parts = (np.maximum(values, 0), np.maximum(-values, 0))
    out, back = (
        (part[:-1] + part[1:] if linear else 2 * part[:-1]) @ np.diff(time_s) / 7200 for part in parts
    )
    return f"{out:,.4g} {unit} out of the pack, and {back + 0:,.4g} {unit} into it."
