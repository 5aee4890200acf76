"""The samples inside a stride, each solved on the cells' `response` in place of their model."""

import math
from enum import IntEnum

from twin.clock import NS_PER_S
from twin.kernel.pieces import compiled
from twin.pack.fast.strides.plan import share_at
from twin.pack.fast.strides.response import MODES, answer, move_modes, weigh
from twin.pack.solver.board_heat import melt
from twin.pack.solver.lag import lagged
from twin.pack.solver.network import solve_network
from twin.pack.solver.records import Memory, Records
from twin.pack.solver.step import STEP_CORRECTION_V, STEP_ITERATIONS, copy_point, linearise
from twin.pack.solver.totals import positive_share

# A sample is much longer than the board's filters, so they are solved as settled.
_SETTLED_S = 1e9


class Furthest(IntEnum):
    """Every signal has its peaks where one of these has, or at an end of the stride."""

    CURRENT = 0
    CELL_V = 1
    STACK_V = 2
    CHARGE = 3
    FUSE = 4


@compiled
def play_samples(memory: Memory) -> bool:
    """Solve each sample on its means, and add it up. False if one asks for more than the pack can do."""
    parts, strides, point = memory.parts, memory.strides, memory.probe
    response, path, totals, extremes = strides.response, point.path[0], strides.totals[0], strides.extremes
    copy_point(memory.now, point)
    totals.discharged_As = totals.charged_As = totals.discharged_J = totals.charged_J = 0.0
    totals.fet_J = totals.load_As = totals.square_A2s = totals.under_rated_s = totals.over_rated_s = 0.0
    for extreme in extremes:
        extreme.value = -math.inf
    for k in range(len(parts.nodes)):
        strides.lines[k].lost_J = strides.lines[k].bow_V = 0.0
        strides.lines[k].balancer_V = point.groups[parts.nodes[k].position].balancer_V
        for mode in range(MODES):
            strides.lags_A[0, mode, k] = response.lags_A[mode, k]

    for j in range(strides.stride[0].count):
        sample = strides.samples[j]
        length_s = (sample.end_ns - sample.start_ns) / NS_PER_S
        change_A = path.gain * (sample.load_setpoint - path.load_setpoint)
        for k in range(len(parts.nodes)):
            point.cells[k].current_A += change_A * strides.lines[k].part
        weigh(response.weights, length_s, True)
        solved = solve_sample(memory, j, share_at(memory, (sample.start_ns + sample.end_ns) // 2))
        if not solved or path.unmet_W or path.refused_W:
            return False

        drawn_As, square_A2 = path.current_A * length_s, path.current_A**2
        totals.discharged_As += max(drawn_As, 0.0)
        totals.charged_As += max(-drawn_As, 0.0)
        totals.discharged_J += max(drawn_As, 0.0) * path.stack_V
        totals.charged_J += max(-drawn_As, 0.0) * path.stack_V
        totals.load_As += path.plug_A * length_s
        totals.square_A2s += square_A2 * length_s
        totals.fet_J += path.fet_W * length_s
        melt(parts.board[0], path, path, square_A2, length_s)
        sample.current_A = path.current_A
        sample.sense_V, sample.fuse, sample.fet_J = path.sense_V, path.fuse, totals.fet_J

        # A set current peaks from a sample's start. Under a set power it grows as the voltage sags.
        _note(extremes, Furthest.CURRENT.value, path.current_A, math.inf, j, path.gain != 1)
        _note(extremes, Furthest.CURRENT.value, -math.inf, path.current_A, j, False)
        net_As = totals.discharged_As - totals.charged_As
        _note(extremes, Furthest.CHARGE.value, net_As, net_As, j, True)
        _note(extremes, Furthest.FUSE.value, path.fuse or -math.inf, math.inf, j, True)
        _follow(memory, j, length_s)
    return True


@compiled
def solve_sample(memory: Memory, j: int, share: float) -> bool:
    """Solve sample `j` into `memory.probe`, at the instant that the weights stand for."""
    parts, strides, point, start = memory.parts, memory.strides, memory.probe, memory.now.path[0]
    response, path = strides.response, point.path[0]
    path.load_setpoint = strides.samples[j].load_setpoint
    path.fet_K = start.fet_K + start.fet_warming_K_per_s * share * strides.stride[0].span_s
    for _ in range(STEP_ITERATIONS):
        for k in range(len(parts.nodes)):
            cell, line = point.cells[k], strides.lines[k]
            cell.guess_A = cell.current_A
            response.lane_A[k] = (cell.current_A + line.leak_A) * line.per_factor
        answer(response, strides.lags_A[j], share)
        for k in range(len(parts.nodes)):
            linearise(parts.nodes[k], point.cells[k], response.voltage_V[k], response.ohm[k])
        solve_network(parts, memory.now, point, _SETTLED_S)
        correction_V = 0.0
        for cell in point.cells:
            correction_V = max(correction_V, abs(cell.current_A - cell.guess_A) * cell.ohm)
        if correction_V <= STEP_CORRECTION_V:
            return math.isfinite(path.stack_V)
    return False


@compiled
def _follow(memory: Memory, j: int, length_s: float) -> None:
    """Move the modes through the sample that was just solved, and note the voltages at its two ends."""
    parts, strides, point = memory.parts, memory.strides, memory.probe
    response, sample, extremes = strides.response, strides.samples[j], strides.extremes
    weigh(response.weights, length_s, False)
    share, half = share_at(memory, sample.end_ns), length_s / 2 / strides.stride[0].span_s
    stack_start_V = stack_end_V = sample.lost_W = 0.0
    low_start_V = low_end_V = math.inf
    high_start_V = high_end_V = -math.inf
    for k in range(len(parts.nodes)):
        line = strides.lines[k]
        response.lane_A[k] = (point.cells[k].current_A + line.leak_A) * line.per_factor
    before_V, after_V, pinned_V = response.start_drop_V, response.end_drop_V, response.pinned_V
    lags_A, moved_A = strides.lags_A[j], strides.lags_A[j + 1]
    move_modes(response.gains, lags_A, response.weights, response.lane_A, moved_A, before_V, after_V)
    for k in range(len(parts.nodes)):
        node, cell, line = parts.nodes[k], point.cells[k], strides.lines[k]
        strides.currents_A[j, k] = cell.current_A
        lost_W = cell.current_A * (line.open_V - cell.emf_V + cell.ohm * cell.current_A)
        line.lost_J += lost_W * length_s
        sample.lost_W += node.count * lost_W
        straight_V = pinned_V[0, k] + share * (pinned_V[1, k] - pinned_V[0, k])
        line.bow_V = max(line.bow_V, abs(straight_V - after_V[k]))

        # Near enough to tell which sample has an extreme. It is then solved in full.
        if k == parts.positions[node.position].first_node:
            undropped_V = point.groups[node.position].link_V + response.drop_V[k]
            drift_V = half * line.drift_V
            start_V, end_V = undropped_V - before_V[k] - drift_V, undropped_V - after_V[k] + drift_V
            line.balancer_V = lagged(line.balancer_V, start_V, end_V, length_s, parts.board[0].balancer_lag_s)
            stack_start_V, stack_end_V = stack_start_V + start_V, stack_end_V + end_V
            low_start_V, low_end_V = min(low_start_V, start_V), min(low_end_V, end_V)
            high_start_V, high_end_V = max(high_start_V, start_V), max(high_end_V, end_V)
    totals, low_V, high_V = strides.totals[0], parts.cells[0].rated_low_V, parts.cells[0].rated_high_V
    totals.under_rated_s += positive_share(low_V - low_start_V, low_V - low_end_V) * length_s
    totals.over_rated_s += positive_share(high_start_V - high_V, high_end_V - high_V) * length_s
    sample.drift = 0.0 if point.path[0].gain == 1 else abs(stack_end_V / stack_start_V - 1)
    _note(extremes, Furthest.CELL_V.value, high_start_V, low_start_V, j, False)
    _note(extremes, Furthest.CELL_V.value, high_end_V, low_end_V, j, True)
    _note(extremes, Furthest.STACK_V.value, stack_start_V, stack_start_V, j, False)
    _note(extremes, Furthest.STACK_V.value, stack_end_V, stack_end_V, j, True)


@compiled
def _note(extremes: Records, furthest: int, high: float, low: float, j: int, at_end: bool) -> None:
    for n, value in ((2 * furthest, high), (2 * furthest + 1, -low)):
        if value > extremes[n].value:
            extremes[n].value, extremes[n].sample, extremes[n].at_end = value, j, at_end
