"""The compiled inner loop: step until the next event is due, or a signal leaves its window."""

import math
from enum import IntEnum

from twin.clock import NS_PER_S
from twin.constants import DAY_S
from twin.kernel.jit import compiled, entry
from twin.kernel.stepping import keep
from twin.pack.heat import set_ambient
from twin.pack.records import Memory, Records, Samples
from twin.pack.rows import fill_row, new_row, rows_needed, write_step
from twin.pack.samples import demand_at, seek
from twin.pack.step import attempt, copy_point, settle
from twin.pack.totals import add_up

# A crossing is located to this, or to this share of a long step.
_CROSSING_NS, _CROSSING_SHARE = 20, 1e-7
# Inrush can rise and fall inside any longer step, and leave no sign at its end.
_TRANSIENT_STEP_S = 1e-6
_LONGEST_STEP_S = 5.0 * DAY_S


class Task(IntEnum):
    ADVANCE = 0
    SETTLE = 1  # solve again at this instant, before any edge of the profile that falls on it
    WRITE_ROW = 2


class Status(IntEnum):
    REACHED = 0
    CROSSED = 1
    PAUSED = 2  # out of attempts: call again
    ROWS_FULL = 3
    FAILED = 4
    STUCK = 5  # as Python judges from many pauses


@entry
def work(memory: Memory, samples: Samples, task: int, until_ns: int, attempts: int, ambient_K: float) -> int:
    """One entry point for every task, because each one would be compiled whole."""
    parts, clock = memory.parts, memory.clock[0]
    if task == Task.WRITE_ROW.value:
        fill_row(parts, memory.now, memory.rows.values[new_row(memory.rows, clock, clock.now_ns, True)])
        return Status.REACHED.value
    if ambient_K > 0:
        set_ambient(parts, memory.now, ambient_K)

    give_up = memory.clock[0].attempts + attempts
    while task == Task.SETTLE.value or clock.now_ns < until_ns:
        if task == Task.ADVANCE.value or parts.plug[0].edge_ns < 0:
            _pass_edge(memory, samples)
        if clock.stale and not _settle(memory, samples):
            return Status.FAILED.value
        if _outside(memory, memory.now.signals):
            return Status.CROSSED.value
        if task == Task.SETTLE.value:
            break
        if memory.clock[0].attempts >= give_up:
            return Status.PAUSED.value
        outcome = _step(memory, samples, min(until_ns, parts.plug[0].edge_ns) - clock.now_ns)
        if outcome != Status.REACHED.value:
            return outcome
    return Status.REACHED.value


@compiled
def _pass_edge(memory: Memory, samples: Samples) -> None:
    clock, plug = memory.clock[0], memory.parts.plug[0]
    if clock.now_ns < plug.edge_ns:
        return
    seek(plug, samples, clock.now_ns)
    clock.edges += 1
    if demand_at(plug, samples, clock.now_ns) != memory.now.path[0].demand:
        clock.stale = True
    if len(samples.ambient_K) and samples.ambient_K[plug.row] != memory.parts.cells[0].ambient_K:
        set_ambient(memory.parts, memory.now, samples.ambient_K[plug.row])
        clock.stale = True


@compiled
def _settle(memory: Memory, samples: Samples) -> bool:
    clock, plug = memory.clock[0], memory.parts.plug[0]
    demand = demand_at(plug, samples, clock.now_ns)
    if not settle(memory.parts, memory.lanes, memory.now, memory.trial, demand):
        return False
    clock.stale, clock.after_edge = False, True
    clock.edges += 1
    clock.step_s = _TRANSIENT_STEP_S if plug.capacitance_F or plug.wiring_H else clock.edge_step_s
    return True


