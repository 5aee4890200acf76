"""Tell what one Rosenbrock step does to a first-order lag. `lags` is the step over the time constant."""

import math

from twin.kernel.pieces import compiled

GAMMA = 1 - math.sqrt(0.5)


@compiled
def gap_left(lags: float) -> float:
    """Return the share that is left of a gap at the start. The exact one is exp(−lags)."""
    return (1 - (1 - 2 * GAMMA) * lags) / (1 + GAMMA * lags) ** 2


@compiled
def ramp_followed(lags: float) -> float:
    """Return the share of a ramp's height that the lag has reached at its end."""
    damping = 1 / (1 + GAMMA * lags)
    return GAMMA * lags * damping * (1 + (0.5 / GAMMA - 1) * damping)


@compiled
def moved_halfway(lags: float, gap: float, ramp: float) -> float:
    """Return how far the lag has moved where the step takes its heat. `gap` is from it to the ramp."""
    damping = 1 / (1 + GAMMA * lags)
    first = damping * lags * (gap + GAMMA * ramp)
    second = damping * (lags * (gap + ramp / 2 - first / 2) - first) + first
    return (second + GAMMA / (1 - GAMMA) * (first - second)) / 2
