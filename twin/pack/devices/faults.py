"""What each kind of fault does, and the process that breaks things and mends them."""

from collections.abc import Callable
from typing import NamedTuple

import simpy

from twin.clock import to_ns
from twin.events import EventLog
from twin.pack.assembly import Node, count_capacity
from twin.pack.connection import ActiveFaults
from twin.pack.pack import Pack
from twin.pack.turns import Waiting
from twin.protection.board import Board
from twin.protection.pins import NTC_OPEN_DEGC, NTC_SHORT_DEGC
from twin.scenario.fault import Fault


class Effect(NamedTuple):
    apply: Callable[[ActiveFaults, Fault], object]
    missing: Callable[[Board], str | None] = lambda board: None  # names what the board lacks for it
    on_charger: bool = False  # it does nothing unless a charger is connected


def _no_thermistor(board: Board) -> str | None:
    return "thermistor" if board.thermistor_fixed or not board.has_thermistor else None


def _no_taps(board: Board) -> str | None:
    return None if "open_wire" in board.thresholds else "cell taps"


# One for each of `scenario.fault.KINDS`, which has made sure of its keys.
EFFECTS = {
    "open_wire": Effect(lambda active, fault: active.open_taps.add(fault.position or 0), _no_taps),
    "external_short": Effect(lambda active, fault: active.shorts.append(fault)),
    "cell_leak": Effect(lambda active, fault: active.leaks.append(fault)),
    "cell_disconnected": Effect(lambda active, fault: active.disconnected.append(fault)),
    "thermistor_open": Effect(lambda active, _: active.ntc_degC.append(NTC_OPEN_DEGC), _no_thermistor),
    "thermistor_short": Effect(lambda active, _: active.ntc_degC.append(NTC_SHORT_DEGC), _no_thermistor),
    "fet_stuck_on": Effect(lambda active, fault: active.stuck_on.add(fault.fet or "")),
    "charger_overvoltage": Effect(
        lambda active, fault: active.charger.update(clamp_V=fault.voltage_V), on_charger=True
    ),
    "charger_reversed": Effect(
        lambda active, fault: active.charger.update(reversed_ohm=fault.resistance_ohm), on_charger=True
    ),
}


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
        """Apply all of them from scratch, so that faults may overlap in any way."""
        active = ActiveFaults()
        for fault in self._active:
            EFFECTS[fault.kind].apply(active, fault)
        self._pack.apply_faults(active)
        self._pack.note_in_force("faults", {fault.kind for fault in self._active})
        parts = self._pack.memory.parts
        parts.board["open_tap"] = min(active.open_taps, default=0)
        parts.board["ntc_stuck_degC"] = max(active.ntc_degC, default=self._healthy_ntc_degC)  # a short wins
        parts.positions["leak_S"], parts.nodes["connected"] = 0.0, True
        for fault in active.leaks:
            parts.positions["leak_S"][(fault.position or 0) - 1] += 1 / (fault.resistance_ohm or 1)
        for fault in active.disconnected:
            parts.nodes["connected"][self._node_of[fault.position or 0, fault.branch or 0]] = False
        count_capacity(parts)
