"""How a cell answers a change of current over a few seconds, in a form that costs almost nothing to solve.

Its voltage is a `curve` of the present current, less the drops of its *modes*: a few lags of the current
with fixed time constants, and the charge drawn. Both are measured on the model itself, as it is now.

A mode has a *shape*, its change of the model's state, and a *gain*, the voltage that this costs. Every
diffusion mode of the model is close to a sum of these few, so the shapes also put the samples' history back
into the state. That conserves lithium exactly.
"""

import math
from enum import IntEnum

import numpy as np

from twin.arrays import Floats
from twin.kernel.decay import ramp_followed
from twin.kernel.kernel import Lanes
from twin.kernel.layout import LANES, Slot
from twin.kernel.pieces import compiled, vectorised
from twin.kernel.stepping import get, put, run
from twin.pack.fast.strides.curve import COUNTS, KNEES, POINTS, add_point, curve_at, design_for
from twin.pack.solver.lag import mean_decay
from twin.pack.solver.records import Records, Response

LAGS_S = (0.04, 0.35, 2.0, 10.0)
CHARGE = len(LAGS_S)  # the last mode, in A s
MODES = CHARGE + 1
# The shapes follow from the model's answers to ramps of these lengths.
_RAMPS_S = (0.3, 1.5, 4.0, 10.0, 25.0)
_FROM_RAMPS = np.linalg.inv([[*(ramp_followed(h / lag_s) for lag_s in LAGS_S), h / 2] for h in _RAMPS_S])
_AT_ONCE = -_FROM_RAMPS.sum(axis=1)


class Edge(IntEnum):
    START = 0
    END = 1


class Curves(IntEnum):
    CELL = 0
    ANODE = 1


@compiled
def answer_at_once(lanes: Lanes, count: int) -> None:
    """Solve for Slot.END_A into `new_state`. A sample is so long that a double layer counts as instant."""
    for k in range(count):
        put(lanes, Slot.STEP_S, k, math.inf)
        put(lanes, Slot.CORRECTION_A, k, 0.0)
    run(lanes.settle, lanes)


@compiled
def measure_curves(response: Response, lanes: Lanes, edge: int) -> None:
    scale = response.scale[0]
    cell, anode = response.curves[Curves.CELL.value, edge], response.curves[Curves.ANODE.value, edge]
    design, top_A = scale.design, scale.top_A
    for point in range(COUNTS[design]):
        for k in range(scale.nodes):
            put(lanes, Slot.END_A, k, POINTS[design, point] * top_A)
        answer_at_once(lanes, scale.nodes)
        for k in range(scale.nodes):
            cell_V, cell_ohm = get(lanes, Slot.VOLTAGE_V, k), get(lanes, Slot.RESISTANCE_OHM, k)
            add_point(cell, k, design, point, cell_V, -cell_ohm * top_A)
            anode_V, anode_ohm = get(lanes, Slot.ANODE_V, k), get(lanes, Slot.ANODE_OHM, k)
            add_point(anode, k, design, point, anode_V, -anode_ohm * top_A)


@compiled
def read_curve(response: Response, k: int, which: int, share: float, current_A: float) -> tuple[float, float]:
    """Return the voltage and the resistance, at this share of the way from the start's curve to the end's."""
    knee, top_A = KNEES[response.scale[0].design], response.scale[0].top_A
    voltage_V, slope_V = curve_at(response.curves[which], k, share, knee, current_A / top_A)
    return voltage_V, -slope_V / top_A


@compiled
def design_needed(response: Response) -> int:
    """Return the design that the curves at the start need."""
    design = 0
    for k in range(response.scale[0].nodes):
        _, ohm = read_curve(response, k, Curves.CELL.value, 0.0, 0.0)
        design = max(design, design_for(ohm * response.scale[0].top_A))
    return design


@compiled
def measure_shapes(response: Response, lanes: Lanes) -> None:
    """Measure the shapes at Slot.END_A and END_K, without what follows a change at once."""
    shapes, count = response.shapes, response.scale[0].nodes
    answer_at_once(lanes, count)
    for ramp in range(-1, MODES):
        if ramp >= 0:
            for k in range(count):
                put(lanes, Slot.START_A, k, get(lanes, Slot.END_A, k))
                put(lanes, Slot.START_K, k, get(lanes, Slot.END_K, k))
                put(lanes, Slot.STEP_S, k, _RAMPS_S[ramp])
                put(lanes, Slot.HELD, k, 1.0)
            run(lanes.step, lanes)
        for mode in range(MODES):
            weight = _FROM_RAMPS[mode, ramp] if ramp >= 0 else _AT_ONCE[mode]
            for block in range(shapes.shape[1]):
                for row in range(shapes.shape[2]):
                    for lane in range(LANES):
                        so_far = shapes[mode, block, row, lane] if ramp >= 0 else 0.0
                        shapes[mode, block, row, lane] = so_far + weight * lanes.slope[block, row, lane]
    for k in range(count):
        put(lanes, Slot.HELD, k, 0.0)
        read_gains(response, response.start_gains, lanes, k)


