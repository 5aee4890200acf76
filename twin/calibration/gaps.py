"""Find what happened between the rows of a measurement: shared times, and charge that was not logged."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from twin.arrays import Floats, Ints

# A cycler stamps a new step's first reading with the step's start, but takes about this long to make it.
_READING_S = 0.02
_EDGE_SHARE = 0.02  # of the peak current

# A counter in Ah or mAh, of either sign.
_COUNTER_FACTORS = (1, -1, 1e-3, -1e-3)
_LEAST_AGREEMENT = 0.7
# Of the counter's range: what is worth moving a step for, and what counts as missing.
_LEAST_MISPLACED, _LEAST_MISSING = 2e-4, 1e-3
_SHORTEST_GAP_S = 0.5
_UNLOGGED_C = 0.3
_SWITCHING_SHARE = 1e-3  # of a gap


def distinct_rows(time_s: Floats, current_A: Floats) -> tuple[Ints, Floats]:
    """Return the rows to keep, and their times.

    Of rows with one time the last holds. If the current steps among them, the first stays too, just before.
    """
    rises = np.diff(time_s) > 0
    firsts, lasts = np.flatnonzero(np.r_[True, rises]), np.flatnonzero(np.r_[rises, True])
    steps = np.abs(current_A[lasts] - current_A[firsts]) > _EDGE_SHARE * np.abs(current_A).max()
    room_s = np.diff(time_s[firsts], prepend=-np.inf)
    moved_s = time_s.copy()
    moved_s[firsts[steps]] -= np.minimum(_READING_S, room_s[steps] / 2)
    rows = np.union1d(lasts, firsts[steps])
    return rows, moved_s[rows]


def unlogged_charge(
    time_s: Floats, current_A: Floats, counters: Sequence[Floats]
) -> tuple[Floats, float] | None:
    """Return rows of time and current that add the charge which a counter shows, and the missing Ah."""
    span_s = np.diff(time_s)
    logged_Ah = (current_A[1:] + current_A[:-1]) / 2 * span_s / 3600
    counter_Ah = _agreeing(logged_Ah, counters)
    if counter_Ah is None:
        return None
    counted_Ah, size_Ah = np.diff(counter_Ah), np.nanmax(counter_Ah) - np.nanmin(counter_Ah)
    digit_Ah = min(np.abs(counted_Ah[np.abs(counted_Ah) > 0]).min(), 0.005 * size_Ah)
    unexplained_Ah = np.abs(counted_Ah - logged_Ah) - 2 * digit_Ah
    mean_A = 3600 * counted_Ah / span_s
    # Counters start again from zero, which is no charge.
    restarts = (np.abs(counter_Ah[1:]) <= np.abs(current_A[1:]) * span_s / 3600) & (counter_Ah[:-1] != 0)
    believable = ~restarts & (np.abs(mean_A) <= 1.05 * np.abs(current_A).max()) & (span_s > _SHORTEST_GAP_S)

    points, missing_Ah = [], 0.0
    for k in np.flatnonzero(believable & (unexplained_Ah > _LEAST_MISPLACED * size_Ah)):
        before_A, after_A = current_A[k : k + 2]
        if abs(mean_A[k] - (before_A + after_A) / 2) <= 0.55 * abs(after_A - before_A):
            shape = _step(before_A, after_A, mean_A[k])
        elif unexplained_Ah[k] > _LEAST_MISSING * size_Ah:
            extra_A = 3600 * (counted_Ah[k] - logged_Ah[k]) / span_s[k]
            shape = _burst(before_A, after_A, extra_A, min(0.5, abs(extra_A) / (_UNLOGGED_C * size_Ah)))
            missing_Ah += abs(counted_Ah[k] - logged_Ah[k])
        else:
            continue
        points += [(time_s[k] + share * span_s[k], at_A) for share, at_A in shape]
    return np.reshape(points, (-1, 2)), missing_Ah


def _agreeing(logged_Ah: Floats, counters: Sequence[Floats]) -> Floats | None:
    """Return the first counter that follows the logged current, in Ah of discharge."""
    sizes_Ah = np.abs(logged_Ah)
    # Some count one way only, or start again at each step and have no sign.
    ways = [way for way in (logged_Ah > 0, logged_Ah < 0) if sizes_Ah[way].sum() > 0.01 * sizes_Ah.sum()]
    for counter, factor in product(counters, _COUNTER_FACTORS):
        # Capped, so that neither a gap nor a restart outweighs the rows.
        counted_Ah = np.nan_to_num(factor * np.diff(counter) * np.sign(logged_Ah))
        agreed_Ah = counted_Ah.clip(-2 * sizes_Ah, 2 * sizes_Ah)
        shares = [agreed_Ah[way].sum() / sizes_Ah[way].sum() for way in ways]
        if shares and all(_LEAST_AGREEMENT < share < 1 / _LEAST_AGREEMENT for share in shares):
            return factor * counter
    return None


def _step(before_A: float, after_A: float, mean_A: float) -> list[tuple[float, float]]:
    """Return one step, at the moment that gives the mean, as pairs of (share of the gap, current)."""
    share = (after_A - mean_A) / (after_A - before_A)
    share = min(max(share, 2 * _SWITCHING_SHARE), 1 - 2 * _SWITCHING_SHARE)
    return [(share - _SWITCHING_SHARE, before_A), (share + _SWITCHING_SHARE, after_A)]


def _burst(before_A: float, after_A: float, extra_A: float, share: float) -> list[tuple[float, float]]:
    """Return a further mean current, all in the gap's first `share`: tests rest after moving charge."""
    edge = _SWITCHING_SHARE * share
    heights = ((edge, 1), (share, 1), (share + edge, 0))
    return [(at, before_A + at * (after_A - before_A) + on * extra_A / share) for at, on in heights]
