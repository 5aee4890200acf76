"""What each fast path is known to be right with: devices by their key, and faults by their kind.

While anything else is in force, that path is off. So new physics is played in full until it is listed here.
"""

# These change nothing between two events.
_STILL = frozenset(
    {
        *("open_wire", "cell_disconnected", "thermistor_open", "thermistor_short"),
        *("fet_stuck_on", "charger_overvoltage", "charger_reversed"),
    }
)
STRIDES = _STILL | {"fuse", "balancer"}  # the balancer only until it is "bleeding"
PWM = DOUBLE_LAYER = STRIDES | {"bleeding", "cell_leak", "external_short"}
