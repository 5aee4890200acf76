"""The power path: stack, sense resistor, DFET, CFET, terminal.

It is a ladder of two nodes: the *middle*, between the FETs, and the *end*, past the CFET. A charger is on the
end. A load, and a short, are on the end of a common port, and on the middle of a split one. A node's voltage
is what a device between it and the top of the stack sees. A split at C+ is the same loop with other pins.

An off FET and a charger each have three states, in which they are linear. The ladder is solved for one
combination after another, until one agrees with itself.

While a FET turns off, its channel is a source of a falling current. It then stands in place of the blocking
state, and the fully open channel in place of the diode.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from twin.constants import ROOM_K
from twin.kernel.pieces import compiled
from twin.pack.solver.plug import Charging, charger_mismatch, charger_shunt, draw, is_detached, refused_W
from twin.pack.solver.records import Control, FetBit, PortCode, Record

# A blocking FET leaks this little, which makes an undriven terminal read 0 V.
_BLOCKED_OHM = 1e13
_LINEAR_OHM = 1e6  # across the source that a FET is while it turns off
_NO_CURRENT_A = 1e-9
# So short that an inductor's current and a capacitor's voltage stand still.
_INSTANT_S = 1e-13
# An inductance is left out where its own wiring settles it faster than this, and behind an open FET.
_FASTEST_S = 5e-8
_LEAST_LOOP_OHM = 0.02
_POWER_ITERATIONS = 30


class Fet(IntEnum):
    AS_DRIVEN = 0
    DIODE = 1
    AVALANCHE = 2


class Carried(NamedTuple):
    """What a step takes over from the one before."""

    pack_A: float
    pack_inductor_V: float
    short_A: float
    short_inductor_V: float
    wire_A: float
    wire_inductor_V: float
    capacitor_V: float
    capacitor_A: float


class Source(NamedTuple):
    """The stack, as a voltage behind a resistance."""

    emf_V: float
    ohm: float
    above_supply_V: float  # from the IC's supply pin to the top of the stack


@compiled
def is_inductive(board: Record, load: Record) -> bool:
    inductive: bool = load.wiring_H > 0 or board.pack_H > 0 or board.short_H > 0
    return inductive


@compiled
def solve_circuit(
    board: Record, load: Record, charger: Record, source: Source, before: Record, path: Record, step_s: float
) -> None:
    """Fill in `path`, `step_s` after `before`."""
    if board.falling:
        path.fallen = min(before.fallen + step_s / board.fall_s, 1.0)
        path.channel_A = board.fall_from_A * share_left(path.fallen, board.falls_by_gate)
    # An inductor's current may have to jump at an edge. The voltages are those from just after that jump.
    for turn in range(2 if step_s == 0 and is_inductive(board, load) else 1):
        last = path if turn else before
        start = Carried(
            last.current_A,
            last.pack_inductor_V,
            last.short_A,
            last.short_inductor_V,
            last.plug_A,
            last.inductor_V,
            before.capacitor_V,
            before.capacitor_A,
        )
        _find_states(board, load, charger, source, start, path, step_s)


@compiled
def _find_states(
    board: Record, load: Record, charger: Record, source: Source, start: Carried, path: Record, step_s: float
) -> None:
    # Behind a blocking FET the inductances are left out, so that state would always agree. It is tried last.
    flowing_A = start.pack_A if is_inductive(board, load) else 0.0
    first_dfet = Fet.AVALANCHE.value if flowing_A > 0 else Fet.DIODE.value if flowing_A < 0 else 0
    first_cfet = Fet.AVALANCHE.value if flowing_A < 0 else Fet.DIODE.value if flowing_A > 0 else 0
    dfets, cfets = 1 if board.discharge_fet else 3, 1 if board.charge_fet else 3
    modes = 3 if path.charger_setpoint < 0 else 1
    count, best, least = dfets * cfets * modes, 0, math.inf
    for turn in range(count + 1):
        # Where rounding lets none agree, the nearest is taken.
        choice = turn if turn < count else best
        dfet = (first_dfet + choice // (modes * cfets)) % dfets
        cfet = (first_cfet + choice // modes % cfets) % cfets
        # Between two off FETs a diode carries too little to agree. An inductance that was left out behind
        # them must not then begin an avalanche.
        stays_off = flowing_A == 0 and least <= 2 * _NO_CURRENT_A
        if Fet.AVALANCHE.value in (dfet, cfet) and (stays_off or math.isinf(board.breakdown_V)):
            continue
        mode = choice % modes if modes > 1 else Charging.IDLE.value
        # A charger of a set power is a straight line near one voltage, which Newton's method finds.
        near_V = min(source.emf_V, charger.clamp_V)
        mismatch = math.inf
        for _ in range(_POWER_ITERATIONS):
            mismatch = _solve_ladder(
                board, load, charger, source, start, path, step_s, dfet, cfet, mode, near_V
            )
            last_V, near_V = near_V, path.charger_V + charger.wiring_ohm * path.charger_A
            at_power = charger.kind == Control.POWER.value and mode == Charging.AT_LIMIT.value
            if not at_power or dfet == Fet.AVALANCHE.value:
                break
            if abs(near_V - last_V) < 1e-7 * abs(last_V) or last_V > 2 * charger.clamp_V:
                break
        if mismatch <= 0:
            return
        if mismatch < least:
            best, least = choice, mismatch


@compiled
def _solve_ladder(
    board: Record,
    load: Record,
    charger: Record,
    source: Source,
    start: Carried,
    path: Record,
    step_s: float,
    dfet: int,
    cfet: int,
    mode: int,
    near_V: float,
) -> float:
    """Solve for these states, and return how far the solution lies outside them: 0 or less if it agrees."""
    emf_V, common = source.emf_V, board.port == PortCode.COMMON.value
    on_ohm = on_resistance_ohm(board, path)
    dfet_diode_V = 0.0 if board.one_way == FetBit.DISCHARGE.value else board.diode_V
    cfet_diode_V = 0.0 if board.one_way == FetBit.CHARGE.value else board.diode_V
    dfet_falls, cfet_falls = board.falling == FetBit.DISCHARGE.value, board.falling == FetBit.CHARGE.value
    dfet_ohm, dfet_V = _fet(board, board.discharge_fet, dfet, on_ohm, dfet_diode_V, 1.0)
    cfet_ohm, cfet_V = _fet(board, board.charge_fet, cfet, on_ohm, cfet_diode_V, -1.0)
    if dfet_falls:
        dfet_ohm, dfet_V = _falling_fet(board, path, dfet, on_ohm, 1.0)
    elif cfet_falls:
        cfet_ohm, cfet_V = _falling_fet(board, path, cfet, on_ohm, -1.0)
    closed = dfet_ohm < _BLOCKED_OHM and (cfet_ohm < _BLOCKED_OHM or not common)

    inner_ohm = source.ohm + board.sense_ohm
    loop_ohm = inner_ohm + 2 * on_ohm + (1 / board.short_S if board.short_S else load.wiring_ohm)
    has_resistor = load.kind == Control.RESISTANCE.value and not (load.chopped_off or load.paused)
    if mode == Charging.AT_LIMIT.value and not (board.short_S or load.capacitance_F or has_resistor):
        loop_ohm = _BLOCKED_OHM  # the charger sets the current, and the trapezoidal rule would ring
    pack_H, short_H = (board.pack_H, board.short_H) if closed else (0.0, 0.0)
    per_s, carried = _rule(board, step_s, 4 * (pack_H + short_H) / (loop_ohm + 1e-6))
    pack_ohm, pack_V = _inductor(pack_H, start.pack_A, start.pack_inductor_V, per_s, carried)
    short_ohm, short_V = _inductor(short_H, start.short_A, start.short_inductor_V, per_s, carried)

    # Whatever is linear draws S × (its node's voltage) − A.
    short_S = board.short_S / (1 + board.short_S * short_ohm)
    down_S, down_A = short_S + board.pull_down_S, board.pull_down_S * emf_V - short_S * short_V
    up_S, up_A = board.pull_up_S, board.pull_up_S * source.above_supply_V
    if common:
        middle_S, middle_A, others_S, others_A = 0.0, 0.0, down_S + up_S, down_A + up_A
    elif board.port == PortCode.SPLIT_NEGATIVE.value:
        middle_S, middle_A, others_S, others_A = down_S, down_A, up_S, up_A
    else:
        middle_S, middle_A, others_S, others_A = down_S + up_S, down_A + up_A, board.pull_down_vmon2_S, 0.0
    charger_S, charger_A = charger_shunt(charger, path.charger_setpoint, mode, near_V)
    end_S, end_A = others_S + charger_S, others_A + charger_A

    # The load sees all the rest as one source. Its current then gives the others.
    middle_V, middle_ohm = _shunted(
        emf_V + pack_V - dfet_V, inner_ohm + pack_ohm + dfet_ohm, middle_S, middle_A
    )
    if common:
        load_V, load_ohm = _shunted(middle_V - cfet_V, middle_ohm + cfet_ohm, end_S, end_A)
    else:
        share = 1 / (1 + cfet_ohm * end_S)
        load_V, load_ohm = _shunted(middle_V, middle_ohm, share * end_S, share * (end_A + end_S * cfet_V))
    fed = path.charger_setpoint < 0 and not charger.reversed_ohm and (common or board.charge_fet)
    supplied, looped = board.discharge_fet or dfet_falls or fed, closed or board.short_S > 0
    most_V = math.inf
    if fed and not closed and mode == Charging.AT_LIMIT.value:
        # Above the stack, the DFET's diode would take the charger's current.
        most_V = min(charger.clamp_V, emf_V + dfet_diode_V if board.charge_fet else math.inf)
    if dfet_ohm == _LINEAR_OHM:
        most_V = emf_V / 2  # a load of a set power asks for more than the channel gives, and pulls it down
    # A source of a set power would take over an avalanche's current, which a real one may not do.
    least_V = emf_V / 2 if dfet == Fet.AVALANCHE.value else 0.0
    plug_A = _feed(board, load, load_V, load_ohm, start, path, step_s, supplied, looped, most_V, least_V)
    if not board.discharge_fet:
        path.unmet_W = 0.0  # what a charger alone cannot give is not asked of the pack
    load_V -= load_ohm * plug_A
    if load.capacitance_F and load_ohm > _LINEAR_OHM and not is_detached(load, path.load_setpoint):
        # Behind a charger at its limit, rounding leaves that difference some millivolts off.
        load_V = path.capacitor_V + path.inductor_V + load.wiring_ohm * plug_A
    beyond_ohm = 1 + end_S * (middle_ohm + cfet_ohm)
    if common:
        cfet_A = (end_S * (middle_V - cfet_V) - end_A + plug_A) / beyond_ohm
        middle_V, end_V = middle_V - middle_ohm * cfet_A, load_V
        dfet_A, end_draws_A = cfet_A, plug_A
    else:
        cfet_A = (end_S * (middle_V - middle_ohm * plug_A - cfet_V) - end_A) / beyond_ohm
        middle_V, end_V = load_V, (load_V - cfet_V + cfet_ohm * end_A) / (1 + cfet_ohm * end_S)
        dfet_A, end_draws_A = plug_A + cfet_A + middle_S * middle_V - middle_A, 0.0
    path.charger_A = end_draws_A + others_S * end_V - others_A - cfet_A

    dfet_outside = _fet_mismatch(board, board.discharge_fet, dfet, dfet_diode_V, dfet_A, emf_V - middle_V)
    cfet_outside = _fet_mismatch(board, board.charge_fet, cfet, cfet_diode_V, -cfet_A, end_V - middle_V)
    path.across_V = 0.0
    if dfet_falls:
        path.across_V = dfet_V + dfet_ohm * dfet_A
        dfet_outside = _falling_mismatch(board, path, dfet, on_ohm, dfet_A)
    elif cfet_falls:
        path.across_V = -cfet_V - cfet_ohm * cfet_A
        cfet_outside = _falling_mismatch(board, path, cfet, on_ohm, -cfet_A)
    charger_outside = charger_mismatch(charger, path.charger_setpoint, mode, end_V, path.charger_A)
    dfet_A = 0.0 if dfet_ohm == _BLOCKED_OHM or abs(dfet_A) < _NO_CURRENT_A else dfet_A
    cfet_A = 0.0 if cfet_ohm == _BLOCKED_OHM else cfet_A
    path.current_A, path.stack_V = dfet_A, emf_V - source.ohm * dfet_A
    path.middle_V, path.load_V, path.charger_V = middle_V, load_V, end_V
    path.short_A = short_S * (load_V + short_V)
    path.pack_inductor_V = pack_ohm * dfet_A - pack_V
    path.short_inductor_V = short_ohm * path.short_A - short_V
    path.pull_down_A = board.pull_down_S * (emf_V - load_V)
    pulled_up_V = middle_V if board.port == PortCode.SPLIT_POSITIVE.value else end_V
    path.pull_up_A = board.pull_up_S * (pulled_up_V - source.above_supply_V)

    path.fet_W = path.diode_W = path.avalanche_W = path.linear_W = 0.0
    path.avalanche = 0
    path.dfet_W = _add_heat(board, path, FetBit.DISCHARGE.value, dfet, dfet_ohm, dfet_V, dfet_A)
    path.cfet_W = _add_heat(board, path, FetBit.CHARGE.value, cfet, cfet_ohm, cfet_V, cfet_A)
    path.refused_W = refused_W(
        load, path.load_setpoint, plug_A - path.capacitor_A, path.capacitor_V, path.stack_V
    )
    at_limit = mode == Charging.AT_LIMIT.value and cfet_A != 0 and dfet_A != 0 and not charger.reversed_ohm
    path.charger_gain = (1 / end_V if charger.kind == Control.POWER.value else 1.0) if at_limit else 0.0
    if dfet_A == 0 or (mode == Charging.AT_VOLTAGE.value and cfet_A != 0):
        path.gain = 0.0
    return max(dfet_outside, cfet_outside, charger_outside)


@compiled
def _add_heat(
    board: Record, path: Record, bit: int, state: int, ohm: float, drop_V: float, current_A: float
) -> float:
    """Add a switch's heat to the powers in `path`, and return that of its hottest FET."""
    shared_W, unshared_W = ohm * current_A**2, drop_V * current_A
    if ohm == _LINEAR_OHM:
        shared_W, unshared_W = 0.0, shared_W + unshared_W
        path.linear_W += unshared_W
    elif state == Fet.DIODE.value:
        path.diode_W += unshared_W
    elif state == Fet.AVALANCHE.value and unshared_W > 0:
        path.avalanche_W += unshared_W
        path.avalanche += bit
    path.fet_W += shared_W + unshared_W
    one_W: float = board.fair_share * shared_W + board.worst_share * unshared_W
    return 0.0 if board.failed & bit else one_W


