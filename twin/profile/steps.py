"""The process that plugs things in: it plays the steps in order, and decides what ends each."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace

import simpy

from twin.clock import NS_PER_S, to_ns, to_s
from twin.errors import InputError
from twin.pack.connection import NOTHING, Connection, constant
from twin.pack.pack import Pack
from twin.pack.records import Demand, Signal
from twin.profile.steps_plan import Plan
from twin.scenario.limits import LONGEST_RUN_S, MOST_SAMPLES

Waiting = Generator[simpy.Event, None, None]

# What has just been plugged in gets this long to release a trip, and for its inrush to pass.
_GRACE_NS = to_ns(0.01)
# How often a step with no end in sight is asked whether it is getting anywhere.
_PATIENCE_NS, _PATIENCE_SAMPLES, _PATIENCE_RETRIES = 86_400 * NS_PER_S, 20_000, 2_000
_TOPPING_UP_SHARE = 0.005


@dataclass
class Played:
    """How one step went."""

    plan: Plan
    start_ns: int
    start_J: float
    end_ns: int = 0
    delivered_J: float = 0.0
    ended_by: str = "stop"
    # The spans in which it was cut off, the last perhaps open; and what cut it off first.
    cut_ns: list[int] = field(default_factory=list)
    cut_by: str | None = None
    waiting: bool = False  # a charger that has not seen the pack's voltage
    blocked_throughout: bool = False


class _Over(Exception):
    """The step has ended."""


class Steps:
    def __init__(
        self, env: simpy.Environment, pack: Pack, plans: list[Plan], on_start: Callable[[Plan], None]
    ) -> None:
        self.played: list[Played] = []
        self._env, self._pack, self._on_start = env, pack, on_start
        self._over = env.event()
        self.process = env.process(self._run(plans))

    def close(self) -> None:
        """Record the end of the step being played."""
        if self.played:
            last = self.played[-1]
            last.end_ns, last.delivered_J = self._pack.now_ns, self._net("J") - last.start_J

    def _run(self, plans: list[Plan]) -> Waiting:
        for plan in plans:
            self._pack.unwatch()
            self.played.append(
                Played(plan, self._pack.now_ns, self._net("J"), blocked_throughout=self._blocked(plan))
            )
            self._on_start(plan)
            if plan.step.ambient_degC is not None:
                self._pack.set_ambient(plan.step.ambient_degC)
            self._over = self._env.event()
            self._set_ends(plan)
            try:
                yield from self._play(plan)
            except _Over:
                self.played[-1].ended_by = str(self._over.value)
            self.close()

    # What ends a step

    def _set_ends(self, plan: Plan) -> None:
        pack, until = self._pack, plan.until
        if plan.length_ns is None:
            self._env.process(self._guard(plan, self._over))
        else:
            by_file = plan.profile is not None and to_ns(plan.step.duration_s or 0) != plan.length_ns
            self._end_on(self._env.timeout(plan.length_ns), "file_end" if by_file else "duration")
        for signal, target in ((Signal.SOC, until.soc), (Signal.STACK_V, until.voltage_V)) if until else ():
            if target is not None:
                falling = plan.direction > 0 if plan.direction else pack[signal] > target
                self._end_on(
                    pack.watch(signal, low=target) if falling else pack.watch(signal, high=target), "until"
                )

    def _end_on(self, event: simpy.Event, reason: str) -> None:
        over = self._over

        def end(_: simpy.Event) -> None:
            if not over.triggered:
                over.succeed(reason)

        event.callbacks.append(end)

    def _end(self, reason: str) -> None:
        if not self._over.triggered:
            self._over.succeed(reason)
        raise _Over

    def _wait(self, *events: simpy.Event) -> Waiting:
        yield self._env.any_of([self._over, *events])
        if self._over.triggered:
            raise _Over

    def _guard(self, plan: Plan, over: simpy.Event) -> Waiting:
        """Refuse a step that, at the rate it is going, would not fill or empty the pack within the limits."""
        patience_ns, longest_ns = _PATIENCE_NS, LONGEST_RUN_S * NS_PER_S
        if plan.step.retry_after_s:
            patience_ns = min(patience_ns, _PATIENCE_RETRIES * (to_ns(plan.step.retry_after_s) + _GRACE_NS))
        if plan.profile:
            period_ns, rows = int(plan.profile.time_ns[-1]), len(plan.profile.time_ns) - 1
            patience_ns = period_ns * max(1, min(patience_ns // period_ns, _PATIENCE_SAMPLES // rows))
            longest_ns = min(longest_ns, period_ns * MOST_SAMPLES / rows)
        capacity_As = self._pack.memory.parts.positions["capacity_As"].mean()
        while True:
            before_As = self._net("As")
            yield self._env.timeout(patience_ns)
            if over.triggered:
                return
            moved_As = (self._net("As") - before_As) * plan.direction
            # A charger that only holds its voltage against self-discharge is getting nowhere either.
            topping_up = (
                plan.action == "charger" and self._pack[Signal.CHARGER_V] >= 0.999 * plan.connection.clamp_V
            )
            least_As = capacity_As * (_TOPPING_UP_SHARE if topping_up else patience_ns / longest_ns)
            if moved_As < least_As or self._pack.now_ns > LONGEST_RUN_S * NS_PER_S:
                raise InputError(
                    f"it could never end: in its last {to_s(patience_ns):.4g} s it moved "
                    f"{moved_As / 3600:z.2g} Ah. Give it duration_s.",
                    key=f"step.{plan.number}",
                )

    def _net(self, unit: str) -> float:
        totals = self._pack.memory.totals[0]
        return float(totals[f"discharged_{unit}"] - totals[f"charged_{unit}"])

    # Playing it

    def _play(self, plan: Plan) -> Waiting:
        step, played = plan.step, self.played[-1]
        while True:
            yield from self._connect(plan)
            if step.on_trip == "hold":
                yield from self._hold(plan)
            reason = yield from self._until_cut_off(plan)
            if step.on_trip == "next":
                self._end(reason)
            self._plug(replace(NOTHING, samples=plan.connection.samples))
            yield from self._wait(self._env.timeout(to_ns(step.retry_after_s or 0)))
            played.cut_ns.append(self._pack.now_ns)

    def _plug(self, connection: Connection) -> None:
        self._pack.plug(connection, self.played[-1].start_ns)

    def _connect(self, plan: Plan) -> Waiting:
        pack, connection, charger = self._pack, plan.connection, plan.step.charger
        pack.unwatch(Signal.CHARGER_A, Signal.LOAD_V)
        if precharge := plan.step.precharge:
            self._plug(
                replace(connection, paused=True, wiring_ohm=connection.wiring_ohm + precharge.resistance_ohm)
            )
            yield from self._wait(self._env.timeout(to_ns(precharge.duration_s)))
        if charger and charger.detect_V:
            sensing = Connection(Demand.RESISTANCE, constant(charger.detect_ohm), off_ohm=charger.detect_ohm)
            self._plug(replace(sensing, on_charger_port=True))
            seen = pack.watch(Signal.CHARGER_V, high=charger.detect_V)
            self.played[-1].waiting = True
            yield from self._wait(
                seen, *([self._env.timeout(_GRACE_NS)] if plan.step.on_trip == "next" else [])
            )
            if not seen.triggered:
                self._end("no_voltage")
            self.played[-1].waiting = False
        self._plug(connection)

    def _until_cut_off(self, plan: Plan) -> Generator[simpy.Event, None, str]:
        """Wait until a FET blocks the step's main direction, or a vehicle's controller gives up."""
        pack, played = self._pack, self.played[-1]
        controller_V = plan.profile.cutoff_V if plan.profile else None
        excused = self._blocked(plan)
        waits: list[simpy.Event] = (
            [self._env.timeout(_GRACE_NS)] if excused or plan.cutoff_A or controller_V else []
        )
        settled_ns = pack.now_ns + _GRACE_NS if waits else math.inf
        while excused or not (self._blocked(plan) or (waits and waits[0].processed)):
            played.blocked_throughout &= excused
            yield from self._wait(pack.switched, *waits)
            excused = excused and self._blocked(plan)
            if pack.now_ns >= settled_ns:
                excused, settled_ns = False, math.inf
                waits = [pack.watch(Signal.LOAD_V, low=controller_V)] if controller_V else []
                if plan.cutoff_A:
                    self._end_on(pack.watch(Signal.CHARGER_A, low=plan.cutoff_A), "cutoff")
        reason = "trip" if self._blocked(plan) else "controller"
        played.cut_ns.append(pack.now_ns)
        played.cut_by = played.cut_by or reason
        return reason

    def _hold(self, plan: Plan) -> Waiting:
        """Stay connected through every trip, until the step ends."""
        played = self.played[-1]
        while True:
            reason = yield from self._until_cut_off(plan)
            if plan.step.repeat == "until_trip" and plan.profile:
                left_ns = (played.start_ns - self._pack.now_ns) % int(plan.profile.time_ns[-1])
                self._end_on(self._env.timeout(left_ns), reason)
            self._pack.unwatch(Signal.CHARGER_A)
            if reason == "controller":
                yield from self._wait()
            while self._blocked(plan):
                yield from self._wait(self._pack.switched)
            played.cut_ns.append(self._pack.now_ns)

    def _blocked(self, plan: Plan) -> bool:
        return plan.direction != 0 and self._pack.blocks(plan.direction < 0, plan.connection.on_charger_port)
