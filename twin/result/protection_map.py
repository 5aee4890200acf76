"""Current against time: when the board trips, what the loads drew, and what the fuse and the cells take."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.clock import NS_PER_S, to_s
from twin.pack.records import Control
from twin.profile.process import Played
from twin.protection import tolerances
from twin.protection.quantities import Limits, at_corner
from twin.result.setup import Setup
from twin.scenario.causes import DISCHARGE_CURRENTS

Point = tuple[float, float]  # a current, and the longest time for which it was kept up
Wave = tuple[Floats, Floats]  # edges in seconds, and the current between each two

_LEVELS = np.geomspace(0.003, 1, 120)  # as shares of the peak


def protection_map(setup: Setup, loads: Sequence[Point] | None) -> dict[str, Any]:
    fuse = setup.scenario.fuse
    return {
        **{side: _corner(setup, side) for side in ("early", "typ", "late")},
        "fuse": fuse.model_dump() if fuse else None,
        "cells": _cells(setup),
        "loads": loads,
        "pwm": any(plan.step.pwm for plan in setup.plans),
    }


def _corner(setup: Setup, side: str) -> dict[str, Any]:
    """The discharge levels at a corner of `twin corners`. At "typ", the board is the scenario's own."""
    board, tolerance = setup.board, setup.scenario.tolerance
    chip, components = tolerances.chip_limits(tolerance, board), tolerances.component_limits(tolerance, board)
    components |= tolerances.filter_limits(tolerance, board)

    def factor(limits: Limits | None, own: float | None = None, early: str = "min") -> float:
        if limits is None or side == "typ":
            return 1.0
        return (limits.min if (side == "early") == (early == "min") else limits.max) / (own or limits.typ)

    shunt = factor(components.get(tolerances.SENSE if board.sense_ohm else tolerances.FET), early="max")
    levels = {}
    for cause in filter(board.thresholds.get, DISCHARGE_CURRENTS):
        level_V, delay = board.values[f"{cause}_V"], f"{cause}_delay_s"
        pin = board.part.file.capacitors.get(delay)
        own_s = at_corner(delay, board.part.limits[delay], board.settings.corner)
        capacitor = components.get(tolerances.capacitor_key(pin)) if pin else None
        levels[cause] = {
            "level_A": level_V * factor(chip.get(f"{cause}_V"), level_V) / (board.shunt_ohm * shunt),
            "delay_s": board.values[delay] * factor(chip.get(delay), own_s) * factor(capacitor),
            "timed_from": "overcurrent_1"
            if f"{cause}_timed_from_overcurrent_1" in board.part.features
            else cause,
        }
    filter_s = board.settings.sense_filter_s * factor(components.get(tolerances.FILTERS[0]))
    return {"levels": levels, "filter_s": filter_s}


def trip_time_s(corner: dict[str, Any], current_A: float) -> float:
    """After a step from rest to this current. Infinite if it trips no level."""
    levels = corner["levels"]
    passed_s = {
        cause: -corner["filter_s"] * math.log(1 - own["level_A"] / current_A)
        for cause, own in levels.items()
        if current_A > own["level_A"]
    }
    times_s = [
        max(time_s, passed_s.get(levels[cause]["timed_from"], math.inf) + levels[cause]["delay_s"])
        for cause, time_s in passed_s.items()
    ]
    return float(min(times_s, default=math.inf))


def melting_time_s(fuse: dict[str, float], current_A: float) -> float:
    """From cold."""
    if current_A <= fuse["rating_A"]:
        return math.inf
    return -fuse["melting_A2s"] / fuse["rating_A"] ** 2 * math.log1p(-((fuse["rating_A"] / current_A) ** 2))


def _cells(setup: Setup) -> dict[str, Any] | None:
    """The pack's continuous rating, or else the end of its cell's valid range."""
    pack, cell = setup.scenario.pack, setup.definition.settings
    if rated_A := pack.max_discharge_A or (cell.datasheet.max_discharge_A if cell.datasheet else None):
        return {"current_A": rated_A * pack.parallel, "rated": True}
    if not cell.valid_range.discharge_A:
        return None
    sizes: dict[int, float] = defaultdict(float)
    for node, count in setup.nodes.items():
        sizes[node.position] += count * node.capacity_factor
    return {"current_A": cell.valid_range.discharge_A * min(sizes.values()), "rated": False}


