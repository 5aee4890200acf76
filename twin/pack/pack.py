"""The pack as a SimPy process. It does the continuous work between the other processes' events."""

import math
from collections.abc import Callable, Generator
from typing import Literal, NamedTuple

import simpy

from twin.cell.cell import Cell
from twin.clock import NEVER_NS, NS_PER_S, to_s
from twin.constants import ZERO_DEGC_K
from twin.pack.connection import NOTHING, Capacitors, Connection, Damage
from twin.pack.loop import Status, Task, work
from twin.pack.records import Memory, Signal
from twin.pack.trace import Trace
from twin.pack.validity import OSCILLATION, Stop, limits
from twin.protection.board import Board
from twin.protection.pins import Outputs, Pin, Pins
from twin.scenario.limits import MOST_EVENTS

# Steps times states between returns to Python, for the progress bar and Ctrl-C: about a fifth of a second.
_WORK_PER_CALL = 2_000_000
# So many attempts that gain under this time, with hardly any switching to explain them, are stuck.
_STUCK_ATTEMPTS, _STUCK_NS, _STUCK_EDGES = 50_000, NS_PER_S, 50
_MOST_TURNS_PER_INSTANT = 1000


class Charge(NamedTuple):
    soc: float
    weakest_soc: float
    weakest_Ah: float


