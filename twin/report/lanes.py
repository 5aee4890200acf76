"""The events of a run gathered by cause, so that five thousand trips read as easily as one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from twin import words
from twin.pack.devices.kinds import DEVICES, opening_events
from twin.result.hazards import is_damage
from twin.result.result import Result
from twin.result.summary_types import NearMiss, RunSummary
from twin.scenario.causes import FILTER_KEYS

Span = tuple[float, float]

_OPENS = {"release": "trip", "fault_end": "fault", "allow": "hold_off", "breakdown_end": "breakdown"}
_OPENS |= {kind.closes_with: kind.opens_with for kind in DEVICES if kind.closes_with and kind.opens_with}


@dataclass
class Lane:
    """All that happened to one protection, kind of fault, user's hold or device."""

    cause: str
    kind: str = "trip"  # the event that opens it
    starts_s: list[float] = field(default_factory=list)
    cells: list[int | None] = field(default_factory=list)  # one for each start
    ends_s: list[float] = field(default_factory=list)
    spans_s: list[Span] = field(default_factory=list)  # while it was in force
    active: int = 0  # how many are in force; faults of one kind can overlap
    near_misses: list[NearMiss] = field(default_factory=list)

    @property
    def is_protection(self) -> bool:
        return self.kind == "trip"

    @property
    def has_tripped(self) -> bool:
        return self.is_protection and bool(self.starts_s)

    @property
    def misses_s(self) -> list[float]:
        return sorted(miss["time_s"] for miss in self.near_misses)

    @property
    def marks(self) -> list[tuple[str, list[float], int]]:
        """Return each kind of mark, its times, and its side of the line, so that none hides another."""
        kinds = [("near miss", self.misses_s, 0), ("release", self.ends_s, -1), ("trip", self.starts_s, 1)]
        return [kind for kind in kinds if kind[1] and self.is_protection]

    @property
    def caption(self) -> str:
        name = {
            "fault": f"Fault: {words.in_sentence(self.cause)}",
            "hold_off": f"Held off: {words.one_line(self.cause, 22)}",
            "trip": words.title(self.cause),
            "cell_damaged": f"Damage: {words.in_sentence(self.cause)}",
            "breakdown": f"Breakdown: {self.cause} FET",
            "fet_failed": f"FET failed: {self.cause}",
            "secondary_trip": f"Secondary: {words.in_sentence(self.cause)}",
        }.get(self.kind) or words.title(self.kind)
        return f"{name}  ×{len(self.starts_s):,}" if len(self.starts_s) > 1 else name

    def open(self, time_s: float, cell: int | None, run_s: Span) -> None:
        self.starts_s.append(time_s)
        self.cells.append(cell)
        if not self.active:
            self.spans_s.append((time_s, run_s[1]))
        self.active = 1 if self.is_protection else self.active + 1

    def close(self, time_s: float) -> None:
        self.ends_s.append(time_s)
        if self.active == 1:
            self.spans_s[-1] = (self.spans_s[-1][0], time_s)
        self.active = max(0, self.active - 1)


def run_span(result: Result) -> Span:
    time_s = result.trace["time_s"].to_numpy()
    start, end = (float(time_s[0]), float(time_s[-1])) if len(time_s) else (0.0, 0.0)
    return start, end if end > start else start + 1e-3


def whole_view(result: Result) -> Span:
    start_s, end_s = run_span(result)
    return start_s - 0.008 * (end_s - start_s), end_s + 0.008 * (end_s - start_s)


def lanes(result: Result) -> list[Lane]:
    """Return the faults, the protections in the order in which they tripped, and those that nearly did."""
    found: dict[tuple[str, str], Lane] = {}
    run_s = run_span(result)
    events = result.events
    if (events["event"] == "start_asleep").any():
        found = {("trip", c): Lane(c, spans_s=[run_s], active=1) for c in ("undervoltage", "power_down")}
    for cause in result.summary.get("tripped_at_start") or []:
        found["trip", cause] = Lane(cause, spans_s=[run_s], active=1)
    damage = filter(is_damage, events["event"].unique())
    events = events[events["event"].isin([*_OPENS, *_OPENS.values(), *damage, *opening_events()])]
    for time_s, event, cause, cell in events[["time_s", "event", "cause", "cell"]].to_numpy().tolist():
        kind = _OPENS.get(event, event)
        lane = found.setdefault((kind, cause), Lane(cause, kind))
        if event in _OPENS:
            lane.close(time_s)
        else:
            lane.open(time_s, None if pd.isna(cell) else int(cell), run_s)
    for miss in result.summary.get("near_misses") or []:
        found.setdefault(("trip", miss["cause"]), Lane(miss["cause"])).near_misses.append(miss)
    return sorted(found.values(), key=lambda lane: lane.is_protection)


def off_spans(result: Result, fet: str) -> list[Span]:
    """Return the spans in which the FET in that column of the trace was off."""
    time_s = np.append(result.trace["time_s"].to_numpy(), run_span(result)[1])
    edges = time_s[np.flatnonzero(np.diff(result.trace[fet].to_numpy(), prepend=1, append=1))].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def row_before(result: Result, times_s: Any) -> Any:
    """Return the row that shows what led to an event: the first of its instant, or the last before it."""
    time_s = result.trace["time_s"].to_numpy()
    # In stored results, an event's time may differ from its row's in the last bit.
    earliest, latest = np.nextafter(times_s, -np.inf), np.nextafter(times_s, np.inf)
    first = np.searchsorted(time_s, earliest, "left")
    return np.maximum(0, np.minimum(first, np.searchsorted(time_s, latest, "right") - 1))


def scenario_table(summary: Mapping[str, Any], name: str) -> Any:
    """Return one of the scenario's tables, or lists of tables. It is empty if the run had none."""
    return (summary.get("scenario") or {}).get(name) or {}


def protections(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the board's levels and delays, by cause."""
    return (summary.get("board") or {}).get("protections") or {}


def filter_s(summary: Mapping[str, Any], cause: str) -> float:
    """Return the time constant of the filter before a cause's pin."""
    return float(scenario_table(summary, "protection").get(FILTER_KEYS.get(cause), 0.0))


def has_thermistor(summary: RunSummary) -> bool:
    return any(protection.get("unit") == "°C" for protection in protections(summary).values())
