"""Carry each series' slopes by the fit's unknowns, so that one pass gives the whole Jacobian."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twin.arrays import Floats
from twin.kernel.jit import entry


@dataclass(frozen=True)
class Series:
    value: Floats  # [row]
    slopes: dict[str, Floats] = field(default_factory=dict)  # [row, unknown], for each block of unknowns


def chain(value: Any, *partials: tuple[Any, Series]) -> Series:
    """Apply the chain rule: `value` is a function of some series, each given with the derivative by it."""
    slopes: dict[str, Floats] = {}
    for partial, series in partials:
        for block, slope in series.slopes.items():
            scaled = slope * np.reshape(partial, (-1, 1))
            slopes[block] = np.add(scaled, slopes[block], out=scaled) if block in slopes else scaled
    return Series(value, slopes)


def total(*terms: tuple[float, Series]) -> Series:
    return chain(sum(factor * series.value for factor, series in terms), *terms)


def exp(series: Series, factor: Any = 1.0) -> Series:
    value = factor * np.exp(series.value)
    return chain(value, (value, series))


def lag(target: Series, log_rate: Series, steps: Floats) -> Series:
    """Follow `target` from zero at `rate`. It is exact where the target is linear between rows."""
    rate = np.exp(log_rate.value)
    halves = np.array([rate[:-1], rate[1:]]) * steps / 2
    span = np.maximum(halves.sum(axis=0), 1e-12)
    left, mean_left = np.exp(-span), -np.expm1(-span) / span
    value, by_target = np.zeros((len(rate), 1)), np.array([mean_left - left, 1 - mean_left])
    _follow(left, by_target, target.value[:, None].copy(), value)

    change = np.diff(target.value)
    by_span = (target.value[:-1] - value[:-1, 0]) * left + change * (mean_left - left) / span
    slopes = {block: np.zeros(slope.shape) for block, slope in (target.slopes | log_rate.slopes).items()}
    for series, gains in ((target, by_target), (log_rate, by_span * halves)):
        for block, slope in series.slopes.items():
            _follow(left, gains, np.ascontiguousarray(slope), slopes[block])
    return Series(value[:, 0], slopes)


@entry
def _follow(left: Floats, gains: Floats, drive: Floats, result: Floats) -> None:
    """Add to each column of `result` that column of `drive`, lagged."""
    for column in range(drive.shape[1]):
        y = 0.0
        for n in range(len(left)):
            y = left[n] * y + gains[0, n] * drive[n, column] + gains[1, n] * drive[n + 1, column]
            # Numbers that fade below the normal range would slow every later product.
            y = y if abs(y) > 1e-30 else 0.0
            result[n + 1, column] += y
