"""First-order lags, exact over a step of any length: RC filters, the thermistor, the fuse."""

import math

from twin.kernel.pieces import compiled


@compiled
def lagged(output: float, start: float, end: float, step_s: float, lag_s: float) -> float:
    """Return the output after the input has gone from `start` to `end` evenly. NaN starts settled."""
    if lag_s == 0 or math.isnan(output):
        return end
    lags = step_s / lag_s
    return end + (output - start) * math.exp(-lags) - (end - start) * mean_decay(lags)


@compiled
def hidden_overshoot(output: float, start: float, end: float, step_s: float, lag_s: float) -> float:
    """Return how far the output may have passed both its ends, in chasing an input that was coming back."""
    if lag_s == 0 or step_s < lag_s or (start - output) * (end - start) >= 0:
        return 0.0
    return min(abs(start - output), abs(end - start))


@compiled
def mean_decay(x: float) -> float:
    """Return the mean of exp(−t) from 0 to x."""
    if x < 0.01:
        return 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120)))
    return -math.expm1(-x) / x
