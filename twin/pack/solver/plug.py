"""What is plugged in: a load and a charger, as the currents that they draw and give."""

import math
from enum import IntEnum

from twin.kernel.pieces import compiled
from twin.pack.solver.records import Control, Record

# Under its fold-back voltage a controller gives way over this share of it, so that it cannot chatter.
_FOLD_SHARE = 0.03
# A charger's voltage stands behind at least this.
_STIFF_OHM = 1e-7
# Under this share of its voltage, a source of a set power gives no more current.
_LEAST_VOLTAGE_SHARE = 0.05


class Charging(IntEnum):
    """A charger gives its current until the terminal reaches its voltage, and it never sinks any.

    A reversed one drives that current the other way. While it is idle, the pack drives a larger one through
    the charger's output rectifier.
    """

    AT_LIMIT = 0
    AT_VOLTAGE = 1
    IDLE = 2


@compiled
def charger_shunt(charger: Record, setpoint: float, mode: int, near_V: float) -> tuple[float, float]:
    """Return S and A, where it draws S × (the terminal's voltage) − A. It charges where `setpoint` < 0."""
    if charger.kind == Control.RESISTANCE.value:
        return 1 / (setpoint + charger.wiring_ohm), 0.0
    if charger.reversed_ohm and not charger.unplugged:
        if mode == Charging.AT_LIMIT.value:
            return 0.0, -_offered_A(charger, setpoint, charger.clamp_V)
        siemens = 1 / (charger.reversed_ohm + charger.wiring_ohm)
        return siemens, -siemens * charger.clamp_V if mode == Charging.AT_VOLTAGE.value else 0.0
    if mode == Charging.IDLE.value:
        return 0.0, 0.0
    if mode == Charging.AT_VOLTAGE.value:
        siemens = 1 / max(charger.wiring_ohm, _STIFF_OHM)
        return siemens, siemens * charger.clamp_V
    current_A = _offered_A(charger, setpoint, near_V)
    if charger.kind == Control.CURRENT.value or current_A * near_V < -setpoint * (1 - 1e-12):
        return 0.0, current_A
    siemens = current_A / near_V
    share = 1 / (1 + siemens * charger.wiring_ohm)
    return share * siemens, share * 2 * current_A


@compiled
def charger_mismatch(
    charger: Record, setpoint: float, mode: int, terminal_V: float, current_A: float
) -> float:
    """Return how far it is outside that mode: 0 or less if inside."""
    if setpoint >= 0:
        return 0.0
    if charger.reversed_ohm:
        spare_A: float = _offered_A(charger, setpoint, charger.clamp_V) + current_A
        if mode == Charging.AT_LIMIT.value:
            own_V: float = -current_A * (charger.reversed_ohm + charger.wiring_ohm) - terminal_V
            return max(-own_V, own_V - float(charger.clamp_V))
        return -spare_A if mode == Charging.AT_VOLTAGE.value else spare_A
    over_V: float = terminal_V + charger.wiring_ohm * current_A - charger.clamp_V
    if mode == Charging.AT_VOLTAGE.value:
        return max(-current_A, current_A - _offered_A(charger, setpoint, charger.clamp_V))
    return over_V if mode == Charging.AT_LIMIT.value else -over_V


@compiled
def _offered_A(charger: Record, setpoint: float, at_V: float) -> float:
    if charger.kind == Control.POWER.value:
        setpoint /= max(at_V, _LEAST_VOLTAGE_SHARE * charger.clamp_V)
    current_A: float = min(-setpoint, charger.limit_A)
    return current_A


