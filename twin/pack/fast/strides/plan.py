"""Which samples a stride takes, and the straight line of current that fits them."""

import math

from twin.clock import NS_PER_S
from twin.kernel.pieces import compiled
from twin.pack.fast.strides.pulses import ceiling_V, is_brief, side_of
from twin.pack.solver.records import Control, Memory, Samples
from twin.pack.solver.step import self_discharge_A

MOST_SAMPLES = 192
# An ordinary step takes a longer one as fast.
_LONGEST_SAMPLE_NS = 2 * NS_PER_S


@compiled
def gather(memory: Memory, profile: Samples, end_ns: int) -> int:
    """List the whole samples from now to `end_ns`, up to any that is unfit. Returns how many."""
    load, samples, stride = memory.parts.load[0], memory.strides.samples, memory.strides.stride[0]
    time_ns, last, now_ns = profile.time_ns, len(profile.time_ns) - 1, memory.clock[0].now_ns
    row, origin_ns, start_ns, count = load.row, load.origin_ns, now_ns, 0
    # A pulse that will wake the IC is known in advance, which saves a refusal.
    sense_ohm, low_V, high_V = memory.parts.board[0].sense_ohm, -math.inf, math.inf
    if sense_ohm:
        low_V, high_V = -ceiling_V(memory, 1), ceiling_V(memory, 0)
    calm, calm_ns = 0, now_ns  # the samples up to the end of the last one that is no part of a pulse
    while count < MOST_SAMPLES:
        while start_ns - origin_ns >= time_ns[row + 1]:
            row += 1
            if row == last:
                row, origin_ns = 0, origin_ns + time_ns[last]
        edge_ns, setpoint = origin_ns + time_ns[row + 1], profile.values[row] * load.scale
        sense_V = sense_ohm * _guess_A(memory, setpoint)
        if (
            edge_ns > end_ns
            or edge_ns - start_ns < stride.shortest_ns
            or not low_V <= sense_V <= high_V
            or (len(profile.unplugged) and profile.unplugged[row] != load.unplugged)
            or (len(profile.ambient_K) and profile.ambient_K[row] != memory.parts.cells[0].ambient_K)
        ):
            break
        if count == 0 or setpoint != samples[count - 1].load_setpoint:
            samples[count].start_ns, samples[count].load_setpoint = start_ns, setpoint
            count += 1
        samples[count - 1].end_ns = start_ns = edge_ns
        if edge_ns - samples[count - 1].start_ns > _LONGEST_SAMPLE_NS:
            calm = min(calm, count - 1)
            break
        side = side_of(memory, sense_V) if sense_ohm else -1
        if side < 0:
            calm, calm_ns = count, edge_ns
        elif not is_brief(memory, side, edge_ns - calm_ns):
            break
    stride.count = count = calm
    stride.span_s = (samples[count - 1].end_ns - now_ns) / NS_PER_S if count else 0.0
    return count


@compiled
def fit_lines(memory: Memory) -> None:
    """Fit the lines by least squares. The modes make up for a wrong guess of the currents."""
    parts, now, strides = memory.parts, memory.now, memory.strides
    stride, pack_A = strides.stride[0], now.path[0].current_A
    mean_A = tilt_A = peak_A = 0.0
    for j in range(stride.count):
        sample = strides.samples[j]
        current_A = _guess_A(memory, sample.load_setpoint)
        start, end = share_at(memory, sample.start_ns), share_at(memory, sample.end_ns)
        mean_A += current_A * (end - start)
        tilt_A += 3 * current_A * (end - start) * (start + end - 1)
        peak_A = max(peak_A, abs(current_A))

    stride.peak_A = 0.0
    for k in range(len(parts.nodes)):
        node, cell, line = parts.nodes[k], now.cells[k], strides.lines[k]
        line.part = now.groups[node.position].ohm / cell.ohm if node.connected else 0.0
        line.leak_A, line.per_factor = self_discharge_A(parts, now, k), 1 / node.capacity_factor
        part = line.part * line.per_factor
        idle_A = (cell.current_A + line.leak_A) * line.per_factor - part * pack_A
        line.start_A, line.end_A = idle_A + part * (mean_A - tilt_A), idle_A + part * (mean_A + tilt_A)
        stride.peak_A = max(stride.peak_A, abs(idle_A) + part * peak_A)


@compiled
def share_at(memory: Memory, time_ns: int) -> float:
    """Return how much of the stride has passed by then."""
    return float((time_ns - memory.clock[0].now_ns) / NS_PER_S / memory.strides.stride[0].span_s)


@compiled
def _guess_A(memory: Memory, setpoint: float) -> float:
    load = memory.parts.load[0]
    current_A = setpoint / (memory.now.path[0].stack_V if load.kind == Control.POWER.value else 1.0)
    return float(min(max(current_A, -load.regen_limit_A), load.limit_A))
