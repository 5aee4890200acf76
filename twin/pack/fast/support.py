"""What each fast path is known to be right with: devices by their key, and faults by their kind.

While anything else is in force, that path is off. So new physics is played in full until it is listed here.
"""

# These change nothing between two events.
_STILL = frozenset(
    {
        *("open_wire", "cell_disconnected", "thermistor_open", "thermistor_short", "thermistor_detached"),
        *("fet_stuck_on", "fet_stuck_off", "sense_short", "sense_open", "ic_dead"),
        *("secondary_dead", "fuse_bridged", "charger_overvoltage", "charger_reversed"),
    }
)
# The balancer only until it is "bleeding", and the FETs only as plain resistors.
STRIDES = _STILL | {"fets", "fuse", "balancer", "secondary", "thermal_cutoff"}
PWM = DOUBLE_LAYER = STRIDES | {
    *("bleeding", "heating", "junction", "gate", "ntc_at_fets", "sense_resistor"),
    *("cell_leak", "external_short", "capacitor_open", "capacitor_short", "loose_tap"),
}