@compiled
def gate_V(board: Record, path: Record) -> float:
    """Return the DFET's gate voltage. Its source stands on the sense resistor."""
    driven_V: float = min(board.gate_drive_V, path.supply_V - board.gate_drop_V)
    return driven_V - max(float(board.sense_ohm * path.current_A), 0.0)


@compiled
def on_resistance_ohm(board: Record, path: Record) -> float:
    """Return either switch's resistance: at the DFET's gate voltage, and as hot as the hotter junction."""
    ohm: float = board.gate_ohm[0] if board.gate_points else board.fet_ohm
    for n in range(1, board.gate_points):
        share = (path.gate_V - board.gate_V[n - 1]) / (board.gate_V[n] - board.gate_V[n - 1])
        ohm += min(max(share, 0.0), 1.0) * (board.gate_ohm[n] - board.gate_ohm[n - 1])
    return ohm * max(0.2, 1 + float(board.fet_tempco_per_K * (path.fet_K + path.junction_K - ROOM_K)))


@compiled
def share_left(fallen: float, by_gate: bool) -> float:
    """Return the share of its current that a channel still carries, at this share of its turn-off.

    A given time is a straight line. Behind a gate resistor the current holds up through the Miller plateau,
    falls fast, and tails off. That curve is fitted to ngspice: see `benchmarks/turn_off.py`.
    """
    return (1 - fallen / 10) * (1 - fallen**8) ** 4 if by_gate else 1 - fallen


