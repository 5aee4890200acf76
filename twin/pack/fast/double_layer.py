"""Skipping the cells' millisecond transient at an edge of a profile, where nothing can tell.

An electrochemical model's double layer takes several steps to follow. Under a set current or power that then
lasts ten times as long, it changes nothing but the first milliseconds of the voltage. So it is put straight
at its end, unless that takes a signal past a watched level. The ECM's step is exact, and skips nothing.
"""

from twin.clock import NS_PER_S
from twin.kernel.layout import Slot
from twin.kernel.pieces import compiled
from twin.kernel.stepping import copy_states, put
from twin.pack.solver.records import Control, Memory
from twin.pack.solver.step import copy_point, has_transients
from twin.protection.pins import Pin

_TIME_CONSTANTS_PER_SAMPLE = 10
_LONGEST_S = 0.02
_ROWS_PER_TIME_CONSTANT = 0.3
# A sag like this is a fault's, whose first peak of current counts.
_LARGEST_CHANGE_V = 0.6


def longest_skip_s(interval_s: float) -> float:
    """Return the longest time constant to skip. A trace that is fine enough to show a transient gets it."""
    return min(_LONGEST_S, _ROWS_PER_TIME_CONSTANT * interval_s)


@compiled
def skippable_s(memory: Memory) -> float:
    """Return the longest time constant that may be skipped at the edge that has just passed."""
    clock, load = memory.clock[0], memory.parts.load[0]
    if load.kind == Control.RESISTANCE.value or has_transients(memory.parts):
        return 0.0
    lasts_s = (min(load.edge_ns, memory.parts.charger[0].edge_ns) - clock.now_ns) / NS_PER_S
    return float(min(clock.longest_skip_s, lasts_s / _TIME_CONSTANTS_PER_SAMPLE))


@compiled
def allow_skip(memory: Memory, skip_s: float) -> None:
    """Let the next `settle` skip. What `undo_skip` needs is kept in the probe, which is idle now."""
    for k in range(len(memory.now.cells)):
        put(memory.lanes, Slot.STEP_S, k, skip_s)
    if skip_s:
        copy_point(memory.now, memory.probe)
        copy_states(memory.lanes.state, memory.probe_lanes.new_state)


@compiled
def sagged_far(memory: Memory) -> bool:
    pin = Pin.CELL_MIN_V.value
    return bool(abs(memory.now.signals[pin] - memory.probe.signals[pin]) > _LARGEST_CHANGE_V)


@compiled
def undo_skip(memory: Memory) -> None:
    copy_point(memory.probe, memory.now)
    copy_states(memory.probe_lanes.new_state, memory.lanes.state)
    allow_skip(memory, 0.0)
