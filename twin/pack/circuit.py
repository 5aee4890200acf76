"""The power path: stack, sense resistor, DFET, CFET, terminal.

It is a ladder of two nodes: the *middle*, between the FETs, and the *end*, past the CFET. A charger is on the
end. A load is on the end of a common port, and on the middle of a split one. A node's voltage is what a
device between it and the top of the stack would see. A split at C+ is the same loop with other pins.
"""

from twin.constants import ZERO_DEGC_K
from twin.kernel.jit import compiled
from twin.pack.plug import draw, is_detached, refused_W
from twin.pack.records import PortCode, Record

# A blocking FET leaks this little, which makes an undriven terminal read 0 V.
_BLOCKED_OHM = 1e13
_NO_CURRENT_A = 1e-9
# So short that an inductor's current and a capacitor's voltage stand still.
_INSTANT_S = 1e-13
# An inductance is left out where its own wiring settles it faster than this, and behind an open FET.
_FASTEST_S = 5e-8
_LEAST_LOOP_OHM = 0.02
_OPEN_OHM = 90.0  # under the smallest pull resistor, and far over any pack's resistance


@compiled
def solve_circuit(
    board: Record, plug: Record, emf_V: float, ohm: float, before: Record, path: Record, step_s: float
) -> None:
    """Fill in `path`, `step_s` after `before`, for a stack that is `emf_V` behind `ohm`."""
    # Each off FET either blocks or conducts through its diode. One combination agrees with itself.
    # Only a current that an inductance keeps up can make it two, so its diodes are tried first.
    first = (before.current_A < 0) + 2 * (before.current_A > 0) if plug.wiring_H else 0
    # Where that current ends inside the step it can be none, and the FETs block.
    for turn in range(5):
        diodes = first ^ turn if turn < 4 else 0
        discharge_diode, charge_diode = diodes & 1 != 0, diodes & 2 != 0
        if (discharge_diode and board.discharge_fet) or (charge_diode and board.charge_fet):
            continue
        if _solve_ladder(board, plug, emf_V, ohm, before, path, step_s, discharge_diode, charge_diode):
            return


@compiled
def _solve_ladder(
    board: Record,
    plug: Record,
    emf_V: float,
    ohm: float,
    before: Record,
    path: Record,
    step_s: float,
    discharge_diode: bool,
    charge_diode: bool,
) -> bool:
    on_ohm = board.fet_ohm * max(0.2, 1 + board.fet_tempco_per_K * (path.fet_K - ZERO_DEGC_K - 25))
    dfet_ohm = on_ohm if board.discharge_fet else 0.0 if discharge_diode else _BLOCKED_OHM
    cfet_ohm = on_ohm if board.charge_fet else 0.0 if charge_diode else _BLOCKED_OHM
    cfet_V = board.diode_V if charge_diode else 0.0
    source_V = emf_V + (board.diode_V if discharge_diode else 0.0)

    # A resistor from a node to a fixed potential draws S × (the node's voltage) − A.
    above_supply_V = before.stack_V - before.supply_V
    load_S, load_A = board.short_S + board.pull_down_S, board.pull_down_S * emf_V
    up_S, up_A = board.pull_up_S, board.pull_up_S * above_supply_V
    if board.port == PortCode.COMMON.value:
        middle_S, middle_A, end_S, end_A = 0.0, 0.0, load_S + up_S, load_A + up_A
    elif board.port == PortCode.SPLIT_NEGATIVE.value:
        middle_S, middle_A, end_S, end_A = load_S, load_A, up_S, up_A
    else:
        middle_S, middle_A, end_S, end_A = load_S + up_S, load_A + up_A, board.pull_down_vmon2_S, 0.0

    middle_V, middle_ohm = _shunted(source_V, ohm + board.sense_ohm + dfet_ohm, middle_S, middle_A)
    if board.port == PortCode.COMMON.value or plug.on_charger_port:
        end_V, end_ohm = _shunted(middle_V - cfet_V, middle_ohm + cfet_ohm, end_S, end_A)
        plug_A = _feed(board, plug, end_V, end_ohm, before, path, step_s)
        end_V -= end_ohm * plug_A
        cfet_A = plug_A + end_S * end_V - end_A
        middle_V -= middle_ohm * cfet_A
        dfet_A = cfet_A + middle_S * middle_V - middle_A
    else:
        beyond_S, beyond_A = end_S / (1 + cfet_ohm * end_S), (end_A + end_S * cfet_V) / (1 + cfet_ohm * end_S)
        middle_V, middle_ohm = _shunted(middle_V, middle_ohm, beyond_S, beyond_A)
        plug_A = _feed(board, plug, middle_V, middle_ohm, before, path, step_s)
        middle_V -= middle_ohm * plug_A
        cfet_A = beyond_S * middle_V - beyond_A
        end_V = middle_V - cfet_V - cfet_ohm * cfet_A
        dfet_A = plug_A + cfet_A + middle_S * middle_V - middle_A

    agrees = (
        dfet_A < 0 if discharge_diode else board.discharge_fet or middle_V - emf_V <= board.diode_V
    ) and (cfet_A > 0 if charge_diode else board.charge_fet or middle_V - end_V <= board.diode_V)
    dfet_A = 0.0 if dfet_ohm == _BLOCKED_OHM or abs(dfet_A) < _NO_CURRENT_A else dfet_A
    cfet_A = 0.0 if cfet_ohm == _BLOCKED_OHM else cfet_A
    path.current_A, path.plug_A, path.stack_V = dfet_A, plug_A, emf_V - ohm * dfet_A
    path.middle_V, path.charger_V = middle_V, end_V
    path.load_V = end_V if board.port == PortCode.COMMON.value else middle_V
    path.pull_down_A = board.pull_down_S * (emf_V - path.load_V)
    pulled_up_V = middle_V if board.port == PortCode.SPLIT_POSITIVE.value else end_V
    path.pull_up_A = board.pull_up_S * (pulled_up_V - above_supply_V)
    path.diode_W = board.diode_V * (abs(dfet_A) * discharge_diode + abs(cfet_A) * charge_diode)
    path.fet_W = path.diode_W + dfet_ohm * dfet_A**2 + cfet_ohm * cfet_A**2
    return bool(agrees)


