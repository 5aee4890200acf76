"""The cells' model in a stride: its one step, to which the `response` is pinned."""

import math

from twin.kernel.decay import gap_left, moved_halfway, ramp_followed
from twin.kernel.layout import Slot
from twin.kernel.pieces import compiled
from twin.kernel.stepping import get, keep, put, run
from twin.pack.fast.strides.curve import DESIGNS, TERMS
from twin.pack.fast.strides.response import (
    CHARGE,
    LAGS_S,
    MODES,
    Curves,
    Edge,
    answer_at_once,
    design_needed,
    measure_curves,
    measure_shapes,
    mode_after,
    read_curve,
    read_gains,
    shift_state,
    weigh,
)
from twin.pack.solver.fallback_cell import open_circuit_V
from twin.pack.solver.records import Memory, Records, Response, Signal
from twin.pack.solver.step import inner_current_A
from twin.pack.solver.wear import follow_temperature

# The shapes are measured again after this much change.
_SHAPES_SOC, _SHAPES_K = 0.02, 2.0
_HEADROOM = 1.3
_LEAST_TOP_C = 0.2
_CHARGED_HALFWAY = 2e9 * moved_halfway(1e-9, 0.0, 1.0)  # charge is a lag that never settles

# The error allowed in one stride, and how it is estimated. The four factors are empirical. Their benchmark is
# `python -m benchmarks.strides`: with these values it gives "Strides against single steps" in
# docs/accuracy.md. After changing one, run it and compare with that table.
ERROR_V = 5e-4
_MODEL_ERRORS = 8.0  # most of the step's own error is in its linear part, which the modes take out
_PER_BEND = 0.35  # of the change in the curve's shape
_PER_BOW = 0.03  # of how far the samples take the modes' drop from a straight line
_PER_GAIN = 0.8  # of that, times the share by which the gains change


@compiled
def follow_current(memory: Memory, step_s: float) -> None:
    """Keep the modes up to date through the ordinary step in `memory.trial`."""
    response, now = memory.strides.response, memory.now
    memory.strides.stride[0].curves_known = False
    weigh(response.weights, step_s, False)
    for k in range(len(now.cells)):
        mean_A = (now.cells[k].current_A + memory.trial.cells[k].current_A) / 2
        lane_A = inner_current_A(memory.parts, now, k, mean_A)
        for mode in range(CHARGE):
            response.lags_A[mode, k] = mode_after(response.lags_A, response.weights, mode, k, lane_A)


@compiled
def refresh(memory: Memory) -> bool:
    """Measure what is out of date of the response. False if no curve can follow the cells."""
    now, lanes, stride = memory.now, memory.lanes, memory.strides.stride[0]
    response, cells = memory.strides.response, memory.parts.cells[0]
    scale, top_A = response.scale[0], max(stride.peak_A, _LEAST_TOP_C * cells.one_c_A / cells.parallel)
    stride.seen_A = max(stride.seen_A, top_A)
    for k in range(len(now.cells)):
        put(lanes, Slot.END_A, k, memory.strides.lines[k].start_A)
        put(lanes, Slot.END_K, k, now.cells[k].temperature_K)
        if not stride.curves_known:  # ordinary steps have come between, and the last has left its gradient
            read_gains(response, response.start_gains, lanes, k)

    soc, degC = now.signals[Signal.SOC.value], now.signals[Signal.HOTTEST_DEGC.value]
    if not (abs(soc - stride.shapes_soc) < _SHAPES_SOC and abs(degC - stride.shapes_degC) < _SHAPES_K):
        measure_shapes(response, lanes)
        stride.shapes_soc, stride.shapes_degC, stride.curves_known = soc, degC, False
        scale.top_A, scale.design, stride.seen_A = _HEADROOM * stride.seen_A, 0, top_A
    elif top_A > scale.top_A:
        scale.top_A, stride.curves_known = _HEADROOM * top_A, False
    while True:
        if not stride.curves_known:
            measure_curves(response, lanes, Edge.START.value)
        stride.curves_known = design_needed(response) <= scale.design
        if stride.curves_known or scale.design == DESIGNS - 1:
            return bool(stride.curves_known)
        scale.design += 1