def load_envelope(
    setup: Setup, trace: pd.DataFrame, played: Sequence[Played], margins: dict[str, dict[str, Any]]
) -> list[Point] | None:
    """For each discharge current, the longest time for which the run drew that much without a break."""
    if not len(trace):
        return None
    time_s, current_A, voltage_V = (trace[name].to_numpy() for name in ("time_s", "current_A", "voltage_V"))
    flowed_A = np.minimum(current_A[:-1], current_A[1:])
    # The trace's rows are too far apart for a profile or for PWM, so those are taken from their own samples.
    sampled = [step for step in played if step.plan.profile or step.plan.step.pwm]
    between_rows_A = flowed_A.copy()
    for step in sampled:
        between_rows_A[slice(*time_s.searchsorted([to_s(step.start_ns), to_s(step.end_ns)]))] = 0
    for fault in setup.scenario.fault:
        if fault.kind == "external_short":
            rows = slice(*time_s.searchsorted([to_s(ns) for ns in fault.span_ns]))
            between_rows_A[rows] = flowed_A[rows]
    points = list(_longest((time_s, between_rows_A)))
    # Of the repeats of one step, the longest stands for all.
    for step in {id(s.plan): s for s in sorted(sampled, key=lambda s: s.end_ns - s.start_ns)}.values():
        edges_s, asked_A = _as_sampled(step, (time_s, voltage_V))
        if pwm := step.plan.step.pwm:
            points.append((float(asked_A.max(initial=0)), min(pwm.duty / pwm.frequency_Hz, np.ptp(edges_s))))
            asked_A = asked_A * pwm.duty
        points += _longest((edges_s, asked_A))
    if not setup.board.settings.sense_filter_s:
        # The IC's timers have seen even an inrush that fell between two rows.
        timed = [margins[cause] for cause in DISCHARGE_CURRENTS if cause in margins]
        points += [(m["level"], m["delay_used"] * m["delay_s"]) for m in timed]
    return _outermost(points)


def _as_sampled(step: Played, voltage: Wave) -> Wave:
    """Two passes of a step's load, and any more at its least value."""
    load = step.plan.connection.load
    times_s, values = load.samples.time_ns / NS_PER_S, load.samples.values
    held = (values[:-1] + values[1:]) / 2 if load.linear else values[:-1]
    cuts_s = [to_s(time_ns) for time_ns in step.cut_ns]
    start_s, end_s = to_s(step.origin_ns), to_s(max(step.end_ns, step.origin_ns))
    starts_s = start_s + np.concatenate([times_s[:-1], times_s[-1] + times_s])
    held = np.concatenate([held, held, [held.min()]])
    edges_s = np.union1d(starts_s, [*cuts_s, end_s])
    edges_s = edges_s[(edges_s >= start_s) & (edges_s <= end_s)]
    asked, stack_V = held[starts_s.searchsorted(edges_s[:-1], "right") - 1], np.interp(edges_s[:-1], *voltage)
    if load.kind == Control.POWER:
        asked = asked / np.maximum(stack_V, 0.1)
    elif load.kind == Control.RESISTANCE:
        asked = (stack_V - load.emf_V) / (asked + load.wiring_ohm)
    is_cut = np.searchsorted(cuts_s, edges_s[:-1], "right") % 2 == 1
    return edges_s, np.where(is_cut, 0.0, np.minimum(asked, load.limit_A))


def _longest(wave: Wave) -> Iterator[Point]:
    edges_s, current_A = wave
    lasts = np.diff(edges_s) > 0
    edges_s, current_A = np.append(edges_s[:-1][lasts], edges_s[-1:]), current_A[lasts]
    peak_A = current_A.max(initial=0)
    reached_A = 0.0
    for level_A in _LEVELS * peak_A:
        if level_A <= reached_A:
            continue
        starts, ends = (
            np.flatnonzero(np.diff(current_A >= level_A, prepend=False, append=False)).reshape(-1, 2).T
        )
        best = (edges_s[ends] - edges_s[starts]).argmax()
        reached_A = float(current_A[starts[best] : ends[best]].min())
        yield reached_A, float(edges_s[ends[best]] - edges_s[starts[best]])


def _outermost(points: Sequence[Point]) -> list[Point]:
    """Those that no other passes in both current and time, the highest current first."""
    kept: list[Point] = []
    for current_A, time_s in sorted(points, reverse=True):
        if current_A > 0 and time_s > (kept[-1][1] if kept else 0):
            kept.append((current_A, float(time_s)))
    return kept
