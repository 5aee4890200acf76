"""Why an IC trips, and which FET each cause holds off."""

from typing import Literal

HOLDS_OFF: dict[str, Literal["charge", "discharge", "both"]] = {
    "overvoltage": "charge",
    "undervoltage": "discharge",
    "power_down": "discharge",
    "overcurrent_1": "discharge",
    "overcurrent_2": "discharge",
    "short_circuit": "discharge",
    "charge_overcurrent": "charge",
    "charge_overtemp": "charge",
    "charge_undertemp": "charge",
    "discharge_overtemp": "both",
    "discharge_undertemp": "both",
    "open_wire": "both",
    "zero_volt_inhibit": "charge",
}
CAUSES = tuple(HOLDS_OFF)

DISCHARGE_CURRENTS = ("overcurrent_1", "overcurrent_2", "short_circuit")
CURRENTS = (*DISCHARGE_CURRENTS, "charge_overcurrent")
TEMPERATURES = ("charge_overtemp", "charge_undertemp", "discharge_overtemp", "discharge_undertemp")
