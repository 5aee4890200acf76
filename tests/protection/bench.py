"""An IC on a test fixture, as in a datasheet: sources force its pins, whatever its FETs do."""

import math
from pathlib import Path

import simpy

from twin.events import EventLog
from twin.protection.board import build_board
from twin.protection.ic import ProtectionIC
from twin.protection.pins import Outputs, Pin, Pins
from twin.scenario.protection import ProtectionSettings

NS = 1e-9


def board_for(part, folder=Path(), **settings):
    return build_board(ProtectionSettings(part=part, **settings), None, folder)


class _Switches:
    def __init__(self, bench):
        self.bench = bench

    lead_opened_by, fall_ns = None, 0
    now_ns = property(lambda self: self.bench.env.now)
    fets = property(lambda self: self.bench.outputs[:2])


class Bench:
    """`low` is the first cell, `high` the last, and `rest` the others. A `vmon` of None floats."""

    def __init__(self, part, **settings):
        self.board = board_for(part, **settings) if isinstance(part, str) else part
        self.env = simpy.Environment()
        self.pins = Pins(self.env)
        self.outputs = Outputs()
        self.wakeups = 0
        self.forced = {"rest": 3.2, "vcs": 0.0, "ntc": 25.0, "tap": 0, "vmon2_drop": 0.0}
        self.forced |= dict.fromkeys(("low", "high", "vmon", "vmon_load"))
        self._solve()
        log = EventLog(_Switches(self))
        self.events = log.events
        self.ic = ProtectionIC(self.env, self.board, self, log)

    def drive(self, outputs):
        self.outputs = outputs
        self._solve()

    def _solve(self):
        forced, tops = self.forced, self.board.supply_sections
        cells = [forced["rest"]] * tops[-1]
        for index, name in ((0, "low"), (-1, "high")):
            if forced[name] is not None:
                cells[index] = forced[name]
        sections = [sum(cells[bottom:top]) for bottom, top in zip((0, *tops), tops, strict=False)]
        vmon = sections[0] * self.outputs.pull_up if forced["vmon"] is None else forced["vmon"]
        self.pins.values[:] = [
            max(cells),
            min(cells),
            forced["vcs"] if self.board.sense_ohm or forced["vcs"] else vmon,
            vmon if forced["vmon_load"] is None else forced["vmon_load"],
            vmon,
            sections[0] - vmon,
            forced["vmon2_drop"],
            sections[0],
            min(sections),
            max(sections),
            forced["ntc"],
            forced["tap"],
        ]
        self.pins.highest_cell = cells.index(max(cells)) + 1
        self.pins.lowest_cell = cells.index(min(cells)) + 1

    def hold(self, seconds, **forced):
        """Force these pins, keep the others, and wait. Timers that run out at the end do so."""
        assert forced.keys() <= self.forced.keys()
        self.forced |= forced
        self._solve()
        if self.pins.outside():
            self.wakeups += 1
            self.pins.notify()
        end_ns = self.env.now + round(seconds / NS)
        while self.env.peek() <= end_ns:
            self.env.step()
        if self.env.now < end_ns:
            self.env.run(until=end_ns)
        return self

    def ramp(self, seconds, name, pin: Pin, to):
        """Move one pin linearly, stopping only where it leaves the IC's window."""
        start, start_ns, length_ns = self.forced[name], self.env.now, round(seconds / NS)
        self.hold(0)
        while self.env.now < start_ns + length_ns:
            edge = self.pins.high[pin] if to > start else self.pins.low[pin]
            crossing_ns = start_ns + min(1, (edge - start) / (to - start)) * length_ns
            next_ns = min(math.floor(crossing_ns) + 1, start_ns + length_ns, self.env.peek())
            self.hold(max(1, next_ns - self.env.now) * NS)
            self.hold(0, **{name: start + (to - start) * (self.env.now - start_ns) / length_ns})
        return self

    def times(self, cause, event="trip"):
        return [e.time_ns / 1e9 for e in self.events if (e.event, e.cause) == (event, cause)]

    @property
    def fets(self):
        """Which are on: "CD", "C", "D" or ""."""
        return "C" * self.outputs.charge_fet + "D" * self.outputs.discharge_fet
