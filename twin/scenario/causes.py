"""Why an IC trips, which FET each cause usually holds off, and the groups of causes."""

from collections.abc import Mapping
from typing import Any, Literal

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

# The key of [protection] that gives the filter before each cause's pin.
FILTER_KEYS = {
    **dict.fromkeys(CURRENTS, "sense_filter_s"),
    **dict.fromkeys(("overvoltage", "undervoltage", "zero_volt_inhibit"), "cell_filter_s"),
}

# The devices that can cut the pack off. They serve in [expect] and in studies beside the causes.
FUSE = "fuse"
CUTTING_DEVICES = (FUSE, "secondary", "thermal_cutoff")

# Groups serve in [expect] wherever a cause does.
FET_GROUPS = {"discharge_off": "discharge", "charge_off": "charge"}
GROUPS = ("overcurrent", *FET_GROUPS)

Protections = Mapping[str, Mapping[str, Any]]  # by cause, as a board describes them


def members(name: str, protections: Protections) -> tuple[str, ...]:
    """Return the causes that a cause or a group stands for, on a board with these protections."""
    if name == "overcurrent":
        return tuple(cause for cause in DISCHARGE_CURRENTS if cause in protections)
    if name not in FET_GROUPS:
        return (name,)
    cutting = [cause for cause, own in protections.items() if own["holds_off"] in (FET_GROUPS[name], "both")]
    # Power-down only follows a trip that has cut already.
    return (*(cause for cause in cutting if cause != "power_down"), *CUTTING_DEVICES)