@compiled
def _step(memory: Memory, samples: Samples, room_ns: int) -> int:
    """Try one step of at most `room_ns`, and keep it if it is accurate."""
    clock = memory.clock[0]
    # Equal steps to the next stop, in place of full ones and a sliver.
    step_ns = max(1, room_ns // math.ceil(room_ns / max(1.1 * clock.step_s * NS_PER_S, 1.0)))
    if clock.rows + rows_needed(clock, step_ns) > len(memory.rows.time_ns):
        clock.wanted_rows = rows_needed(clock, step_ns)
        return Status.ROWS_FULL.value

    error = _attempt(memory, samples, step_ns)
    next_s = step_ns / NS_PER_S * min(max(0.85 * error ** (-1 / 2.5), 0.1), 5.0)
    # A kink in the circuit has an error at any length. At a nanosecond it does no harm.
    if error > 1 and (step_ns > 1 or math.isinf(error)):
        clock.step_s = next_s
        return Status.REACHED.value if step_ns > 1 else Status.FAILED.value
    cut_short = step_ns == room_ns and error < 0.3
    clock.step_s = min(max(next_s, clock.step_s if cut_short else 1 / NS_PER_S), _LONGEST_STEP_S)
    if clock.after_edge:
        clock.edge_step_s, clock.after_edge = max(clock.step_s, 1e-3), False

    crossed = _outside(memory, memory.trial.signals)
    if crossed:
        step_ns = _locate(memory, samples, step_ns)
        if step_ns == 0:
            return Status.FAILED.value
    write_step(memory, samples, step_ns)
    add_up(memory, step_ns)
    keep(memory.lanes)
    copy_point(memory.trial, memory.now)
    clock.now_ns += step_ns
    return Status.CROSSED.value if crossed else Status.REACHED.value


@compiled
def _attempt(memory: Memory, samples: Samples, step_ns: int) -> float:
    memory.clock[0].attempts += 1
    demand = demand_at(memory.parts.plug[0], samples, memory.clock[0].now_ns + step_ns)
    return attempt(memory.parts, memory.lanes, memory.now, memory.trial, step_ns / NS_PER_S, demand)


@compiled
def _outside(memory: Memory, signals: Records) -> bool:
    for n in range(len(signals)):  # noqa: SIM110 (Numba has no generators)
        if signals[n] < memory.low[n] or signals[n] > memory.high[n]:
            return True
    return False


@compiled
def _locate(memory: Memory, samples: Samples, step_ns: int) -> int:
    """Shorten the step in `trial` to end just past its first crossing. 0 if that fails."""
    inside, outside = memory.bracket[0], memory.bracket[1]
    for n in range(len(inside)):
        inside[n], outside[n] = memory.now.signals[n], memory.trial.signals[n]
    early_ns, late_ns, tried_ns, repeats = 0, step_ns, step_ns, 0
    close_ns = max(_CROSSING_NS, int(_CROSSING_SHARE * step_ns))
    while late_ns - early_ns > close_ns:
        share = _first_crossing(memory, inside, outside) if abs(repeats) < 3 else 0.5
        # Aim a little past the crossing, on the side that has not moved, to close the bracket.
        tried_ns = (
            early_ns + int(share * (late_ns - early_ns)) + (-close_ns if repeats > 0 else close_ns) // 3
        )
        tried_ns = min(max(tried_ns, early_ns + 1), late_ns - 1)
        if math.isinf(_attempt(memory, samples, tried_ns)):
            return 0
        if _outside(memory, memory.trial.signals):
            late_ns, moved, repeats = tried_ns, outside, max(repeats, 0) + 1
        else:
            early_ns, moved, repeats = tried_ns, inside, min(repeats, 0) - 1
        for n in range(len(moved)):
            moved[n] = memory.trial.signals[n]
    if tried_ns != late_ns:
        _attempt(memory, samples, late_ns)
    return late_ns


@compiled
def _first_crossing(memory: Memory, inside: Records, outside: Records) -> float:
    """The share of the way from `inside` to `outside` at which straight lines first leave the window."""
    first = 1.0
    for n in range(len(inside)):
        if outside[n] < memory.low[n] or outside[n] > memory.high[n]:
            level = memory.low[n] if outside[n] < memory.low[n] else memory.high[n]
            share = (level - inside[n]) / (outside[n] - inside[n])
            first = min(first, share if math.isfinite(share) else 0.5)
    return first
