"""Define every number that describes a part: what needs it, how corners move it, and what it may be."""

from typing import Literal, NamedTuple

from twin.errors import InputError
from twin.scenario.causes import CAUSES, CURRENTS, TEMPERATURES
from twin.scenario.value import Limits


class Quantity(NamedTuple):
    feature: str  # a part has the quantity if it has this feature
    allowed: tuple[float, float]
    early: Literal["min", "typ", "max"] = "typ"  # the limit that trips soonest
    default: float | None = None
    optional: bool = False  # the part may do without it


_CELL_V = (0.01, 10.0)
_SENSE_V = (1e-5, 10.0)
_CHARGE_V = (-10.0, -1e-5)
_PIN_V = (0.001, 100.0)
_DELAY_S = (1e-6, 1e4)
_DRAIN_A = (0.0, 0.01)

QUANTITIES = {
    "overvoltage_V": Quantity("overvoltage", _CELL_V, "min"),
    "overvoltage_release_V": Quantity("overvoltage", _CELL_V, "min"),
    "overvoltage_delay_s": Quantity("overvoltage", _DELAY_S, "min"),
    "undervoltage_V": Quantity("undervoltage", _CELL_V, "max"),
    "undervoltage_release_V": Quantity("undervoltage", _CELL_V, "max"),
    "undervoltage_delay_s": Quantity("undervoltage", _DELAY_S, "min"),
    "power_down_delay_s": Quantity("timed_power_down", _DELAY_S, "min"),
    "overcurrent_1_V": Quantity("overcurrent_1", _SENSE_V, "min"),
    "overcurrent_1_delay_s": Quantity("overcurrent_1", _DELAY_S, "min"),
    "overcurrent_2_V": Quantity("overcurrent_2", _SENSE_V, "min"),
    "overcurrent_2_delay_s": Quantity("overcurrent_2", _DELAY_S, "min"),
    "short_circuit_V": Quantity("short_circuit", _SENSE_V, "min"),
    "short_circuit_delay_s": Quantity("short_circuit", _DELAY_S, "min"),
    "charge_overcurrent_V": Quantity("charge_overcurrent", _CHARGE_V, "max"),
    "charge_overcurrent_delay_s": Quantity("charge_overcurrent", _DELAY_S, "min"),
    "open_wire_delay_factor": Quantity("open_wire", (0.001, 1000.0)),
    "temperature_period_s": Quantity("thermistor", _DELAY_S, "min"),
    **{f"{cause}_degC": Quantity(cause, (-60.0, 150.0)) for cause in TEMPERATURES},
    **{f"{cause}_hysteresis_K": Quantity(cause, (0.0, 50.0)) for cause in TEMPERATURES},
    **{
        f"{cause}_error_K": Quantity(cause, (-50.0, 50.0), "min" if "over" in cause else "max", 0.0)
        for cause in TEMPERATURES
    },
    **{
        f"{cause}_periods": Quantity(cause, (1, 100), default=2 if "discharge" in cause else 4)
        for cause in TEMPERATURES
    },
    "discharge_detect_V": Quantity("flags", _SENSE_V),
    "load_removed_V": Quantity("flags", _PIN_V),
    "load_present_V": Quantity("load_level", _PIN_V, default=0.35),
    "charger_removed_V": Quantity("sense_resistor", _PIN_V, default=0.1),
    "charger_removed_vmon2_V": Quantity("split_positive", _PIN_V, default=0.15),
    "wake_V": Quantity("power_down", _PIN_V),
    "charge_detect_V": Quantity("bypass", _CHARGE_V, default=-0.002),
    "bypass_end_factor": Quantity("bypass", (0.01, 1.0), default=0.9),
    "charger_present_V": Quantity("charger_level", _CHARGE_V, default=-0.3),
    "reset_V": Quantity("undervoltage", _PIN_V, "max"),
    "zero_volt_inhibit_V": Quantity("zero_volt_inhibit", _CELL_V, "max"),
    "charge_start_V": Quantity("charge_start", _PIN_V, "max"),
    "release_delay_s": Quantity("any", _DELAY_S, default=0.001),
    **{
        f"{cause}_release_delay_s": Quantity(
            "timed_power_down" if cause == "power_down" else cause, _DELAY_S, "min", optional=True
        )
        for cause in CAUSES
    },
    **{f"{cause}_retry_s": Quantity(cause, (1e-3, 1e4), "min", optional=True) for cause in CURRENTS},
    # The gate is at the lower of its drive and the supply less the drop. A low gate heats the FETs.
    "gate_drive_V": Quantity("any", _PIN_V, "max", default=12.0),
    "gate_drop_V": Quantity("any", (0.0, 10.0), default=0.0),
    "supply_delay_s": Quantity("any", _DELAY_S, default=0.02),
    "supply_A": Quantity("any", _DRAIN_A),
    "supply_asleep_A": Quantity("power_down", _DRAIN_A),
    "top_input_A": Quantity("any", _DRAIN_A, default=0.0),
}