@compiled
def _falling_fet(
    board: Record, path: Record, state: int, on_ohm: float, blocks: float
) -> tuple[float, float]:
    """Do as `_fet`, while it turns off."""
    if state == Fet.AS_DRIVEN.value:
        return _LINEAR_OHM, -blocks * _LINEAR_OHM * path.channel_A
    return (on_ohm, 0.0) if state == Fet.DIODE.value else (0.0, blocks * board.breakdown_V)


@compiled
def _falling_mismatch(board: Record, path: Record, state: int, on_ohm: float, current_A: float) -> float:
    """Do as `_fet_mismatch`, while it turns off."""
    if state == Fet.AS_DRIVEN.value:
        return float(max(path.across_V - board.breakdown_V, on_ohm * path.channel_A - path.across_V))
    over_A: float = current_A - path.channel_A
    return over_A if state == Fet.DIODE.value else -over_A


@compiled
def _fet(
    board: Record, on: bool, state: int, on_ohm: float, diode_V: float, blocks: float
) -> tuple[float, float]:
    """Return a FET's resistance and its drop on discharge. `blocks` is the sign of what it can stop."""
    if state == Fet.DIODE.value:
        return (on_ohm if board.one_way and not diode_V else 0.0), -blocks * diode_V
    if state == Fet.AVALANCHE.value:
        return 0.0, blocks * board.breakdown_V
    return (on_ohm if on else _BLOCKED_OHM), 0.0


