"""Plays a log to an IC, and wakes it only on the rows that could change its mind."""

from typing import NamedTuple

import numpy as np
import simpy

from twin.arrays import Floats
from twin.events import EventLog
from twin.playback.rows import LogRows
from twin.playback.terminals import Terminals
from twin.protection.board import Board
from twin.protection.ic import ProtectionIC
from twin.protection.pins import Outputs, Pins
from twin.scenario.limits import MOST_EVENTS

# Rows whose pins are solved together.
_BLOCK = 4096


class Switch(NamedTuple):
    """The FETs, on one side of an event."""

    time_ns: int
    row: int
    charge_fet: bool
    discharge_fet: bool


class Player:
    """The circuit around the IC."""

    def __init__(self, board: Board, log: LogRows, off_ohm: float) -> None:
        self._board, self._log, self._off_ohm = board, log, off_ohm
        self._env = simpy.Environment()
        self._outputs = Outputs()
        self._block = 0
        self._solved: dict[Outputs, Floats] = {}
        self.switches = [Switch(0, 0, True, True)]  # the start, then both sides of each event
        self.pins = Pins(self._env)
        self._enter(0)
        self.log = EventLog(self)
        self.ic = ProtectionIC(self._env, board, self, self.log)

    @property
    def now_ns(self) -> int:
        return int(self._env.now)

    @property
    def fets(self) -> tuple[bool, bool]:
        return self._outputs.charge_fet, self._outputs.discharge_fet

    def drive(self, outputs: Outputs) -> None:
        for side in (self._outputs, outputs):
            self.switches.append(Switch(int(self._env.now), self._row, side.charge_fet, side.discharge_fet))
        self._outputs = outputs
        self._enter(self._row)

    def play(self) -> int:
        """Returns the time reached: the log's end, unless there were too many events."""
        env, time_ns = self._env, self._log.time_ns
        end_ns = int(time_ns[-1])
        while True:
            now_ns = int(env.now)
            # The IC goes first, so that a timer which runs out on an edge sees the row before it.
            while env.peek() == now_ns:
                env.step()
            if now_ns > time_ns[self._row] and time_ns[self._row + 1] == now_ns:
                self._enter(self._row + 1)
                if self.pins.outside():
                    self.pins.notify()
                    continue
            if now_ns == end_ns or len(self.log.events) > MOST_EVENTS:
                return now_ns
            alarm_ns = int(min(env.peek(), end_ns))
            row = self._first_outside(int(time_ns.searchsorted(alarm_ns)))
            self._enter(row - 1)
            env.run(until=min(alarm_ns, int(time_ns[row])))

    def _first_outside(self, stop: int) -> int:
        """The next row whose pins leave the IC's window, or `stop` if none before it does."""
        start, reach = self._row + 1, 16
        while start < stop:
            ahead = self._pins_from(start)[: min(reach, stop - start)]
            outside = ((ahead < self.pins.low) | (ahead > self.pins.high)).any(axis=1)
            if outside.any():
                return start + int(outside.argmax())
            start, reach = start + len(ahead), min(8 * reach, _BLOCK)
        return stop

    def _enter(self, row: int) -> None:
        self._row = row
        self.pins.values[:] = self._pins_from(row)[0]
        self.pins.highest_cell = int(np.argmax(self._log.cells_V[row])) + 1
        self.pins.lowest_cell = int(np.argmin(self._log.cells_V[row])) + 1

    def _pins_from(self, row: int) -> Floats:
        """The pins from `row` to the end of its block."""
        block, offset = divmod(row, _BLOCK)
        if block != self._block:
            self._block, self._solved = block, {}
        if self._outputs not in self._solved:
            rows = slice(block * _BLOCK, (block + 1) * _BLOCK)
            self._solved[self._outputs] = Terminals(
                self._board, self._off_ohm, self._log, rows, self._outputs
            ).pins()
        return self._solved[self._outputs][offset:]
