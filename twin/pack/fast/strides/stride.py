"""A stride: one step of the cells' model across many samples of a dense profile.

1. The model takes its step under the straight line of current that fits the samples best.
2. Each sample is solved on the cells' `response`, which is pinned to the model at both ends of the step.
3. The difference that the samples make to the response's modes is added to the model's state.

A stride is refused if its error is too large, or if any signal comes near a watched level. The loop then
takes those samples one by one. So nothing trips inside a stride, and trips keep their exact time.
"""

import math

from twin.clock import NS_PER_S
from twin.kernel.pieces import compiled
from twin.kernel.stepping import copy_states
from twin.pack.fast.strides.cells import (
    ERROR_V,
    add_samples_to_state,
    modes_error_V,
    refresh,
    step_cells,
    worse,
)
from twin.pack.fast.strides.instants import find_peaks, first_near_ns, write_rows
from twin.pack.fast.strides.plan import fit_lines, gather, share_at
from twin.pack.fast.strides.samples import play_samples
from twin.pack.solver.drawn import note_current
from twin.pack.solver.heat import warm
from twin.pack.solver.records import Control, Memory, Profiles
from twin.pack.solver.samples import seek
from twin.pack.solver.step import TEMPERATURE_CHANGE_K, copy_point, fet_surprise_K, has_transients
from twin.pack.solver.totals import add_up_cells
from twin.pack.solver.use import note_use

_SHORTEST_S, LONGEST_S = 0.5, 12.0
_LEAST_SAMPLES = 3
_MOST_WAITING = 64  # samples, after refusals in a row

# Allowed in one stride.
_TEMPERATURE_SURPRISE_K = 0.25
_FET_BOW = 0.5  # of the surprise allowed in a step: how far pulses take the FETs from a straight line


@compiled
def may_stride(memory: Memory, profiles: Profiles, until_ns: int) -> bool:
    """Tell whether a stride may begin: at a profile's edge, with nothing else going on. List its samples."""
    parts, clock, stride = memory.parts, memory.clock[0], memory.strides.stride[0]
    load, board = parts.load[0], parts.board[0]
    if not stride.possible or clock.stale or clock.after_edge or clock.now_ns < load.edge_ns:
        return False
    if stride.waiting:
        stride.waiting -= 1
        return False
    quiet = stride.supported and board.charge_fet and board.discharge_fet and not has_transients(parts)
    for node in parts.nodes:
        quiet = quiet and not node.fallback
    return bool(
        quiet
        and load.kind in (Control.CURRENT.value, Control.POWER.value)
        and not (load.linear or load.pwm_duty or load.paused)
        and parts.charger[0].kind == Control.NOTHING.value
        and _has_samples(memory, profiles, until_ns)
    )


@compiled
def _has_samples(memory: Memory, profiles: Profiles, until_ns: int) -> bool:
    now_ns, stride = memory.clock[0].now_ns, memory.strides.stride[0]
    end_ns = min(until_ns, now_ns + int(stride.length_s * NS_PER_S))
    if stride.not_past_ns >= now_ns:
        end_ns = min(end_ns, stride.not_past_ns)
    if gather(memory, profiles.load, end_ns) >= _LEAST_SAMPLES:
        return True
    # It may have become too short for the samples.
    stride.length_s = min(1.1 * stride.length_s, LONGEST_S)
    return False


@compiled
def take_stride(memory: Memory, profiles: Profiles, until_ns: int) -> bool:
    """Take the listed one, or a shorter one if it is refused. False if the next sample must go alone."""
    clock, stride = memory.clock[0], memory.strides.stride[0]
    while True:
        clock.attempts += 1
        copy_states(memory.lanes.state, memory.strides.state)
        error = _attempt(memory)
        near_ns = first_near_ns(memory) if error <= 1 else -1
        if error <= 1 and near_ns < 0:
            _accept(memory, profiles)
            wanted_s = stride.span_s * min(0.7 / math.sqrt(max(error, 0.1)), 2.0)
            stride.length_s = min(max(wanted_s, stride.length_s if error < 0.5 else _SHORTEST_S), LONGEST_S)
            stride.backoff = 0
            return True

        copy_states(memory.strides.state, memory.lanes.state)
        if near_ns >= 0:
            stride.not_past_ns = near_ns
        else:
            stride.length_s = max(stride.span_s * min(max(0.8 / error, 0.3), 0.7), _SHORTEST_S)
        refusals, stride.backoff = stride.backoff, min(2 * stride.backoff + 1, _MOST_WAITING)
        if refusals > 1:
            stride.waiting = refusals
        if stride.waiting or not _has_samples(memory, profiles, until_ns):
            return False


