"""Find the level, release level and delay of each protection on a board."""

import math
from typing import NamedTuple

from twin.clock import to_ns
from twin.protection.pins import Pin
from twin.protection.thermistor import Network
from twin.scenario.causes import CURRENTS, TEMPERATURES
from twin.scenario.protection import ProtectionSettings


class Threshold(NamedTuple):
    """A protection trips when `pin` has been past `level` for `delay_ns`."""

    pin: Pin
    rising: bool
    level: float
    release: float | None  # on the same pin; None where another pin releases
    delay_ns: int
    period_ns: int = 0  # between readings; 0 for a pin that is watched all the time


def thresholds(
    values: dict[str, float], settings: ProtectionSettings, network: Network
) -> dict[str, Threshold]:
    """Return the thresholds by cause. Power-down has no level, and so is not among them."""
    found = {}
    for cause, pin in (("overvoltage", Pin.CELL_MAX_V), ("undervoltage", Pin.CELL_MIN_V)):
        if f"{cause}_V" in values:
            level, release, delay_s = (values[f"{cause}_{name}"] for name in ("V", "release_V", "delay_s"))
            found[cause] = Threshold(pin, pin == Pin.CELL_MAX_V, level, release, _ns(delay_s))
    for cause in CURRENTS:
        if f"{cause}_V" in values:
            level = values[f"{cause}_V"]
            found[cause] = Threshold(Pin.VCS_V, level > 0, level, None, _ns(values[f"{cause}_delay_s"]))
    for cause in TEMPERATURES:
        if f"{cause}_degC" in values:
            found[cause] = _temperature(cause, values, settings, network)
    if "open_wire_delay_factor" in values:
        delay_s = values["open_wire_delay_factor"] * values["overvoltage_delay_s"]
        found["open_wire"] = Threshold(Pin.OPEN_TAP, True, 0.5, 0.5, _ns(delay_s))
    for name, pin in (("zero_volt_inhibit_V", Pin.CELL_MIN_V), ("charge_start_V", Pin.SUPPLY_V)):
        if name in values:
            level = values[name]
            found["zero_volt_inhibit"] = Threshold(pin, False, level, level, _ns(values["supply_delay_s"]))
    return found


def _ns(delay_s: float) -> int:
    return max(1, to_ns(delay_s))


def _temperature(
    cause: str, values: dict[str, float], settings: ProtectionSettings, network: Network
) -> Threshold:
    hot = cause.endswith("overtemp")
    trip_degC = values[f"{cause}_degC"]
    release_degC = trip_degC - math.copysign(values[f"{cause}_hysteresis_K"], 1 if hot else -1)
    rvth_ohm = settings.rvth_ohm or network.reference_rvth_ohm
    level, release = (
        network.limit_degC(degC, rvth_ohm, settings.r2_ohm) + values[f"{cause}_error_K"]
        for degC in (trip_degC, release_degC)
    )
    period_ns = _ns(values["temperature_period_s"])
    periods = round(values[f"{cause}_periods"])
    return Threshold(Pin.NTC_DEGC, hot, level, release, periods * period_ns, period_ns)