@compiled
def _fet_mismatch(
    board: Record, on: bool, state: int, diode_V: float, current_A: float, across_V: float
) -> float:
    """Return how far a FET is outside this state. Current and voltage are positive the way that it blocks."""
    if on:
        return 0.0
    if state == Fet.AS_DRIVEN.value:
        outside_V: float = max(across_V - board.breakdown_V, -across_V - diode_V)
        return outside_V
    return _NO_CURRENT_A + (current_A if state == Fet.DIODE.value else -current_A)


@compiled
def _shunted(emf_V: float, ohm: float, shunt_S: float, shunt_A: float) -> tuple[float, float]:
    return (emf_V + ohm * shunt_A) / (1 + ohm * shunt_S), ohm / (1 + ohm * shunt_S)


@compiled
def _rule(board: Record, step_s: float, settling_s: float) -> tuple[float, float]:
    """Weigh a step by the trapezoidal rule, shading into backward Euler where that would ring.

    A derivative at the step's end is the first number times the change, less the second times the last one.
    """
    ratio = step_s / (settling_s + _INSTANT_S)
    theta = 1.0 if step_s == 0 or board.falling else 1 - 0.5 / (1 + ratio * ratio)
    return 1 / (theta * max(step_s, _INSTANT_S)), (1 - theta) / theta