# Datasheets give these release levels as a hysteresis, so they follow their trip levels.
RELEASES = {"overvoltage_V": "overvoltage_release_V", "undervoltage_V": "undervoltage_release_V"}
# Pairs of levels, the lower one first.
_ORDER = (
    # A release on the wrong side of its trip level would switch a FET for ever.
    ("undervoltage_V", "undervoltage_release_V"),
    ("overvoltage_release_V", "overvoltage_V"),
    ("undervoltage_V", "overvoltage_V"),
    # A faster trip at a lower current would leave the slower one without any use.
    ("overcurrent_1_V", "overcurrent_2_V"),
    ("overcurrent_2_V", "short_circuit_V"),
    ("overcurrent_1_V", "short_circuit_V"),
)


def at_corner(name: str, limits: Limits, corner: str) -> float:
    early = QUANTITIES[name].early
    if corner == "typ" or early == "typ":
        return limits.typ
    return limits.min if (corner == "early") == (early == "min") else limits.max


def check_range(name: str, value: float, key: str) -> None:
    low, high = QUANTITIES[name].allowed
    if not low <= value <= high:
        raise InputError(
            f"{value:g} cannot be used. Give a number from {low:g} to {high:g}, in the key's own unit.",
            key=key,
        )
    if name.endswith("_periods") and value != round(value):
        raise InputError(f"{value:g} cannot be used. Give a whole number.", key=key)


def check_order(values: dict[str, float], limits: dict[str, Limits], table: str) -> None:
    """Refuse levels out of order. As tolerances may overlap, a value within `limits` may count as typical."""

    def nominal(name: str) -> float:
        low, typ, high = limits[name]
        return typ if low <= values[name] <= high else values[name]

    for lower, upper in _ORDER:
        if lower not in values or upper not in values:
            continue
        if values[lower] > values[upper] and nominal(lower) > nominal(upper):
            raise InputError(
                f"{lower} ({values[lower]:g}) is above {upper} ({values[upper]:g}). Change one of them.",
                key=table,
            )


def release_within(trip: str, trip_V: float, release_V: float) -> float:
    """Limit a release level to its trip level. No chip has a hysteresis below zero."""
    return min(release_V, trip_V) if trip == "overvoltage_V" else max(release_V, trip_V)


def chip_values(limits: dict[str, Limits], corner: str, given: dict[str, float]) -> dict[str, float]:
    """Return the values at this corner, but for those `given`. A release level follows its trip level."""
    own = {name: at_corner(name, each, corner) for name, each in limits.items()}
    for name, value in given.items():
        check_range(name, value, f"protection.values.{name}")
    values = own | given
    releases = {trip: release for trip, release in RELEASES.items() if trip in values}
    for trip, release in releases.items():
        if release not in given:
            following_V = round(own[release] + values[trip] - own[trip], 12)
            values[release] = release_within(trip, values[trip], following_V)
    check_order(values, limits, "protection.values")
    for trip, release in releases.items():
        values[release] = release_within(trip, values[trip], values[release])
    return values
