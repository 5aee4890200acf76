"""The processes that end a run at a limit of what is modelled."""

from collections.abc import Generator

import simpy

from twin.pack.pack import Pack
from twin.pack.records import Signal
from twin.pack.validity import ELECTROLYTE_DEPLETED, HOTTEST_DEGC, LEAST_ELECTROLYTE, LOW_ELECTROLYTE, TOO_HOT

Waiting = Generator[simpy.Event, None, None]

# Not the end of a run: it is played again on the DFN.
OUTGROWN = "outgrown"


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