@compiled
def _inductor(
    henry: float, start_A: float, start_V: float, per_s: float, carried: float
) -> tuple[float, float]:
    """Over one step it is a resistance, and a voltage that drives its current on."""
    return (henry * per_s, henry * per_s * start_A + carried * start_V) if henry else (0.0, 0.0)


@compiled
def _feed(
    board: Record,
    load: Record,
    emf_V: float,
    ohm: float,
    start: Carried,
    path: Record,
    step_s: float,
    supplied: bool,
    looped: bool,
    most_V: float,
    least_V: float,
) -> float:
    """Return the current into the load's wires. `looped` says that no open FET lies in its loop."""
    detached = is_detached(load, path.load_setpoint)
    ohm += _BLOCKED_OHM if detached else load.wiring_ohm
    slow = load.wiring_H > _FASTEST_S * (load.wiring_ohm + _LEAST_LOOP_OHM)
    henry = load.wiring_H if slow and looped and not detached else 0.0
    per_s, carried = _rule(board, step_s, 2 * ohm * load.capacitance_F + 4 * henry / (ohm + 1e-9))

    coil_ohm, coil_V = _inductor(henry, start.wire_A, start.wire_inductor_V, per_s, carried)
    wire_V, wire_ohm = emf_V + coil_V, ohm + coil_ohm
    capacitor_S = load.capacitance_F * per_s
    held_A = capacitor_S * start.capacitor_V + (carried * start.capacitor_A if capacitor_S else 0.0)
    load_V, load_ohm = _shunted(wire_V, wire_ohm, capacitor_S, held_A)
    load_A, gain, path.unmet_W = draw(
        load, path.load_setpoint, load_V, load_ohm, supplied and not detached, most_V, least_V
    )
    load_V -= load_ohm * load_A

    wire_A: float = (wire_V - load_V) / wire_ohm if capacitor_S else load_A
    path.gain = 0.0 if capacitor_S else gain
    path.plug_A, path.capacitor_A, path.capacitor_V = wire_A, wire_A - load_A, load_V
    path.inductor_V = coil_ohm * wire_A - coil_V
    return wire_A