@compiled
def step_cells(memory: Memory) -> float:
    """Step the model along the lines of current. Returns the error, in units of what is allowed."""
    now, lanes, strides = memory.now, memory.lanes, memory.strides
    response, span_s = strides.response, strides.stride[0].span_s
    for k in range(len(now.cells)):
        put(lanes, Slot.END_A, k, strides.lines[k].start_A)
        put(lanes, Slot.END_K, k, now.cells[k].temperature_K)
    _settle_layer(memory)
    for k in range(len(now.cells)):
        cell, line = now.cells[k], strides.lines[k]
        put(lanes, Slot.START_A, k, line.start_A)
        put(lanes, Slot.END_A, k, line.end_A)
        put(lanes, Slot.START_K, k, cell.temperature_K)
        put(lanes, Slot.END_K, k, cell.temperature_K + cell.warming_K_per_s * span_s)
        put(lanes, Slot.STEP_S, k, span_s)
        put(lanes, Slot.CORRECTION_A, k, 0.0)
        halfway_K = cell.temperature_K + cell.warming_K_per_s * span_s / 2
        follow_temperature(memory.parts, memory.parts.nodes[k], halfway_K)
    run(lanes.step, lanes)
    keep(lanes)
    error = 0.0
    for k in range(len(now.cells)):
        strides.lines[k].model_V = get(lanes, Slot.VOLTAGE_V, k)
        error = worse(error, get(lanes, Slot.ERROR, k) / _MODEL_ERRORS)
    if error > 1:
        return error

    measure_curves(response, lanes, Edge.END.value)
    for k in range(len(now.cells)):
        _pin(memory, k)
        _take_heat(memory, k)
        error = worse(error, _curve_error_V(memory, k) / ERROR_V)
    return error


@compiled
def catch_up(memory: Memory) -> None:
    """Put a double layer where the last sample of a stride has left it."""
    now, stride = memory.now, memory.strides.stride[0]
    if stride.layer_behind:
        for k in range(len(now.cells)):
            put(memory.lanes, Slot.END_A, k, inner_current_A(memory.parts, now, k, now.cells[k].current_A))
            put(memory.lanes, Slot.END_K, k, now.cells[k].temperature_K)
        _settle_layer(memory)
        stride.layer_behind = False


@compiled
def _settle_layer(memory: Memory) -> None:
    if memory.strides.stride[0].has_layer:
        answer_at_once(memory.lanes, len(memory.now.cells))
        keep(memory.lanes)


@compiled
def worse(error: float, other: float) -> float:
    """Return the larger error. Unlike `max`, this does not lose a NaN."""
    return math.inf if math.isnan(other) else max(error, other)


@compiled
def _pin(memory: Memory, k: int) -> None:
    """Find the drop that the curves already hold at either end, so that the modes do not count it twice."""
    response, line, span_s = memory.strides.response, memory.strides.lines[k], memory.strides.stride[0].span_s
    lags_A, stepped_A = response.lags_A, response.stepped_A
    read_gains(response, response.gains, memory.lanes, k)
    change = _ramp_ohm(response.start_gains, k, span_s) / _ramp_ohm(response.gains, k, span_s) - 1
    line.gain_change = abs(change)

    # As the model's step has moved them, its error included.
    for mode in range(CHARGE):
        lags = span_s / LAGS_S[mode]
        stepped_A[mode, k] = line.start_A + gap_left(lags) * (lags_A[mode, k] - line.start_A)
        stepped_A[mode, k] += ramp_followed(lags) * (line.end_A - line.start_A)
    stepped_A[CHARGE, k] = (line.start_A + line.end_A) / 2 * span_s
    start_V = end_V = 0.0
    for mode in range(MODES):
        start_V += response.gains[mode, k] * lags_A[mode, k]
        end_V += response.gains[mode, k] * stepped_A[mode, k]
    response.pinned_V[0, k], response.pinned_V[1, k] = start_V, end_V
    line.drift_V = _change_V(response, k, 0.0) + end_V - start_V