@compiled
def read_gains(response: Response, gains: Floats, lanes: Lanes, k: int) -> None:
    """Read the gains after a step. They follow the open-circuit voltage's slope, so they change fast."""
    block, lane = k // LANES, k % LANES
    for mode in range(MODES):
        gain = 0.0
        for row in range(lanes.gradient.shape[1]):
            gain -= lanes.gradient[block, row, lane] * response.shapes[mode, block, row, lane]
        gains[mode, k] = gain


@compiled
def shift_state(response: Response, lanes: Lanes, k: int, mode: int, change: float) -> None:
    block, lane = k // LANES, k % LANES
    for row in range(lanes.state.shape[1]):
        lanes.state[block, row, lane] += change * response.shapes[mode, block, row, lane]


@compiled
def weigh(weights: Records, time_s: float, mean: bool) -> None:
    """Set the weights of `mode_after`: for this time into a sample, or for the mean up to it."""
    for mode in range(CHARGE):
        lags = time_s / LAGS_S[mode]
        weights[mode] = 1 - (mean_decay(lags) if mean else math.exp(-lags))
    weights[CHARGE] = time_s / 2 if mean else time_s


@vectorised
def mode_after(lags_A: Floats, weights: Floats, mode: int, k: int, current_A: float) -> float:
    towards_A: float = current_A if mode == CHARGE else current_A - lags_A[mode, k]
    return float(lags_A[mode, k] + weights[mode] * towards_A)


@compiled
def answer(response: Response, lags_A: Floats, share: float) -> None:
    """Find each node's voltage and resistance under `lane_A`, at the instant that the weights stand for."""
    scale, curves = response.scale[0], response.curves[Curves.CELL.value]
    gains, weights, pinned_V = response.gains, response.weights, response.pinned_V
    lane_A, voltage_V, ohm = response.lane_A, response.voltage_V, response.ohm
    _read_curves(curves, share, KNEES[scale.design], 1 / scale.top_A, lane_A, voltage_V, ohm)
    _take_drops(gains, lags_A, weights, pinned_V, share, lane_A, response.drop_V, voltage_V, ohm)


@vectorised
def _read_curves(
    ends: Floats, share: float, knee: float, per_top: float, lane_A: Floats, voltage_V: Floats, ohm: Floats
) -> None:
    for k in range(len(lane_A)):
        voltage_V[k], slope_V = curve_at(ends, k, share, knee, lane_A[k] * per_top)
        ohm[k] = -slope_V * per_top


@vectorised
def _take_drops(
    gains: Floats,
    lags_A: Floats,
    weights: Floats,
    pinned_V: Floats,
    share: float,
    lane_A: Floats,
    drop_V: Floats,
    voltage_V: Floats,
    ohm: Floats,
) -> None:
    for k in range(len(lane_A)):
        total_V = 0.0
        for mode in range(MODES):
            total_V += gains[mode, k] * mode_after(lags_A, weights, mode, k, lane_A[k])
            ohm[k] += gains[mode, k] * weights[mode]
        drop_V[k] = total_V
        voltage_V[k] += pinned_V[0, k] + share * (pinned_V[1, k] - pinned_V[0, k]) - total_V


@vectorised
def move_modes(
    gains: Floats,
    lags_A: Floats,
    weights: Floats,
    lane_A: Floats,
    moved_A: Floats,
    start_V: Floats,
    end_V: Floats,
) -> None:
    """Move the modes from `lags_A` into `moved_A`, with their drops before and after."""
    for k in range(len(lane_A)):
        before_V = after_V = 0.0
        for mode in range(MODES):
            moved_A[mode, k] = mode_after(lags_A, weights, mode, k, lane_A[k])
            before_V += gains[mode, k] * lags_A[mode, k]
            after_V += gains[mode, k] * moved_A[mode, k]
        start_V[k], end_V[k] = before_V, after_V
