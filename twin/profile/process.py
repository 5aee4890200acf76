"""The process that plugs things in: it plays the steps in order, and decides what ends each."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace

import simpy

from twin.clock import to_ns
from twin.pack.connection import NOTHING, Connection, constant
from twin.pack.pack import Pack
from twin.pack.records import Control, Signal
from twin.profile.guard import guard
from twin.profile.plan import Plan
from twin.protection.ic import ProtectionIC
from twin.scenario.causes import HOLDS_OFF

Waiting = Generator[simpy.Event, None, None]

# What has just been plugged in gets this long to release an earlier trip.
_GRACE_NS = to_ns(0.01)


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

    @property
    def origin_ns(self) -> int:
        """When its profile starts."""
        return self.start_ns + self.plan.precharge_ns


class _Over(Exception):
    """The step has ended."""


class Steps:
    def __init__(
        self,
        env: simpy.Environment,
        pack: Pack,
        ic: ProtectionIC,
        plans: list[Plan],
        on_start: Callable[[Plan], None],
    ) -> None:
        self.played: list[Played] = []
        self._env, self._pack, self._ic, self._on_start = env, pack, ic, on_start
        self._plugged = 0  # counts connections, so that a late watcher can tell that its own has gone
        self._over = env.event()
        self.process = env.process(self._run(plans))

    def close(self) -> None:
        """Record the end of the step being played."""
        if self.played:
            last = self.played[-1]
            last.end_ns, last.delivered_J = self._pack.now_ns, self._pack.net("J") - last.start_J

    def _run(self, plans: list[Plan]) -> Waiting:
        for plan in plans:
            self._pack.unwatch()
            self.played.append(
                Played(plan, self._pack.now_ns, self._pack.net("J"), blocked_throughout=self._blocked(plan))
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
            self._env.process(guard(self._env, pack, self._ic, plan, self._over))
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
        self._pack.unwatch(Signal.CHARGER_A, Signal.LOAD_V)
        self._pack.plug(connection, min(self.played[-1].origin_ns, self._pack.now_ns))
        self._plugged += 1

    def _connect(self, plan: Plan) -> Waiting:
        pack, connection, charger = self._pack, plan.connection, plan.step.charger
        if precharge := plan.step.precharge:
            through_ohm = connection.wiring_ohm + precharge.resistance_ohm
            self._plug(replace(connection, paused=True, wiring_ohm=through_ohm))
            yield from self._wait(self._env.timeout(to_ns(precharge.duration_s)))
        if charger and charger.detect_V:
            sensing = Connection(Control.RESISTANCE, constant(charger.detect_ohm), off_ohm=charger.detect_ohm)
            self._plug(replace(sensing, on_charger_port=True))
            seen = pack.watch(Signal.CHARGER_V, high=charger.detect_V)
            gives_up = [self._env.timeout(_GRACE_NS)] if plan.step.on_trip == "next" else []
            self.played[-1].waiting = True
            yield from self._wait(seen, *gives_up)
            if not seen.triggered:
                self._end("no_voltage")
            self.played[-1].waiting = False
        self._plug(connection)
        if plan.cutoff_A:
            self._env.process(self._watch_taper(plan.cutoff_A, self._plugged))

    def _watch_taper(self, cutoff_A: float, plugged: int) -> Waiting:
        # A body diode can hold a charger's current down until its trip is released.
        yield self._env.timeout(_GRACE_NS)
        if plugged == self._plugged:
            self._end_on(self._pack.watch(Signal.CHARGER_A, low=cutoff_A), "cutoff")

    def _until_cut_off(self, plan: Plan) -> Generator[simpy.Event, None, str]:
        """Wait until a FET blocks the step's main direction, or a vehicle's controller gives up."""
        pack, played = self._pack, self.played[-1]
        controller_V = plan.profile.cutoff_V if plan.profile else None
        controller = [pack.watch(Signal.LOAD_V, low=controller_V)] if controller_V else []
        # Trips from before this connection do not count until it has had the time to release them.
        fet = "charge" if plan.direction < 0 else "discharge"
        earlier = {cause for cause in self._ic.flags if HOLDS_OFF.get(cause) in (fet, "both")}
        grace = (
            self._env.timeout(self._grace_ns(earlier) if not played.cut_ns else _GRACE_NS)
            if earlier
            else None
        )
        while not any(event.triggered for event in controller):
            earlier &= self._ic.flags
            excused = [grace] if grace is not None and earlier and not grace.processed else []
            played.blocked_throughout &= self._blocked(plan)
            if self._blocked(plan) and not excused:
                break
            yield from self._wait(pack.switched, *controller, *excused)
        reason = "trip" if self._blocked(plan) else "controller"
        played.cut_ns.append(pack.now_ns)
        played.cut_by = played.cut_by or reason
        return reason

    def _grace_ns(self, causes: set[str]) -> int:
        """A temperature trip is released only at one of the IC's periodic readings."""
        timers = self._ic.timers
        return _GRACE_NS + max(timers[cause].period_ns if cause in timers else 0 for cause in causes)

    def _hold(self, plan: Plan) -> Waiting:
        """Stay connected through every trip, until the step ends."""
        played = self.played[-1]
        while True:
            reason = yield from self._until_cut_off(plan)
            if plan.step.repeat == "until_trip" and plan.profile:
                left_ns = (played.origin_ns - self._pack.now_ns) % int(plan.profile.time_ns[-1])
                self._end_on(self._env.timeout(left_ns), reason)
            if reason == "controller":
                yield from self._wait()
            while self._blocked(plan):
                yield from self._wait(self._pack.switched)
            played.cut_ns.append(self._pack.now_ns)

    def _blocked(self, plan: Plan) -> bool:
        return plan.direction != 0 and self._pack.blocks(plan.direction < 0, plan.connection.on_charger_port)
