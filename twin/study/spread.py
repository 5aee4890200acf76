"""What differs from one board to the next, and by how much."""

from typing import Any

from twin.protection.board import Board
from twin.protection.quantities import Limits
from twin.scenario.scenario import Scenario

SENSE, FET, RVTH, R2 = (f"protection.{key}_ohm" for key in ("sense", "fet", "rvth", "r2"))


def chip_limits(scenario: Scenario, board: Board) -> dict[str, Limits]:
    """By key in `protection.values`. What the scenario fixes there stays fixed."""
    if not scenario.tolerance.ic:
        return {}
    return {name: limits for name, limits in board.tolerances().items() if name not in board.settings.values}


def component_limits(scenario: Scenario, board: Board) -> dict[str, Limits]:
    """By scenario key."""
    tolerance, settings = scenario.tolerance, board.settings
    components = {
        SENSE: (settings.sense_ohm, tolerance.sense_percent),
        FET: (settings.fet_ohm, tolerance.fet_percent),
        RVTH: (settings.rvth_ohm, tolerance.resistor_percent),
        R2: (settings.r2_ohm, tolerance.resistor_percent),
        **{
            capacitor_key(pin): (value_uF, tolerance.capacitor_percent)
            for pin, value_uF in (settings.capacitors_uF or {}).items()
        },
    }
    return {key: around(value, percent) for key, (value, percent) in components.items() if value and percent}


def pins_respelled(board: Board) -> dict[str, Any]:
    """The change to make before any to a capacitor: a pin in another letter case would override it."""
    return {"protection.capacitors_uF": board.settings.capacitors_uF}


def capacitor_key(pin: str) -> str:
    return f"protection.capacitors_uF.{pin}"


def around(value: float, percent: float) -> Limits:
    return Limits(round(value * (1 - percent / 100), 15), value, round(value * (1 + percent / 100), 15))
