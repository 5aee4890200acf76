"""What a log's row stands for: the current that flows, and a load and a charger that would make it flow."""

from typing import Any, NamedTuple

from twin.arrays import Floats, Ints
from twin.kernel.pieces import compiled
from twin.logs.ports import BOTH, CHARGER, LOAD, OPEN
from twin.pack.solver.circuit import on_resistance_ohm
from twin.pack.solver.records import Control, Record

# How far above the stack a charger sits while it is blocked. A log does not tell.
BLOCKED_CHARGER_V = 1.0
# Well above what the circuit counts as no current.
_LEAST_PUSH_A = 1e-6


class LogRows(NamedTuple):
    """Each row holds until the next. The last one marks the end."""

    time_ns: Ints
    asked_A: Floats
    cells_V: Floats  # a column per series position
    ntc_degC: Floats
    port: Ints
    dead_band_A: float


def gated_A(asked_A: Any, port: Any, split: bool, charge_fet: Any, discharge_fet: Any) -> Any:
    """Return the logged current where the FETs let it through, for one row or for arrays of them."""
    takes_charge = charge_fet | (split & (port == LOAD))
    passes = ((asked_A > 0) & discharge_fet) | ((asked_A < 0) & takes_charge)
    return asked_A * passes + 0.0  # not −0


row_gated_A = compiled(gated_A)


@compiled
def plug_in(
    board: Record,
    load: Record,
    charger: Record,
    path: Record,
    port: int,
    asked_A: float,
    current_A: float,
    dead_band_A: float,
    stack_V: float,
) -> float:
    """Set up both devices, where `current_A` of `asked_A` flows. Returns the voltage to solve with."""
    drop_V = abs(current_A) * (board.sense_ohm + 2 * on_resistance_ohm(board, path)) + board.diode_V
    # A measured current flows even where the logged voltage is too low to drive it through the board.
    emf_V = max(stack_V, 2 * drop_V) if current_A > 0 else stack_V
    blocked = not board.charge_fet and current_A >= 0
    load.clamp_V = charger.clamp_V = emf_V + BLOCKED_CHARGER_V + (0.0 if blocked else drop_V)

    if board.charge_fet and board.discharge_fet:
        charging = current_A < 0 and port != LOAD
        _connect(load, charger, path, not charging, current_A, current_A if charging else 0.0)
        return emf_V

    # A source holds its terminal against the IC's resistors, however little the log shows of it.
    pulls_S = board.pull_down_S + board.pull_up_S + board.pull_down_vmon2_S
    push_A = _LEAST_PUSH_A + pulls_S * abs(load.clamp_V)
    given_A = min(current_A, 0.0) - push_A
    # Inside the dead band the port's name tells more than the current's sign.
    if port == OPEN:
        _connect(load, charger, path, False, 0.0, 0.0)
    elif port == LOAD and asked_A < -dead_band_A:
        _connect(load, charger, path, True, given_A, 0.0)
    elif port in (CHARGER, BOTH) and asked_A <= dead_band_A:
        _connect(load, charger, path, port == BOTH, 0.0, given_A)
    elif port == BOTH:
        _connect(load, charger, path, True, asked_A + push_A, given_A)
    else:
        _connect(load, charger, path, True, max(asked_A, 0.0), 0.0)
    return emf_V


@compiled
def _connect(
    load: Record, charger: Record, path: Record, loaded: bool, load_A: float, offer_A: float
) -> None:
    load.kind = Control.CURRENT.value if loaded else Control.NOTHING.value
    charger.kind = Control.CURRENT.value if offer_A < 0 else Control.NOTHING.value
    path.load_setpoint, path.charger_setpoint = load_A if loaded else 0.0, offer_A