@compiled
def draw(
    load: Record, setpoint: float, emf_V: float, ohm: float, supplied: bool, most_V: float, least_V: float
) -> tuple[float, float, float]:
    """Return the current from `emf_V` behind `ohm`, its derivative by the setpoint, and the missing power.

    `most_V` is the voltage of a charger that feeds it alone, at its current limit. Otherwise it is infinite.
    Under `least_V`, braking at a set power gives no more current.
    """
    if load.kind == Control.NOTHING.value or (is_detached(load, setpoint) and load.capacitance_F == 0):
        return 0.0, 0.0, 0.0
    dead_A = emf_V / (ohm + load.off_ohm)
    if load.paused or load.chopped_off:
        return (0.0 if supplied else dead_A), 0.0, 0.0
    if load.kind == Control.RESISTANCE.value:
        return emf_V / (ohm + setpoint) if supplied else dead_A, 0.0, 0.0
    if setpoint < 0 and load.regen_limit_A > 0:
        return _give(load, setpoint, emf_V, ohm, least_V)
    # A load with capacitors runs on from them until they fall to its fold-back voltage.
    if not supplied and load.capacitance_F == 0:
        return dead_A, 0.0, 0.0
    power = load.kind == Control.POWER.value
    current_A, gain, unmet_W = _take(load, power, max(setpoint, 0.0), emf_V, ohm)
    if power and math.isfinite(most_V) and (unmet_W > 0 or emf_V - ohm * current_A > most_V):
        # A charger alone has no maximum-power point: a load that asks for more pulls it right down.
        current_A, gain, unmet_W = _take(
            load, False, max(setpoint, 0.0) / (load.fold_V or most_V), emf_V, ohm
        )
    return (current_A, gain, unmet_W) if supplied or current_A > dead_A else (dead_A, 0.0, 0.0)


@compiled
def is_detached(load: Record, setpoint: float) -> bool:
    detached: bool = load.unplugged or (load.detaches and setpoint == 0)
    return detached


@compiled
def _follow(power: bool, setpoint: float, emf_V: float, ohm: float) -> tuple[float, float]:
    """Return the current that meets the setpoint, and its derivative. It is infinite past the most power."""
    if not power:
        return setpoint, 1.0
    square = emf_V * emf_V - 4 * ohm * setpoint
    if square <= 0 or emf_V <= 0 < setpoint:
        return math.inf, 0.0
    return 2 * setpoint / (emf_V + math.sqrt(square)), 1 / math.sqrt(square)


@compiled
def _take(load: Record, power: bool, setpoint: float, emf_V: float, ohm: float) -> tuple[float, float, float]:
    if setpoint == 0:
        return 0.0, 0.0, 0.0
    wanted_A, gain = _follow(power, setpoint, emf_V, ohm)
    possible_A = max(emf_V, 0.0) / (2 * ohm if power else ohm)
    allowed_A = load.limit_A
    if load.fold_V > 0:
        full_A = min(load.limit_A, setpoint / load.fold_V if power else setpoint)
        span_V = _FOLD_SHARE * load.fold_V
        allowed_A = min(
            allowed_A, max(0.0, full_A * (emf_V - load.fold_V + span_V) / (span_V + full_A * ohm))
        )
    if wanted_A <= min(allowed_A, possible_A):
        return wanted_A, gain, 0.0
    if allowed_A <= possible_A:
        return allowed_A, 0.0, 0.0
    if power:
        return possible_A, 0.0, setpoint - possible_A * emf_V / 2
    return possible_A, 0.0, (setpoint - possible_A) * min(emf_V, load.clamp_V)


@compiled
def _give(
    load: Record, setpoint: float, emf_V: float, ohm: float, least_V: float
) -> tuple[float, float, float]:
    wanted_A, gain = _follow(load.kind == Control.POWER.value, setpoint, emf_V, ohm)
    most_A = load.regen_limit_A
    if load.kind == Control.POWER.value:
        most_A = min(most_A, -setpoint / max(least_V, _LEAST_VOLTAGE_SHARE * load.clamp_V))
    if wanted_A < -most_A:
        wanted_A, gain = -most_A, 0.0
    clamped_A = min(0.0, (emf_V - load.clamp_V) / ohm)
    return (wanted_A, gain, 0.0) if wanted_A >= clamped_A else (clamped_A, 0.0, 0.0)


@compiled
def refused_W(load: Record, setpoint: float, current_A: float, port_V: float, stack_V: float) -> float:
    """Return the regeneration that the clamp turned away. A current is valued at the stack's voltage."""
    idle = load.paused or load.chopped_off or load.unplugged
    if setpoint >= 0 or idle or port_V < load.clamp_V * (1 - 1e-6):
        return 0.0
    offered_A = -setpoint / stack_V if load.kind == Control.POWER.value else -setpoint
    turned_away_A: float = min(offered_A, load.regen_limit_A) + current_A
    return max(0.0, turned_away_A * stack_V)