@compiled
def _ramp_ohm(gains: Records, k: int, span_s: float) -> float:
    ohm: float = gains[CHARGE, k] * span_s / 2
    for mode in range(CHARGE):
        ohm += gains[mode, k] * span_s / (span_s + 2 * LAGS_S[mode])
    return ohm


@compiled
def _take_heat(memory: Memory, k: int) -> None:
    """Take the model's heat halfway through its step, less the line's losses. The samples bring their own."""
    response, line, span_s = memory.strides.response, memory.strides.lines[k], memory.strides.stride[0].span_s
    mean_A, rise_A = (line.start_A + line.end_A) / 2, line.end_A - line.start_A
    voltage_V = read_curve(response, k, Curves.CELL.value, 0.5, mean_A)[0]
    voltage_V += (response.pinned_V[0, k] + response.pinned_V[1, k]) / 2
    for mode in range(CHARGE):
        lag_A = response.lags_A[mode, k]
        halfway_A = lag_A + moved_halfway(span_s / LAGS_S[mode], line.start_A - lag_A, rise_A)
        voltage_V -= response.gains[mode, k] * halfway_A
    voltage_V -= response.gains[CHARGE, k] * span_s / 2 * (line.start_A + rise_A * _CHARGED_HALFWAY)
    line.open_V = open_circuit_V(memory.parts.curve, memory.now.cells[k].soc)
    lost_W = (mean_A / line.per_factor - line.leak_A) * (line.open_V - voltage_V)
    line.heat_W = get(memory.lanes, Slot.HEAT_W, k) / line.per_factor - lost_W


@compiled
def _curve_error_V(memory: Memory, k: int) -> float:
    """Estimate the curve's error from the step's last current, and from its change in the stride."""
    response, line = memory.strides.response, memory.strides.lines[k]
    missed_V = read_curve(response, k, Curves.CELL.value, 1.0, line.end_A)[0] - line.model_V
    bent_V = _change_V(response, k, memory.strides.stride[0].peak_A) - _change_V(response, k, 0.0)
    return worse(_PER_BEND * abs(bent_V), abs(missed_V))


@compiled
def modes_error_V(memory: Memory, k: int) -> float:
    """Estimate the modes' error, after the samples were played."""
    line = memory.strides.lines[k]
    return float(line.bow_V * (_PER_BOW + _PER_GAIN * line.gain_change))


@compiled
def _change_V(response: Response, k: int, current_A: float) -> float:
    start_V, _ = read_curve(response, k, Curves.CELL.value, 0.0, current_A)
    end_V, _ = read_curve(response, k, Curves.CELL.value, 1.0, current_A)
    return end_V - start_V


@compiled
def add_samples_to_state(memory: Memory) -> None:
    """Add what the samples did to the modes, beyond the line. The end's curves become the next start's."""
    strides = memory.strides
    response, curves = strides.response, strides.response.curves
    strides.stride[0].layer_behind = strides.stride[0].has_layer
    for k in range(len(strides.lines)):
        for which in range(len(curves)):
            for n in range(TERMS):
                curves[which, Edge.START.value, n, k] = curves[which, Edge.END.value, n, k]
        for mode in range(MODES):
            reached = strides.lags_A[strides.stride[0].count, mode, k]
            change = reached - response.stepped_A[mode, k]
            shift_state(response, memory.lanes, k, mode, change)
            curves[Curves.CELL.value, Edge.START.value, 0, k] -= response.gains[mode, k] * change
            response.start_gains[mode, k] = response.gains[mode, k]
            response.lags_A[mode, k] = 0.0 if mode == CHARGE else reached