@compiled
def _attempt(memory: Memory) -> float:
    """Put the stride's heats and temperatures into `memory.trial`, and the rest of its end into the probe.

    Returns the error in units of what is allowed, or infinity where there is no solution.
    """
    parts, now, trial, strides = memory.parts, memory.now, memory.trial, memory.strides
    totals, span_s = strides.totals[0], strides.stride[0].span_s
    fit_lines(memory)
    error = step_cells(memory) if refresh(memory) else math.inf
    if error > 1:
        return error
    if not play_samples(memory):
        return math.inf

    copy_point(now, trial)
    for k in range(len(parts.nodes)):
        line = strides.lines[k]
        trial.cells[k].heat_W = line.heat_W + line.lost_J / span_s
        error = worse(error, modes_error_V(memory, k) / ERROR_V)
    warm(parts, now, trial, span_s, totals.square_A2s / span_s, totals.fet_J / span_s)
    error = worse(error, _thermal_error(memory))
    if error <= 1:
        find_peaks(memory)
    return error


@compiled
def _thermal_error(memory: Memory) -> float:
    now, trial, strides, stride = memory.now, memory.trial, memory.strides, memory.strides.stride[0]
    start = now.path[0]
    fet_K = abs(trial.path[0].fet_K - start.fet_K - start.fet_warming_K_per_s * stride.span_s)
    for j in range(stride.count):
        sample = strides.samples[j]
        bow_J = sample.fet_J - share_at(memory, sample.end_ns) * strides.totals[0].fet_J
        fet_K = max(fet_K, abs(bow_J) / stride.fet_J_per_K / _FET_BOW)
    error = worse(0.0, fet_K / fet_surprise_K(memory.parts))
    for k in range(len(now.cells)):
        rise_K = trial.cells[k].temperature_K - now.cells[k].temperature_K
        surprise_K = rise_K - now.cells[k].warming_K_per_s * stride.span_s
        error = max(error, abs(surprise_K) / _TEMPERATURE_SURPRISE_K, abs(rise_K) / TEMPERATURE_CHANGE_K)
    return error


@compiled
def _accept(memory: Memory, profiles: Profiles) -> None:
    parts, clock, trial, point = memory.parts, memory.clock[0], memory.trial, memory.probe
    stride = memory.strides.stride[0]
    for k in range(len(parts.nodes)):
        cell = point.cells[k]
        cell.heat_W, cell.warming_K_per_s = trial.cells[k].heat_W, trial.cells[k].warming_K_per_s
        cell.drift_A_per_s = 0.0
    for s in range(len(parts.positions)):
        point.groups[s].heat_W = trial.groups[s].heat_W
        point.groups[s].balancer_V = memory.strides.lines[parts.positions[s].first_node].balancer_V
    path, warmed = point.path[0], trial.path[0]
    path.heat_W, path.cooled_J, path.drift_A_per_s = warmed.heat_W, warmed.cooled_J, 0.0
    path.fet_warming_K_per_s = warmed.fet_warming_K_per_s
    copy_point(point, trial)

    write_rows(memory)
    _add_up(memory)
    add_samples_to_state(memory)
    copy_point(trial, memory.now)
    end_ns = memory.strides.samples[stride.count - 1].end_ns
    seek(parts.load[0], profiles.load, end_ns - 1)
    clock.now_ns = parts.load[0].edge_ns = end_ns
    clock.edges += stride.count
    stride.pulses += stride.new_pulses


@compiled
def _add_up(memory: Memory) -> None:
    totals, strides, added = memory.totals[0], memory.strides, memory.strides.totals[0]
    totals.discharged_As += added.discharged_As
    totals.charged_As += added.charged_As
    totals.discharged_J += added.discharged_J
    totals.charged_J += added.charged_J
    totals.fet_J += added.fet_J
    totals.load_As += added.load_As
    totals.square_A2s += added.square_A2s
    totals.under_rated_s += added.under_rated_s
    totals.over_rated_s += added.over_rated_s
    span_s = strides.stride[0].span_s
    add_up_cells(memory, span_s)
    mean_A = (added.discharged_As - added.charged_As) / span_s
    for j in range(strides.stride[0].count):
        sample = strides.samples[j]
        note_current(memory, sample.current_A, sample.start_ns, sample.end_ns)
        note_use(memory, sample.current_A - mean_A, sample.start_ns, sample.end_ns, span_s)
    for n in range(len(strides.lowest)):
        if strides.lowest[n].value < memory.lowest[n].value:
            memory.lowest[n] = strides.lowest[n]
        if strides.highest[n].value > memory.highest[n].value:
            memory.highest[n] = strides.highest[n]
