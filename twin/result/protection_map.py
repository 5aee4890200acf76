"""Current against time: when the board trips, what the loads drew, and what the fuse and the cells take."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.pack.devices.fuse_curve import Heat, heats_of
from twin.protection import tolerances
from twin.protection.quantities import at_corner
from twin.result.setup import Setup
from twin.scenario.causes import DISCHARGE_CURRENTS
from twin.scenario.devices import FuseSettings
from twin.scenario.value import Limits

Point = tuple[float, float]  # a current, and the longest time for which it was kept up


def protection_map(setup: Setup, loads: Sequence[Point] | None) -> dict[str, Any]:
    fuse = setup.scenario.fuse
    if fuse and fuse.rating_V and fuse.rating_V < setup.rating.full_V:
        fuse = None  # it may not stop any current
    return {
        **{side: _corner(setup, side) for side in ("early", "typ", "late")},
        "fuse": fuse.model_dump(exclude_defaults=True) if fuse else None,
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

    shunt = factor(components.get(tolerances.shunt_key(board)), early="max")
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


def fuse_heats(fuse: dict[str, Any], side: str) -> list[Heat]:
    """Return the heats of a map's fuse at a corner."""
    settings = FuseSettings(**fuse)
    return heats_of(settings, settings.at(side)["lateness"])


def always_cut_A(own: dict[str, Any]) -> float:
    """Return the current above which a map's late board or late fuse cuts off in the end."""
    cuts_A = [level["level_A"] for level in own["late"]["levels"].values()]
    if fuse := own["fuse"]:
        cuts_A.append(round(min(heat.carried for heat in fuse_heats(fuse, "late")), 6) * fuse["rating_A"])
    return float(min(cuts_A, default=math.inf))


def _cells(setup: Setup) -> dict[str, Any] | None:
    """Return the pack's continuous rating, or else the end of its cell's valid range."""
    pack, cell = setup.scenario.pack, setup.definition.settings
    lost = {(f.position, f.branch) for f in setup.scenario.fault if f.kind == "cell_disconnected"}
    nodes = {
        node: count for node, count in setup.nodes.items() if (node.position + 1, node.branch) not in lost
    }
    positions = [node.position for node in nodes]
    if rated_A := pack.max_discharge_A or (cell.datasheet.max_discharge_A if cell.datasheet else None):
        return {"current_A": rated_A * float(np.bincount(positions, [*nodes.values()]).min()), "rated": True}
    if not cell.valid_range.discharge_A:
        return None
    sizes = np.bincount(positions, [count * node.capacity_factor for node, count in nodes.items()])
    return {"current_A": cell.valid_range.discharge_A * float(sizes.min()), "rated": False}