class Pack:
    def __init__(
        self,
        env: simpy.Environment,
        memory: Memory,
        cell: Cell,
        board: Board,
        trace: Trace,
        report: Callable[[], None],
    ) -> None:
        self.memory = memory
        self.signals = memory.now.signals
        self.pins = Pins(env)
        self.pins.values, self.pins.low, self.pins.high = (
            array[: len(Pin)] for array in (self.signals, memory.low, memory.high)
        )
        self.switched = env.event()  # a FET or a fault
        self.stopped = env.event()  # its value is a Stop
        self.charge_at_ns: dict[int, Charge] = {}  # at each of the IC's events

        self._env, self._cell, self._board, self._trace, self._report = env, cell, board, trace, report
        self._clock = memory.clock[0]
        self._clock["interval_ns"] = trace.interval_ns if trace.wanted else 0
        self._last_look = self._clock.copy()
        self._attempts = (
            max(1, _WORK_PER_CALL // memory.lanes.state.size) if cell.backend == "compiled" else 1
        )
        self._limits = limits(cell.model)
        for limit in self._limits:
            memory.low[limit.signal], memory.high[limit.signal] = limit.low, limit.high
        self._watchers: dict[Signal, simpy.Event] = {}
        self._outputs, self._damage = Outputs(), Damage()
        self._connection, self._origin_ns = NOTHING, 0
        self._samples = NOTHING.samples
        self._capacitors = Capacitors(NOTHING, 0.0, 0)
        self._new_ambient_K = 0.0
        self._running = True
        self._apply_connection()
        self.drive(self._outputs)
        env.process(self._run())

    # What the other processes do to it

    def drive(self, outputs: Outputs) -> None:
        self._change()
        self._outputs = outputs
        self._apply_outputs()
        if self._work(Task.SETTLE) == Status.FAILED:
            self._give_up()
        groups, capacities_As = self.memory.now.groups, self.memory.parts.positions["capacity_As"]
        held_Ah = groups["soc"] * capacities_As / 3600
        weakest = held_Ah.argmin()
        self.charge_at_ns[self.now_ns] = Charge(
            self[Signal.SOC], float(groups["soc"][weakest]), float(held_Ah[weakest])
        )
        if len(self.charge_at_ns) > MOST_EVENTS:
            self._stop(
                "too_many_events", f"The protection has switched {MOST_EVENTS:,} times. Shorten the step."
            )

    def plug(self, connection: Connection, origin_ns: int) -> None:
        """`origin_ns` is when its profile started."""
        self._change()
        path = self.memory.now.path[0]
        if (old := self._connection).capacitance_F:
            self._capacitors = Capacitors(old, float(path["capacitor_V"]), self.now_ns)
        path["capacitor_V"] = self._capacitors.voltage_V(connection, self.now_ns)
        if not (connection.capacitance_F == old.capacitance_F > 0):
            path["wire_A"] = 0.0
        self._connection, self._origin_ns = connection, origin_ns
        self._apply_connection()

    def set_ambient(self, ambient_degC: float) -> None:
        self._change()
        self._new_ambient_K = ambient_degC + ZERO_DEGC_K

    def suffer(self, damage: Damage) -> None:
        """Call it before changing `memory.parts` for any fault."""
        self._change()
        self._damage = damage
        self._apply_connection()
        self._apply_outputs()

    def watch(self, signal: Signal, low: float = -math.inf, high: float = math.inf) -> simpy.Event:
        """An event for when the signal is outside these bounds. It replaces any other on that signal."""
        self.memory.low[signal], self.memory.high[signal] = low, high
        self._watchers[signal] = self._env.event()
        return self._watchers[signal]

    def unwatch(self, *signals: Signal) -> None:
        """Those signals, or else all."""
        for signal in signals or list(self._watchers):
            self.memory.low[signal], self.memory.high[signal] = -math.inf, math.inf
            self._watchers.pop(signal, None)

    def finish(self) -> None:
        """Let what is due at this last instant happen, and end the trace."""
        self._running = False
        while not self.stopped.triggered and self._env.peek() == self._env.now:
            self._env.step()
        # Where the last change has no solution, the row from before it is the last.
        if not (self._clock["stale"] and self._clock["rows"] and self._clock["marked"]):
            self._write_row()

    # What they may ask

    def __getitem__(self, signal: Signal | Pin) -> float:
        return float(self.signals[signal])

    @property
    def now_ns(self) -> int:
        return int(self._env.now)

    @property
    def fets(self) -> tuple[bool, bool]:
        """Whether the CFET and the DFET conduct."""
        stuck_on = self._damage.stuck_on
        return (
            self._outputs.charge_fet or "charge" in stuck_on,
            self._outputs.discharge_fet or "discharge" in stuck_on,
        )

    def net(self, unit: Literal["As", "J"]) -> float:
        """The charge or energy delivered so far."""
        totals = self.memory.totals[0]
        return float(totals[f"discharged_{unit}"] - totals[f"charged_{unit}"])

    def blocks(self, charging: bool, on_charger_port: bool) -> bool:
        charge_fet, discharge_fet = self.fets
        if not charging or (on_charger_port and self._damage.reversed_ohm):
            return not discharge_fet
        return not charge_fet and (on_charger_port or self._board.port == "common")

    # The process

    def _run(self) -> Generator[simpy.Event, None, None]:
        env, turns = self._env, 0
        while True:
            while env.peek() == env.now:  # it acts last, on all that the others have changed
                yield env.timeout(0)
            if not self._running:
                return
            horizon_ns = int(min(env.peek(), NEVER_NS))
            outcome = self._advance(horizon_ns)
            gained_ns = int(self._clock["now_ns"]) - self.now_ns
            turns = 0 if gained_ns else turns + 1
            if gained_ns:
                yield env.timeout(gained_ns)
            if outcome == Status.STUCK and self._connection.wiring_H:
                self._stop("oscillation", OSCILLATION)
            elif outcome in (Status.FAILED, Status.STUCK) or turns > _MOST_TURNS_PER_INSTANT:
                self._give_up()
            elif outcome == Status.CROSSED and self.now_ns < horizon_ns:
                self._announce()

    def _advance(self, until_ns: int) -> int:
        while not self._is_stuck():
            outcome = self._work(Task.ADVANCE, until_ns)
            if outcome == Status.ROWS_FULL:
                self._make_room()
            elif outcome == Status.PAUSED:
                self._report()
            else:
                return outcome
        return Status.STUCK

    def _is_stuck(self) -> bool:
        clock, since = self._clock, self._last_look
        if clock["attempts"] - since["attempts"] < _STUCK_ATTEMPTS:
            return False
        self._last_look = clock.copy()
        self._report()
        return bool(
            clock["now_ns"] - since["now_ns"] < _STUCK_NS and clock["edges"] - since["edges"] < _STUCK_EDGES
        )

    def _announce(self) -> None:
        for limit in self._limits:
            if not limit.low <= self[limit.signal] <= limit.high:
                position = int(self.memory.now.owners[limit.signal])
                self._stop(limit.cause, f"Cell {position} {limit.message}", position)
                return
        if self.pins.outside():
            self.pins.notify()
        for signal, event in list(self._watchers.items()):
            if self[signal] < self.memory.low[signal] or self[signal] > self.memory.high[signal]:
                self.unwatch(signal)
                event.succeed()

    def _work(self, task: Task, until_ns: int = 0) -> int:
        ambient_K, self._new_ambient_K = self._new_ambient_K, 0.0
        outcome = work(self.memory, self._samples, task.value, until_ns, self._attempts, ambient_K)
        self._cell.kernel.check()
        owners = self.memory.now.owners
        self.pins.highest_cell, self.pins.lowest_cell = (
            int(owners[Pin.CELL_MAX_V]),
            int(owners[Pin.CELL_MIN_V]),
        )
        return outcome

    def _give_up(self) -> None:
        current_A = self.memory.now.path[0]["current_A"]
        self._stop(
            "no_solution",
            f"The {self._cell.model} model has no solution for what comes next: the cells are driven beyond "
            f"it. They were at {self[Pin.CELL_MIN_V]:.2f} to {self[Pin.CELL_MAX_V]:.2f} V "
            f"and {current_A:.4g} A.",
        )

    def _stop(self, cause: str, message: str, position: int | None = None) -> None:
        self._running = False
        if not self.stopped.triggered:
            self.stopped.succeed(Stop(cause, message, to_s(self.now_ns), position))

    # Switching

    def _change(self) -> None:
        """Before anything switches: a trace row on either side of this instant, and a new solution."""
        if not self._clock["marked"] and self.now_ns > 0:
            self._write_row()
        self._clock["marked"] = self._clock["stale"] = True

    def _apply_outputs(self) -> None:
        outputs, board = self._outputs, self.memory.parts.board[0]
        board["charge_fet"], board["discharge_fet"] = self.fets
        board["pull_down_S"] = outputs.pull_down / self._board.pull_down_ohm
        board["pull_up_S"] = outputs.pull_up / self._board.pull_up_ohm
        board["pull_down_vmon2_S"] = outputs.pull_down_vmon2 / self._board.pull_down_ohm
        self.memory.parts.positions["supply_A"] = self._board.drain_A(outputs.asleep)
        switched, self.switched = self.switched, self._env.event()
        switched.succeed()

    def _apply_connection(self) -> None:
        connection = self._damage.spoil(self._connection)
        connection.write(self.memory.parts.plug[0], self._origin_ns)
        self._samples = connection.samples

    def _write_row(self) -> None:
        if self._trace.wanted:
            self._clock["wanted_rows"] = 1
            while self._clock["rows"] >= len(self._trace.rows.time_ns):
                self._make_room()
            self._work(Task.WRITE_ROW)

    def _make_room(self) -> None:
        self._trace.make_room(self._clock)
        self.memory = self.memory._replace(rows=self._trace.rows)
