"""Current against time: when the board trips, what the loads drew, and what the fuse and the cells take."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.protection import tolerances
from twin.protection.quantities import Limits, at_corner
from twin.result.setup import Setup
from twin.scenario.causes import DISCHARGE_CURRENTS

Point = tuple[float, float]  # a current, and the longest time for which it was kept up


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
    """Return the discharge levels at a corner of `twin corners`. At "typ", they are the scenario's."""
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
    """Return the time to a trip after a step from rest to this current. It is infinite if none trips."""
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
    """Return the time in which this current melts a cold fuse."""
    if current_A <= fuse["rating_A"]:
        return math.inf
    return -fuse["melting_A2s"] / fuse["rating_A"] ** 2 * math.log1p(-((fuse["rating_A"] / current_A) ** 2))


def _cells(setup: Setup) -> dict[str, Any] | None:
    """Return the pack's continuous rating, or else the end of its cell's valid range."""
    pack, cell = setup.scenario.pack, setup.definition.settings
    # A node has a branch if a fault disconnects it.
    nodes = {node: count for node, count in setup.nodes.items() if not node.branch}
    positions = [node.position for node in nodes]
    if rated_A := pack.max_discharge_A or (cell.datasheet.max_discharge_A if cell.datasheet else None):
        return {"current_A": rated_A * float(np.bincount(positions, [*nodes.values()]).min()), "rated": True}
    if not cell.valid_range.discharge_A:
        return None
    sizes = np.bincount(positions, [count * node.capacity_factor for node, count in nodes.items()])
    return {"current_A": cell.valid_range.discharge_A * float(sizes.min()), "rated": False}
