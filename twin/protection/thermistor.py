"""Model the thermistor network, which turns an IC's fixed resistance ratios into temperatures.

The IC trips at a fixed ratio of R_NTC ∥ R2 to R_VTH. A limit that the datasheet gives as T_ref, for its
reference network, therefore lies on the board at the T for which

    1 / R_NTC(T) + 1 / R2 = R_VTH,ref / (R_NTC,ref(T_ref) · R_VTH)
"""

import bisect
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from twin.constants import ZERO_DEGC_K
from twin.protection.pins import NTC_SHORT_DEGC

# Unless a part file names another, it gives its temperatures for a 103AT, this R_VTH and no R2.
REFERENCE_RVTH_OHM = 20e3

# Semitec's table for the 103AT. The B = 3435 formula is 2.5 °C off at −20 °C.
_103AT_KOHM = {
    110: 0.7576, 100: 0.9731, 90: 1.266, 80: 1.668, 70: 2.228, 60: 3.020, 50: 4.160, 40: 5.827, 30: 8.313,
    25: 10.0, 20: 12.09, 10: 17.96, 0: 27.28, -10: 42.47, -20: 67.77, -30: 111.3, -40: 188.5, -50: 329.5,
}  # fmt: skip


class NtcCurve(NamedTuple):
    """Hold a thermistor's curve from hot to cold, as ln R against 1/T, in which it is nearly straight."""

    name: str
    per_K: list[float]
    log_ohm: list[float]

    @classmethod
    def through(cls, name: str, ohm_at_degC: Mapping[float, float]) -> Self:
        hot_first = sorted(ohm_at_degC, reverse=True)
        return cls(name, list(map(_per_K, hot_first)), [math.log(ohm_at_degC[degC]) for degC in hot_first])

    @classmethod
    def of_beta(cls, ohm: float, beta_K: float) -> Self:
        """Return the curve R(T) = `ohm` · exp(B · (1/T − 1/298.15 K)), which is a datasheet's B equation."""
        hot_ohm = ohm * math.exp(beta_K * (_per_K(85) - _per_K(25)))
        return cls.through(f"{ohm / 1e3:g} kΩ, B = {beta_K:g} K", {25: ohm, 85: hot_ohm})

    def ohm_at(self, degC: float) -> float:
        return math.exp(_along(_per_K(degC), self.per_K, self.log_ohm))


def _per_K(degC: float) -> float:
    return 1 / (degC + ZERO_DEGC_K)


SEMITEC_103AT = NtcCurve.through("Semitec 103AT", {degC: 1e3 * kohm for degC, kohm in _103AT_KOHM.items()})


def _along(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """Interpolate linearly, and carry on past both ends."""
    i = min(max(bisect.bisect(xs, x), 1), len(xs) - 1)
    return ys[i - 1] + (x - xs[i - 1]) * (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1])


class Network(NamedTuple):
    """Hold the thermistor and R_VTH for which a part gives its limits, and the thermistor on the board."""

    reference: NtcCurve
    reference_rvth_ohm: float
    fitted: NtcCurve

    @property
    def usual_rvth_ohm(self) -> float:
        """Return the R_VTH that stands to the fitted thermistor at 25 °C as the part's does to its own."""
        return self.reference_rvth_ohm * round(self.fitted.ohm_at(25) / self.reference.ohm_at(25), 9)

    def limit_degC(self, reference_degC: float, rvth_ohm: float, r2_ohm: float | None) -> float:
        """Return where a limit of the part lies with these resistors.

        It is −inf if R2 alone is under the limit's resistance. Even an open thermistor then reads hotter
        than the limit: a cold limit never trips, and a hot one always does.
        """
        reference_ohm, fitted = self.reference.ohm_at(reference_degC), self.fitted
        siemens = self.reference_rvth_ohm / (reference_ohm * rvth_ohm) - (1 / r2_ohm if r2_ohm else 0)
        if siemens <= 0:
            return -math.inf
        # However hot the limit, a shorted thermistor is past it.
        per_K = max(_along(-math.log(siemens), fitted.log_ohm, fitted.per_K), 1 / NTC_SHORT_DEGC)
        return round(1 / per_K - ZERO_DEGC_K, 9)
