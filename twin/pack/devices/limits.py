"""The processes that end a run at a limit of what is modelled."""

from collections import deque

import simpy

from twin.arrays import Floats
from twin.clock import to_ns, to_s
from twin.pack.pack import Pack
from twin.pack.solver.records import Signal
from twin.pack.turns import Waiting
from twin.pack.validity import ELECTROLYTE_DEPLETED, HOTTEST_DEGC, LEAST_ELECTROLYTE, LOW_ELECTROLYTE, TOO_HOT

# Not the end of a run: it is played again on the DFN.
OUTGROWN = "outgrown"
_PAST_MEASURED, _PULSE_NS, _BETWEEN_LOOKS_NS = 1.1, to_ns(10), to_ns(1)


def runaway(pack: Pack) -> Waiting:
    yield pack.watchers.watch(Signal.HOTTEST_DEGC, high=HOTTEST_DEGC)
    position = int(pack.memory.now.owners[Signal.HOTTEST_DEGC])
    pack.halt("cell_too_hot", f"A cell at position {position} {TOO_HOT}", position)


def end_of_spme(pack: Pack, named: bool) -> Waiting:
    """Stop where SPMe's electrolyte runs out. A model that the scenario has `named` is kept for longer."""
    yield pack.watchers.watch(Signal.ELECTROLYTE, low=LEAST_ELECTROLYTE if named else LOW_ELECTROLYTE)
    position = int(pack.memory.now.owners[Signal.ELECTROLYTE])
    message = f"A cell at position {position} {ELECTROLYTE_DEPLETED}"
    pack.halt("electrolyte_depleted" if named else OUTGROWN, message, position)


def end_of_ecm(env: simpy.Environment, pack: Pack, measured_A: float) -> Waiting:
    """The ECM has no electrolyte to run out of, so a mean current far past its measurements must not last.

    The mean is taken between looks at the cells' charge. They are made only while the current is that high.
    """
    limit_A, nodes, cells = _PAST_MEASURED * measured_A, pack.memory.parts.nodes, pack.memory.now.cells
    looks: deque[tuple[int, Floats]] = deque()
    while True:
        # A watched level inside the swing of PWM would have every edge played.
        if pack.crest(Signal.CELL_MAX_A) <= limit_A:
            yield pack.watchers.watch(Signal.CELL_MAX_A, high=limit_A)
        looks.append((pack.now_ns, cells["soc"].copy()))
        while len(looks) > 1 and pack.now_ns - looks[1][0] >= _PULSE_NS:
            looks.popleft()
        since_ns, socs = looks[0]
        drawn_As = (socs - cells["soc"]) * nodes["capacity_As"] / nodes["capacity_factor"]
        if pack.now_ns - since_ns >= _PULSE_NS and drawn_As.max() > limit_A * to_s(pack.now_ns - since_ns):
            pack.halt(OUTGROWN, "")
            return
        yield env.timeout(_BETWEEN_LOOKS_NS)