@compiled
def _shunted(emf_V: float, ohm: float, shunt_S: float, shunt_A: float) -> tuple[float, float]:
    return (emf_V + ohm * shunt_A) / (1 + ohm * shunt_S), ohm / (1 + ohm * shunt_S)


@compiled
def _feed(
    board: Record, plug: Record, emf_V: float, ohm: float, before: Record, path: Record, step_s: float
) -> float:
    """The current into the plug's wires. Over one step its inductance and capacitance act as resistors."""
    ohm += _BLOCKED_OHM if is_detached(plug, path.demand) else plug.wiring_ohm
    loop_ohm = plug.wiring_ohm + _LEAST_LOOP_OHM
    henry = plug.wiring_H if ohm < _OPEN_OHM and plug.wiring_H > _FASTEST_S * loop_ohm else 0.0
    # The trapezoidal rule, shading into backward Euler for steps so long that it would ring.
    ratio = step_s / (2 * ohm * plug.capacitance_F + 4 * henry / ohm + _INSTANT_S)
    theta = 1.0 if step_s == 0 else 1 - 0.5 / (1 + ratio * ratio)
    per_s, carried = 1 / (theta * max(step_s, _INSTANT_S)), (1 - theta) / theta

    wire_ohm = ohm + henry * per_s
    # An open FET breaks the inductor's current at once.
    flows = (
        board.discharge_fet if before.wire_A > 0 else board.charge_fet or board.port != PortCode.COMMON.value
    )
    wire_V = emf_V + (henry * per_s * before.wire_A + carried * before.inductor_V if henry and flows else 0.0)
    capacitor_S = plug.capacitance_F * per_s
    held_A = capacitor_S * before.capacitor_V + (carried * before.capacitor_A if capacitor_S else 0.0)
    load_V, load_ohm = _shunted(wire_V, wire_ohm, capacitor_S, held_A)
    supplied = board.discharge_fet and not is_detached(plug, path.demand)
    load_A, gain, path.unmet_W = draw(plug, path.demand, load_V, load_ohm, supplied)
    load_V -= load_ohm * load_A

    wire_A: float = (wire_V - load_V) / wire_ohm if capacitor_S else load_A
    path.gain = 0.0 if capacitor_S else gain
    path.wire_A, path.capacitor_A, path.capacitor_V = wire_A, wire_A - load_A, load_V
    path.inductor_V = emf_V - ohm * wire_A - load_V if henry else 0.0
    path.refused_W = refused_W(plug, path.demand, load_A, load_V, before.stack_V)
    return wire_A
