"""The process that breaks things, and mends them."""

import math

import simpy

from twin.clock import to_ns
from twin.events import EventLog
from twin.pack.assembly import Node, count_capacity
from twin.pack.connection import ActiveFaults
from twin.pack.pack import Pack
from twin.pack.solver.records import Signal
from twin.pack.turns import Waiting
from twin.protection.pins import NTC_OPEN_DEGC, NTC_SHORT_DEGC
from twin.scenario.fault import KINDS, Fault


class Faults:
    def __init__(
        self, env: simpy.Environment, pack: Pack, nodes: list[Node], faults: list[Fault], log: EventLog
    ) -> None:
        self._env, self._pack, self._log = env, pack, log
        self._node_of = {(node.position + 1, node.branch): k for k, node in enumerate(nodes)}
        self._healthy_ntc_degC = float(pack.memory.parts.board[0]["ntc_stuck_degC"])
        self._active: list[Fault] = []
        for fault in faults:
            env.process(self._run(fault))

    def _run(self, fault: Fault) -> Waiting:
        yield self._env.timeout(to_ns(fault.at_s))
        self._active.append(fault)
        self._apply()
        self._log.add("fault", fault.kind, fault.position, fault.resistance_ohm or fault.voltage_V)
        if fault.duration_s is not None:
            yield self._env.timeout(to_ns(fault.duration_s))
            self._active.remove(fault)
            self._apply()
            self._log.add("fault_end", fault.kind, fault.position)

    def _apply(self) -> None:
        """All from scratch, so that faults may overlap in any way."""
        active = {kind: [f for f in self._active if f.kind == kind] for kind in KINDS}
        shorts = active["external_short"]
        short_S = sum(map(_siemens, shorts))
        # Several shorts act as one, which holds the same energy once their currents have settled.
        short_H = sum(1e-6 * (short.wiring_uH or 0) * (_siemens(short) / short_S) ** 2 for short in shorts)
        self._pack.apply_faults(
            ActiveFaults(
                stuck_on=frozenset(fault.fet for fault in active["fet_stuck_on"] if fault.fet),
                open_taps=frozenset(fault.position or 0 for fault in active["open_wire"]),
                short_S=short_S,
                short_H=short_H,
                charger_V=next((fault.voltage_V for fault in reversed(active["charger_overvoltage"])), None),
                reversed_ohm=next(
                    (fault.resistance_ohm for fault in reversed(active["charger_reversed"])), None
                ),
            )
        )
        parts = self._pack.memory.parts
        board = parts.board[0]
        board["open_tap"] = min(self._pack.faults.open_taps, default=0)
        board["ntc_stuck_degC"] = (
            NTC_SHORT_DEGC
            if active["thermistor_short"]
            else NTC_OPEN_DEGC
            if active["thermistor_open"]
            else self._healthy_ntc_degC
        )
        parts.positions["leak_S"] = 0.0
        for fault in active["cell_leak"]:
            parts.positions["leak_S"][(fault.position or 0) - 1] += _siemens(fault)
        parts.nodes["connected"] = True
        for fault in active["cell_disconnected"]:
            parts.nodes["connected"][self._node_of[fault.position or 0, fault.branch or 0]] = False
        count_capacity(parts)


def fuse(pack: Pack, log: EventLog) -> Waiting:
    yield pack.watchers.watch(Signal.FUSE, high=1.0)
    current_A = pack[Signal.CURRENT_A]
    pack.blow_fuse()
    log.add("fuse_blown", "fuse", None, current_A)


def _siemens(fault: Fault) -> float:
    return 1 / (fault.resistance_ohm or math.inf)
