"""A fuse's time against current, as the few first-order heats that the solver follows.

Each heat h follows τ · dh/dt = I² / carried² − h, and the fuse melts when any reaches 1. So a steady current
takes −τ · ln(1 − carried² / I²), and a chopped one counts by its mean square. One heat goes through each
opening time of the datasheet, others fill the gaps, and the last gives the melting integral.

Currents are multiples of the rating here.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twin.arrays import Floats
from twin.scenario.devices import FuseSettings

# UL 248-14, as Littelfuse's Fuseology guide gives it: a listed fuse opens within an hour at 135 %.
# At 200 % the time depends on the highest rating of its class. It has none above 60 A.
_UL_135_S, _UL_200_S = 3600.0, {30: 120.0, 60: 240.0}
# The latest fuse carries this share of the lowest current at which it must open.
_NEARLY = 0.995
# From this multiple on, no heat has the time to leave, and the melting integral holds.
_ADIABATIC = 10.0
_FILLING = 14  # heats between the given times
_AT_RATING = 1 + 1e-9  # so that rounding cannot melt it there


class Heat(NamedTuple):
    carried: float
    lag_s: float
    most: float = math.inf  # it heats no faster at a higher current, where the datasheet gives a longer time


def melting_s(heats: list[Heat], multiple: float) -> float:
    """Return the time in which a steady current melts a cold fuse."""
    return float(min(_time_s(heat.carried, heat.lag_s, min(multiple, heat.most)) for heat in heats))


def heats_of(fuse: FuseSettings, lateness: float) -> list[Heat]:
    """Return the heats of a fuse between the earliest (−1) and the latest (1)."""
    integral_s = fuse.melting_A2s / fuse.rating_A**2
    plain = [Heat(_AT_RATING, integral_s)]
    if fuse.opens_s:
        late_share = (lateness + 1) / 2
        ends_s = {multiple: (earliest_s, latest_s) for multiple, earliest_s, latest_s in sorted(fuse.opens_s)}
    elif lateness > 0:
        late_share = lateness
        allowed_s = {1.35: _UL_135_S}
        if classes_s := [time_s for top_A, time_s in _UL_200_S.items() if fuse.rating_A <= top_A]:
            allowed_s[2.0] = classes_s[0]
        ends_s = {m: (own_s := melting_s(plain, m), max(own_s, time_s)) for m, time_s in allowed_s.items()}
    else:
        return plain
    given_s = {m: early_s * (late_s / early_s) ** late_share for m, (early_s, late_s) in ends_s.items()}
    carried = max(1 + (_NEARLY * min(given_s) - 1) * late_share, _AT_RATING)
    return _through(given_s, carried, integral_s)


def _through(given_s: dict[float, float], carried: float, integral_s: float) -> list[Heat]:
    """Return heats that meet each given time, and between them follow a straight line on log-log axes."""
    first, last = min(given_s), max(given_s)
    end = max(_ADIABATIC, 2 * last, 2 * math.sqrt(integral_s / given_s[last]))
    multiples = np.union1d(np.geomspace(first, end, _FILLING + 2)[1:-1], [*given_s])
    line = np.log([[*given_s, end], [*given_s.values(), integral_s / end**2]])
    wanted_s = np.exp(np.interp(np.log(multiples), *line))
    is_given = np.isin(multiples, [*given_s])

    heats = []
    for multiple, time_s in zip(multiples.tolist(), wanted_s.tolist(), strict=True):
        # Every heat that goes through this point, by the current that it carries.
        if multiple == first:
            carries = np.linspace(carried, _AT_RATING, 400)
        else:
            carries = multiple - (multiple - carried) * np.geomspace(1, 1e-9, 400)
        lags_s = time_s / _time_s(carries, 1.0, multiple)
        shares = _time_s(carries[:, None], lags_s[:, None], multiples) / wanted_s
        too_soon = (shares < 1 - 1e-6) & is_given
        in_time = ~too_soon.any(axis=1)
        fits, most = in_time & (lags_s * carries**2 >= integral_s), math.inf
        if fits.any():
            best = fits.argmax() if multiple == first else np.where(fits, shares.min(axis=1), 0).argmax()
        elif multiple not in given_s:
            continue
        elif in_time.any():  # the given time wins over the melting integral
            best = np.where(in_time, lags_s * carries**2, 0).argmax()
        else:
            best, most = too_soon[:, multiples < multiple].any(axis=1).argmin(), multiple
        heats.append(Heat(float(carries[best]), float(lags_s[best]), most))
        carried = heats[0].carried

    carries = np.geomspace(carried, end, 100)
    in_time = (_time_s(carries[:, None], integral_s / carries[:, None] ** 2, multiples) >= wanted_s).all(
        axis=1
    )
    carried = float(carries[in_time.argmax()])
    return [*heats, Heat(carried, integral_s / carried**2)]


def _time_s(carried: ArrayLike, lag_s: ArrayLike, multiple: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        share = np.minimum(np.divide(carried, multiple) ** 2, 1.0)
        return np.asarray(-np.log1p(-share) * lag_s, float)
