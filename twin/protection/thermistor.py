"""The thermistor network, which turns an IC's fixed resistance ratios into temperatures."""

import bisect
import math
from collections.abc import Sequence

from twin.constants import ZERO_DEGC_K
from twin.protection.pins import NTC_SHORT_DEGC

# The network for which a part file gives its temperatures: this R_VTH and no R2.
REFERENCE_RVTH_OHM = 20e3

# Semitec 103AT. The B = 3435 formula is 2.5 °C off at −20 °C.
_CURVE_KOHM = {
    110: 0.7576, 100: 0.9731, 90: 1.266, 80: 1.668, 70: 2.228, 60: 3.020, 50: 4.160, 40: 5.827, 30: 8.313,
    25: 10.0, 20: 12.09, 10: 17.96, 0: 27.28, -10: 42.47, -20: 67.77, -30: 111.3, -40: 188.5, -50: 329.5,
}  # fmt: skip
# In these coordinates the curve is nearly straight.
_PER_K = [1 / (degC + ZERO_DEGC_K) for degC in _CURVE_KOHM]
_LOG_OHM = [math.log(1e3 * kohm) for kohm in _CURVE_KOHM.values()]


def _along(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Linear interpolation that carries on past both ends."""
    i = min(max(bisect.bisect(xs, x), 1), len(xs) - 1)
    return ys[i - 1] + (x - xs[i - 1]) * (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1])


def limit_degC(reference_degC: float, rvth_ohm: float, r2_ohm: float | None) -> float:
    """Where a limit of the reference network lies in this one.

    It is −inf if R2 alone is under the limit's resistance. Even an open thermistor then reads hotter
    than the limit: a cold limit never trips, and a hot one always does.
    """
    reference_ohm = math.exp(_along(1 / (reference_degC + ZERO_DEGC_K), _PER_K, _LOG_OHM))
    siemens = REFERENCE_RVTH_OHM / (reference_ohm * rvth_ohm) - (1 / r2_ohm if r2_ohm else 0)
    if siemens <= 0:
        return -math.inf
    # However hot the limit, a shorted thermistor is past it.
    per_K = max(_along(-math.log(siemens), _LOG_OHM, _PER_K), 1 / NTC_SHORT_DEGC)
    return round(1 / per_K - ZERO_DEGC_K, 9)
