"""What is plugged in, as the current that it draws from a source `emf_V` behind `ohm`.

A charger is a negative current with its voltage as the clamp: exactly like regeneration, it gives its
current until the terminal reaches that voltage, and it never sinks any.
"""

import math

from twin.kernel.jit import compiled
from twin.pack.records import Control, Record

# Under its fold-back voltage a controller gives way over this share of it, so that it cannot chatter.
_FOLD_SHARE = 0.03


@compiled
def draw(plug: Record, demand: float, emf_V: float, ohm: float, supplied: bool) -> tuple[float, float, float]:
    """The current, its derivative by the demand, and the power that the pack could not deliver."""
    if plug.kind == Control.NOTHING.value or (is_detached(plug, demand) and plug.capacitance_F == 0):
        return 0.0, 0.0, 0.0
    dead_A = (emf_V - plug.emf_V) / (ohm + plug.off_ohm)
    if plug.kind == Control.RESISTANCE.value:
        return (emf_V - plug.emf_V) / (ohm + demand) if supplied and not plug.paused else dead_A, 0.0, 0.0
    if plug.paused:
        return (0.0 if supplied else dead_A), 0.0, 0.0
    if demand < 0 and plug.regen_limit_A > 0:
        return _give(plug, demand, emf_V, ohm)
    # A load with capacitors runs on from them until they fall to its fold-back voltage.
    if not supplied and plug.capacitance_F == 0:
        return dead_A, 0.0, 0.0
    current_A, gain, unmet_W = _take(plug, max(demand, 0.0), emf_V, ohm)
    return (current_A, gain, unmet_W) if supplied or current_A > dead_A else (dead_A, 0.0, 0.0)


@compiled
def is_detached(plug: Record, demand: float) -> bool:
    detached: bool = plug.detaches and demand == 0
    return detached


@compiled
def _follow(plug: Record, demand: float, emf_V: float, ohm: float) -> tuple[float, float]:
    """The current that meets the demand, and its derivative. Infinite for a power past the maximum."""
    if plug.kind == Control.CURRENT.value:
        return demand, 1.0
    square = emf_V * emf_V - 4 * ohm * demand
    if square <= 0 or emf_V <= 0 < demand:
        return math.inf, 0.0
    return 2 * demand / (emf_V + math.sqrt(square)), 1 / math.sqrt(square)


@compiled
def _take(plug: Record, demand: float, emf_V: float, ohm: float) -> tuple[float, float, float]:
    if demand == 0:
        return 0.0, 0.0, 0.0
    wanted_A, gain = _follow(plug, demand, emf_V, ohm)
    power = plug.kind == Control.POWER.value
    possible_A = max(emf_V, 0.0) / (2 * ohm if power else ohm)
    allowed_A = plug.limit_A
    if plug.fold_V > 0:
        full_A = min(plug.limit_A, demand / plug.fold_V if power else demand)
        span_V = _FOLD_SHARE * plug.fold_V
        allowed_A = min(
            allowed_A, max(0.0, full_A * (emf_V - plug.fold_V + span_V) / (span_V + full_A * ohm))
        )
    if wanted_A <= min(allowed_A, possible_A):
        return wanted_A, gain, 0.0
    if allowed_A <= possible_A:
        return allowed_A, 0.0, 0.0
    return possible_A, 0.0, demand - possible_A * emf_V / 2 if power else (demand - possible_A) * emf_V


@compiled
def _give(plug: Record, demand: float, emf_V: float, ohm: float) -> tuple[float, float, float]:
    wanted_A, gain = _follow(plug, demand, emf_V, ohm)
    if wanted_A < -plug.regen_limit_A:
        wanted_A, gain = -plug.regen_limit_A, 0.0
    clamped_A = min(0.0, (emf_V - plug.clamp_V) / ohm)
    return (wanted_A, gain, 0.0) if wanted_A >= clamped_A else (clamped_A, 0.0, 0.0)


@compiled
def refused_W(plug: Record, demand: float, current_A: float, port_V: float, stack_V: float) -> float:
    """Regeneration that the clamp turned away. A current is valued at the stack's voltage."""
    if demand >= 0 or plug.on_charger_port or plug.paused or port_V < plug.clamp_V * (1 - 1e-6):
        return 0.0
    offered_A = -demand / stack_V if plug.kind == Control.POWER.value else -demand
    turned_away_A: float = min(offered_A, plug.regen_limit_A) + current_A
    return max(0.0, turned_away_A * stack_V)
