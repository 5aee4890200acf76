"""Refusing a step with no set end once it is plainly getting nowhere."""

import simpy

from twin.clock import NS_PER_S, to_ns, to_s
from twin.constants import DAY_S
from twin.errors import InputError
from twin.pack.pack import Pack
from twin.pack.solver.records import Signal
from twin.pack.turns import Waiting
from twin.profile.plan import Plan
from twin.protection.ic import ProtectionIC
from twin.protection.pins import Pin
from twin.scenario.limits import LONGEST_RUN_S, MOST_SAMPLES
from twin.words import duration

# It is looked at once a day, or sooner where a day would take long to simulate.
_PATIENCE_NS = DAY_S * NS_PER_S
_PATIENCE_SAMPLES = 20_000
_PATIENCE_RETRIES = 10_000
# A source at its voltage limit that adds less SOC than this between two looks has finished.
_TOPPING_UP = 0.005


def guard(env: simpy.Environment, pack: Pack, ic: ProtectionIC, plan: Plan, over: simpy.Event) -> Waiting:
    patience_ns, least_soc = _patience(plan)
    while True:
        before_soc, before_As = pack[Signal.SOC], pack.net("As")
        yield env.timeout(patience_ns)
        if over.triggered:
            return
        moved_As = (pack.net("As") - before_As) * plan.direction
        # Self-discharge and the IC's drain help a faint steady load along, but not one that moves nothing.
        if plan.file is None and moved_As > 0:
            gained_soc = (before_soc - pack[Signal.SOC]) * plan.direction
        else:
            gained_soc = moved_As / pack.memory.parts.positions["capacity_As"].mean()
        load, charger = plan.connection
        port, source = (Signal.CHARGER_V, charger) if charger.is_present else (Signal.LOAD_V, load)
        topping_up = plan.direction < 0 and pack[port] >= 0.999 * source.clamp_V
        if gained_soc < (_TOPPING_UP if topping_up else least_soc):
            raise InputError(_refusal(pack, ic, patience_ns), key=f"step.{plan.number}")


def _patience(plan: Plan) -> tuple[int, float]:
    """Return the time between looks, and the SOC that must move in it for the step to end in time."""
    patience_ns, longest_ns = _PATIENCE_NS, LONGEST_RUN_S * NS_PER_S
    if plan.step.retry_after_s:
        patience_ns = min(patience_ns, _PATIENCE_RETRIES * to_ns(plan.step.retry_after_s + 0.01))
        longest_ns = min(longest_ns, 100 * patience_ns)
    if plan.file:
        period_ns, rows = int(plan.file.time_ns[-1]), len(plan.file.time_ns) - 1
        patience_ns = period_ns * max(1, min(patience_ns // period_ns, _PATIENCE_SAMPLES // rows))
        longest_ns = min(longest_ns, period_ns * MOST_SAMPLES / rows)
    return patience_ns, patience_ns / longest_ns


def _refusal(pack: Pack, ic: ProtectionIC, patience_ns: int) -> str:
    tripped = f", and {' and '.join(sorted(ic.flags))} active" if ic.flags else ""
    bleed_A = (pack.memory.parts.positions["bleed_S"] * pack.memory.now.groups["voltage_V"]).max()
    above = f" above the {bleed_A:.2g} A that the balancer takes" if bleed_A > 0 else ""
    return (
        f"this step can never end: it has made no progress for {duration(to_s(patience_ns))}, with cells at "
        f"{pack[Pin.CELL_MIN_V]:.2f} to {pack[Pin.CELL_MAX_V]:.2f} V{tripped}. Give it duration_s, or a "
        f"charger cutoff_A{above}."
    )
