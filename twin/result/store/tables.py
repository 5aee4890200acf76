"""A run's events and the head of its summary, in the form in which they are stored."""

import platform
from collections.abc import Callable, Sequence
from functools import cache
from importlib import metadata
from typing import Any

import pandas as pd

from twin.clock import to_s
from twin.events import Event
from twin.formats import FORMAT
from twin.result.summary_types import TripEntry

EVENT_TYPES: dict[str, Any] = {
    "time_s": "float64",
    "event": str,
    "cause": str,
    "cell": "Int64",
    "value": "float64",
    "limit": "float64",
    "charge_fet": "int64",
    "discharge_fet": "int64",
    "source": str,
}


def events_frame(events: Sequence[Event]) -> pd.DataFrame:
    """Return the events as a table, in time order. Those of one instant keep their order."""
    events = sorted(events, key=lambda e: e.time_ns)
    columns = {name: [getattr(e, name) for e in events] for name in Event._fields}
    columns["time_s"] = [to_s(time_ns) for time_ns in columns["time_ns"]]
    return pd.DataFrame({name: pd.Series(columns[name], dtype=kind) for name, kind in EVENT_TYPES.items()})


def trips(events: Sequence[Event], soc_at: Callable[[int], float | None]) -> list[TripEntry]:
    """Return the summary's entry for each trip. `soc_at` takes a time in nanoseconds."""
    return [
        {
            "time_s": to_s(e.time_ns),
            "cause": e.cause,
            "cell": e.cell,
            "value": e.value,
            "limit": e.limit,
            "soc": soc_at(e.time_ns),
        }
        for e in events
        if e.event == "trip"
    ]


def summary_head() -> dict[str, Any]:
    return {"format": FORMAT, "versions": dict(_versions())}


@cache
def _versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {"python": platform.python_version()}
    for package in ("packtwin", "pybamm", "simpy", "numpy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = None
    return versions
