"""The processes that end a run at a limit of what is modelled."""

from collections.abc import Generator

import simpy

from twin.clock import to_ns
from twin.pack.pack import Pack
from twin.pack.records import Signal
from twin.pack.validity import ELECTROLYTE_DEPLETED, HOTTEST_DEGC, LEAST_ELECTROLYTE, LOW_ELECTROLYTE, TOO_HOT

Waiting = Generator[simpy.Event, None, None]

# Not the end of a run: it is played again on the DFN.
OUTGROWN = "outgrown"
_PAST_MEASURED, _PULSE_NS = 1.1, to_ns(10)


def runaway(pack: Pack) -> Waiting:
    yield pack.watchers.watch(Signal.HOTTEST_DEGC, high=HOTTEST_DEGC)
    position = int(pack.memory.now.owners[Signal.HOTTEST_DEGC])
    pack.halt("cell_too_hot", f"Cell {position} {TOO_HOT}", position)


def end_of_spme(pack: Pack, named: bool) -> Waiting:
    """A model that the scenario has `named` is kept for as long as it means anything."""
    yield pack.watchers.watch(Signal.ELECTROLYTE, low=LEAST_ELECTROLYTE if named else LOW_ELECTROLYTE)
    position = int(pack.memory.now.owners[Signal.ELECTROLYTE])
    pack.halt(
        "electrolyte_depleted" if named else OUTGROWN, f"Cell {position} {ELECTROLYTE_DEPLETED}", position
    )


def end_of_ecm(env: simpy.Environment, pack: Pack, measured_A: float) -> Waiting:
    """The ECM has no electrolyte to run out of, so a current far past its measurements must not last."""
    limit_A = _PAST_MEASURED * measured_A
    while True:
        yield pack.watchers.watch(Signal.CELL_MAX_A, high=limit_A)
        over = pack.watchers.watch(Signal.CELL_MAX_A, low=measured_A)
        yield over | env.timeout(_PULSE_NS)
        if not over.triggered:
            pack.halt(OUTGROWN, "")
            return
