"""Charge, energy and peaks, added up over every step and so independent of the trace."""

from twin.clock import NS_PER_S
from twin.kernel.jit import compiled
from twin.pack.records import Memory, Point, Record
from twin.pack.step import self_discharge_A


@compiled
def add_up(memory: Memory, step_ns: int) -> None:
    """Count the step in `memory.trial`."""
    totals, now, trial = memory.totals[0], memory.now, memory.trial
    start, end, step_s = now.path[0], trial.path[0], step_ns / NS_PER_S
    mean_V = (start.stack_V + end.stack_V) / 2
    out_As = _positive_mean(start.current_A, end.current_A) * step_s
    in_As = _positive_mean(-start.current_A, -end.current_A) * step_s
    totals.discharged_As += out_As
    totals.charged_As += in_As
    totals.discharged_J += out_As * mean_V
    totals.charged_J += in_As * mean_V
    totals.refused_J += (start.refused_W + end.refused_W) / 2 * step_s
    totals.diode_J += (start.diode_W + end.diode_W) / 2 * step_s
    totals.cooled_J += end.cooled_J
    totals.heat_J += end.heat_W * step_s
    for s in range(len(now.groups)):
        totals.standby_As += (now.groups[s].drain_A + trial.groups[s].drain_A) / 2 * step_s / len(now.groups)
    for k in range(len(now.cells)):
        lost_As = memory.parts.nodes[k].count * self_discharge_A(memory.parts, now, k) * step_s
        totals.self_discharge_As += lost_As / len(now.groups)

    now_ns = memory.clock[0].now_ns
    for point, time_ns in ((now, now_ns), (trial, now_ns + step_ns)):
        for n in range(len(point.signals)):
            if point.signals[n] < memory.lowest[n].value:
                _note_peak(memory.lowest[n], point, n, time_ns)
            if point.signals[n] > memory.highest[n].value:
                _note_peak(memory.highest[n], point, n, time_ns)


@compiled
def _note_peak(peak: Record, point: Point, signal: int, time_ns: int) -> None:
    peak.value, peak.position = point.signals[signal], point.owners[signal]
    peak.time_ns, peak.ntc_K = time_ns, point.path[0].ntc_K


@compiled
def _positive_mean(start: float, end: float) -> float:
    """The mean of a ramp's positive part."""
    if start * end >= 0:
        return max(start + end, 0.0) / 2
    return max(start, end) ** 2 / (2 * abs(end - start))
