"""The heat inside the board's parts: the FETs' junctions, the sense resistor and the fuse.

Each is a set of first-order lags, which store too little to count in the thermal network.
"""

import math

from twin.kernel.pieces import compiled
from twin.pack.solver.lag import lagged
from twin.pack.solver.records import Record, Records


@compiled
def warm_parts(
    board: Record, ripple: Record, start: Record, path: Record, square_A2: float, step_s: float
) -> None:
    """Move the heats in `path` on from `start`. `square_A2` is the step's mean, with the ripple of PWM."""
    avalanche_W = (start.avalanche_W + path.avalanche_W) / 2 + ripple.avalanche_W
    path.avalanche_J = start.avalanche_J + avalanche_W * step_s
    path.most_avalanche_W = max(start.most_avalanche_W, start.avalanche_W, path.avalanche_W)
    path.linear_J = start.linear_J + (start.linear_W + path.linear_W) / 2 * step_s
    path.most_across_V = max(start.most_across_V, path.across_V)
    melt(board, start, path, square_A2, step_s)
    warm_junctions(board, ripple, start, path, step_s)
    if board.sense_lag_s:
        from_W = board.sense_ohm * (start.current_A**2 + ripple.square_A2)
        to_W = board.sense_ohm * (path.current_A**2 + ripple.square_A2)
        path.sense_W = lagged(start.sense_W, from_W, to_W, step_s, board.sense_lag_s)


@compiled
def melt(board: Record, start: Record, path: Record, square_A2: float, step_s: float) -> None:
    """Move each of a fuse's heats h on, by τ · dh/dt = I² / carried² − h. It melts when any is at 1."""
    path.fuse = 0.0
    for n in range(board.fuse_terms):
        final = (
            0.0 if board.fuse_bridged else min(square_A2, board.fuse_most_A2[n]) / board.fuse_carried_A2[n]
        )
        heat = start.fuse_heats[n]
        path.fuse_heats[n] = heat - (final - heat) * math.expm1(-step_s / board.fuse_lag_s[n])
        path.fuse = max(path.fuse, path.fuse_heats[n])


@compiled
def warm_junctions(board: Record, ripple: Record, start: Record, path: Record, step_s: float) -> None:
    """Move each Foster term on, by τ · dθ/dt = R · P − θ. It is exact for a power that changes evenly."""
    if board.junction_terms:
        cfet_W = start.cfet_W + ripple.cfet_W, path.cfet_W + ripple.cfet_W
        dfet_W = start.dfet_W + ripple.dfet_W, path.dfet_W + ripple.dfet_W
        path.junction_K = max(
            _rise_K(board, start.charge_junction_K, path.charge_junction_K, cfet_W, step_s),
            _rise_K(board, start.discharge_junction_K, path.discharge_junction_K, dfet_W, step_s),
        )


@compiled
def _rise_K(
    board: Record, start_K: Records, end_K: Records, ramp_W: tuple[float, float], step_s: float
) -> float:
    rise_K = 0.0
    for n in range(board.junction_terms):
        from_K, to_K = board.junction_K_per_W[n] * ramp_W[0], board.junction_K_per_W[n] * ramp_W[1]
        end_K[n] = lagged(start_K[n], from_K, to_K, step_s, board.junction_s[n])
        rise_K += end_K[n]
    return rise_K


@compiled
def hidden_junction_K(board: Record, start: Record, path: Record, step_s: float) -> float:
    """Return how far a junction may have peaked inside the step, while it rose and its power fell."""
    hidden_K = 0.0
    for n in range(board.junction_terms):
        for rises_K, from_W, to_W in (
            (start.charge_junction_K, start.cfet_W, path.cfet_W),
            (start.discharge_junction_K, start.dfet_W, path.dfet_W),
        ):
            K_per_W = board.junction_K_per_W[n]
            bow_K = K_per_W * (from_W - to_W) * min(step_s / (8 * board.junction_s[n]), 1.0)
            hidden_K += max(min(bow_K, K_per_W * from_W - rises_K[n]), 0.0)
    return hidden_K
