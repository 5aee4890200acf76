"""Find what differs from one board to the next, and by how much."""

from typing import Any

from twin.protection.board import Board
from twin.protection.quantities import RELEASES, release_within
from twin.scenario.devices import DeviceSettings
from twin.scenario.protection import LONGEST_FILTER_S
from twin.scenario.scenario import Scenario
from twin.scenario.tolerance import ToleranceSettings
from twin.scenario.value import Limits

SENSE, FET, RVTH, R2 = (f"protection.{key}_ohm" for key in ("sense", "fet", "rvth", "r2"))
FET_FACTOR = "protection.fet_ohm_factor"
FILTERS = ("protection.sense_filter_s", "protection.cell_filter_s")


def chip_limits(tolerance: ToleranceSettings, board: Board) -> dict[str, Limits]:
    """Return the chip's limits by key in `protection.values`. What the scenario fixes there stays fixed."""
    if not tolerance.ic:
        return {}
    fixed = board.settings.values
    chip = {name: limits for name, limits in board.tolerances().items() if name not in fixed}
    if not board.settings.fet_ohm_by_gate_V:
        chip.pop("gate_drive_V", None)
    for trip, release in RELEASES.items():
        if trip in fixed and release in chip:
            # It goes along with its trip level, and varies there.
            shift_V = fixed[trip] - board.part.limits[trip].typ
            moved_V = (round(limit_V + shift_V, 12) for limit_V in chip[release])
            chip[release] = Limits(*(release_within(trip, fixed[trip], limit_V) for limit_V in moved_V))
    return chip


def component_limits(tolerance: ToleranceSettings, board: Board) -> dict[str, Limits]:
    """Return the limits of the resistors, FETs and capacitors, by scenario key."""
    settings = board.settings
    components = {
        SENSE: (settings.sense_ohm, tolerance.sense_percent),
        fet_key(board): (
            settings.fet_ohm_factor if settings.fet_ohm_by_gate_V else settings.fet_ohm,
            tolerance.fet_percent,
        ),
        RVTH: (settings.rvth_ohm, tolerance.resistor_percent),
        R2: (settings.r2_ohm, tolerance.resistor_percent),
        **{
            capacitor_key(pin): (value_uF, tolerance.capacitor_percent)
            for pin, value_uF in (settings.capacitors_uF or {}).items()
        },
    }
    return {key: around(value, percent) for key, (value, percent) in components.items() if value and percent}


def device_values(scenario: Scenario, side: str) -> dict[str, float]:
    """Return what varies in the devices' tables, by scenario key, at the corner early, typ or late."""
    values: dict[str, float] = {}
    for table, own in scenario:
        if isinstance(own, DeviceSettings):
            early, late = own.at("early"), own.at("late")
            values |= {
                f"{table}.{key}": value for key, value in own.at(side).items() if early[key] != late[key]
            }
    return values


def device_limits(scenario: Scenario) -> dict[str, Limits]:
    sides = [device_values(scenario, side) for side in ("early", "typ", "late")]
    return {key: Limits(*sorted(values[key] for values in sides)) for key in sides[0]}


def filter_limits(tolerance: ToleranceSettings, board: Board) -> dict[str, Limits]:
    """Return the filters' limits by scenario key. A time constant has the tolerances of both R and C."""
    factors = filter_factors(tolerance)
    given_s = zip(FILTERS, (board.settings.sense_filter_s, board.settings.cell_filter_s), strict=True)
    return {
        key: Limits(
            *(min(round(time_s * r * c, 15), LONGEST_FILTER_S) for r, c in zip(*factors, strict=True))
        )
        for key, time_s in given_s
        if time_s and (tolerance.resistor_percent or tolerance.capacitor_percent)
    }


def filter_factors(tolerance: ToleranceSettings) -> tuple[Limits, Limits]:
    """Return the limits of a filter's resistor and of its capacitor, as factors."""
    return around(1.0, tolerance.resistor_percent), around(1.0, tolerance.capacitor_percent)


def pins_respelled(board: Board) -> dict[str, Any]:
    """Return the change to make before any to a capacitor: a pin in another letter case would override it."""
    return {"protection.capacitors_uF": board.settings.capacitors_uF}


def fet_key(board: Board) -> str:
    """Return the key by which a study changes the FETs' resistance."""
    return FET_FACTOR if board.settings.fet_ohm_by_gate_V else FET


def shunt_key(board: Board) -> str:
    return SENSE if board.sense_ohm else fet_key(board)


def capacitor_key(pin: str) -> str:
    return f"protection.capacitors_uF.{pin}"


def around(value: float, percent: float) -> Limits:
    return Limits(round(value * (1 - percent / 100), 15), value, round(value * (1 + percent / 100), 15))
