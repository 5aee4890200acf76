"""A run that starts from a point of a life: its season, and warnings on what the point replaces."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

from twin import words
from twin.notice import Notice, warning
from twin.pack.assembly import Start
from twin.scenario.life import YEAR_DAYS
from twin.scenario.scenario import Scenario
from twin.start.last_state import source_state

_FAR_K = 5.0


def season_offset_K(scenario: Scenario, season_day: float) -> float:
    """Return what the season adds to the ambient. Day 0 is in spring."""
    return (scenario.life.season_K if scenario.life else 0.0) * math.sin(2 * math.pi * season_day / YEAR_DAYS)


def with_offset(scenario: Scenario, offset_K: float) -> Scenario:
    """Add this to every ambient in place of `life.season_K`, so that it is never added twice."""
    ambients = {f"step.{n}.ambient_degC": step.ambient_degC for n, step in enumerate(scenario.step, start=1)}
    # Otherwise the pack starts in the air of its first step.
    if "ambient_degC" in scenario.thermal.model_fields_set or ambients.get("step.1.ambient_degC") is None:
        ambients["thermal.ambient_degC"] = scenario.thermal.ambient_degC
    changes: dict[str, Any] = {key: degC + offset_K for key, degC in ambients.items() if degC is not None}
    if scenario.thermal.isothermal:
        changes["thermal.initial_degC"] = None
    return scenario.changed(changes | {"life.season_K": None})


def in_season(scenario: Scenario) -> Scenario:
    """Return the scenario as on the day of the point in `pack.start_from`, which has been read."""
    offset_K = _offset_K(scenario)
    return with_offset(scenario, offset_K) if offset_K is not None and scenario.pack.start_from else scenario


def _offset_K(scenario: Scenario) -> float | None:
    state = source_state(scenario.pack)
    if not (state and state.season_day is not None and scenario.life and scenario.life.season_K):
        return None
    return season_offset_K(scenario, state.season_day)


def point_warnings(given: Scenario, ambient_degC: float, start: Start) -> Iterator[Notice]:
    """Warn of what a point replaces. The run begins with `ambient_degC` and `start`."""
    state = source_state(given.pack)
    if not (state and state.is_point):
        return
    if abs(offset_K := _offset_K(given) or 0.0) >= 0.05:
        season = f"On the point's day, life.season_K changes every ambient by {offset_K:+.1f} K"
        yield warning(
            "point_season",
            f"{season}. This run includes that."
            if given.pack.start_from
            else f"{season}. pack.wear_from leaves that out: use pack.start_from to include it.",
        )
    if given.pack.wear_from:
        return
    yield from on_the_charge(given)
    cells_degC, point_degC = (statistics.mean(own.cells_degC) for own in (start, state.start))
    if given.thermal.initial_degC is None and abs(cells_degC - ambient_degC) > _FAR_K:
        yield warning(
            "point_temperature",
            f"The cells start at the point's {cells_degC:.0f} °C, and the ambient is {ambient_degC:.0f} °C. "
            "Use pack.wear_from to start the worn pack at the ambient.",
        )
    elif given.thermal.initial_degC is not None and abs(cells_degC - point_degC) > _FAR_K:
        yield warning(
            "point_temperature_replaced",
            f"The cells start at {cells_degC:.0f} °C, not at the point's {point_degC:.0f} °C. Remove "
            "thermal.initial_degC to continue the life exactly.",
        )


def on_the_charge(given: Scenario) -> Iterator[Notice]:
    state = source_state(given.pack)
    if state and state.is_point and given.pack.start_from and given.charge_replaced:
        yield warning(
            "point_charge",
            f"The pack starts at the point's {words.percent(statistics.mean(state.start.socs), 0)} SOC, not "
            "at the scenario's own starting charge. Use pack.wear_from to keep that charge.",
        )
