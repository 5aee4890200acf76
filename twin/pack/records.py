"""The pack's memory, as NumPy records that both Python and compiled code can read.

A *node* is a set of identical parallel cells, simulated once. A *group* is a series position's nodes.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from twin.kernel.kernel import Lanes
from twin.protection.pins import Pin

# Numba reads a record's fields as attributes, which a type checker cannot follow.
Record = Any
Records = Any


def _record(floats: str, integers: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = ((floats, "f8"), (integers, "i8"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


class Signal(IntEnum):
    """What a run can wait for besides the IC's pins, which come first in the same array."""

    SOC = len(Pin)
    STACK_V = len(Pin) + 1  # NaN during inrush
    LOAD_V = len(Pin) + 2  # at the load port while the DFET is on, otherwise infinite
    CHARGER_V = len(Pin) + 3
    CHARGER_A = len(Pin) + 4  # what the charger gives while the CFET is on, otherwise infinite
    ELECTROLYTE = len(Pin) + 5
    SURFACE_MIN = len(Pin) + 6
    SURFACE_MAX = len(Pin) + 7
    HOTTEST_DEGC = len(Pin) + 8
    COLDEST_DEGC = len(Pin) + 9
    ANODE_V = len(Pin) + 10
    CELL_MAX_A = len(Pin) + 11
    CELL_MIN_A = len(Pin) + 12
    FET_DEGC = len(Pin) + 13
    UNMET_W = len(Pin) + 14  # asked of the pack beyond what it can deliver
    # For the margins: the pin's value in one state, and NaN in any other.
    SHUNT_V = len(Pin) + 15
    NTC_CHARGE_DEGC = len(Pin) + 16
    NTC_DISCHARGE_DEGC = len(Pin) + 17


SIGNALS = len(Pin) + len(Signal)


class Control(IntEnum):
    """What a plug's profile sets."""

    NOTHING = 0
    CURRENT = 1
    POWER = 2
    RESISTANCE = 3


class PortCode(IntEnum):
    COMMON = 0
    SPLIT_NEGATIVE = 1
    SPLIT_POSITIVE = 2


# What the pack is made of. Faults and the IC change some of it between steps.

NODE = _record("count capacity_factor capacity_As added_ohm", "position", "connected")
POSITION = _record("supply_A leak_S capacity_As spread_W_per_K", "first_node end_node section")
BOARD = _record(
    "sense_ohm fet_ohm fet_tempco_per_K diode_V pull_down_S pull_up_S pull_down_vmon2_S short_S"
    " discharge_detect_V ntc_stuck_degC open_tap",
    "port",
    "charge_fet discharge_fet",
)
CELLS = _record(
    "heat_capacity_J_per_K self_discharge_per_s ambient_K ntc_lag_s one_c_A",
    "parallel ntc_position",
    "isothermal",
)
PLUG = _record(
    "emf_V off_ohm clamp_V limit_A regen_limit_A fold_V wiring_ohm wiring_H capacitance_F",
    "kind origin_ns row edge_ns",
    "on_charger_port detaches paused linear",
)

# The pack at one instant.

CELL = _record("current_A guess_A drift_A_per_s emf_V ohm soc temperature_K warming_K_per_s heat_W")
GROUP = _record("emf_V ohm voltage_V drain_A soc heat_W")
PATH = _record(
    "demand current_A drift_A_per_s gain stack_V supply_V middle_V load_V charger_V plug_A"
    " pull_down_A pull_up_A fet_W diode_W refused_W unmet_W wire_A inductor_V capacitor_V capacitor_A"
    " fet_K fet_warming_K_per_s ntc_K heat_W cooled_J"
)

# What a run adds up.

TOTALS = _record(
    "discharged_As charged_As discharged_J charged_J standby_As self_discharge_As"
    " refused_J diode_J heat_J cooled_J"
)
PEAK = _record("value ntc_K", "time_ns position")
CLOCK = _record(
    "step_s edge_step_s",
    "now_ns interval_ns next_row_ns rows wanted_rows attempts edges",
    "stale marked after_edge",
)


class Point(NamedTuple):
    cells: Records  # per node
    groups: Records
    path: Records  # just one
    rise_K: Records  # above ambient: each group's mean, the enclosure, the FETs
    signals: Records
    owners: Records  # the position, from 1, that gives each signal its value


class Modes(NamedTuple):
    """The thermal network, diagonalised."""

    rates_per_s: Records
    from_rise: Records
    from_heat: Records
    to_rise: Records
    to_cooling: Records
    work: Records


class Parts(NamedTuple):
    nodes: Records
    positions: Records
    board: Records  # just one, like `cells` and `plug`
    cells: Records
    plug: Records
    modes: Modes


class Samples(NamedTuple):
    """A profile. It repeats for ever; a constant is two rows far apart."""

    time_ns: Records
    values: Records
    ambient_K: Records  # empty where the profile has none


class TraceRows(NamedTuple):
    """Trace rows that Python has not collected yet."""

    time_ns: Records
    marked: Records  # beside an event
    values: Records
    probes: Records  # room for the rows that others are interpolated from


class Memory(NamedTuple):
    parts: Parts
    clock: Records
    now: Point
    trial: Point
    lanes: Lanes
    # A second look at the same step, for the trace. It shares `lanes.state`.
    probe: Point
    probe_lanes: Lanes
    low: Records
    high: Records
    bracket: Records
    totals: Records
    lowest: Records  # a PEAK for each signal
    highest: Records
    rows: TraceRows
