"""Turn a history of temperature and SOC into the stresses that ageing laws are written in.

They are defined as in NREL's BLAST-Lite, because the published coefficients hold for those definitions.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.constants import DAY_S, ZERO_DEGC_K

_BINS = 144  # ten minutes each, in a day
RESTING_PER_S = 0.01 / 3600  # of the SOC


class UseHistory(NamedTuple):
    """Hold one period of use. Rows are joined by straight lines, and a time may stand twice."""

    time_s: Floats
    temperature_degC: Floats  # a row for each time, a column for each position
    soc: Floats  # the same; a share of the capacity that the position has now


class Use(NamedTuple):
    """Hold one period of use, as totals up to each time. Charge is a share of the present capacity."""

    time_s: Floats
    totals: Floats  # [time, Total, position]
    lowest: Floats  # the SOC between each two times, like the next
    highest: Floats


class Total(IntEnum):
    MOVED = 0  # the charge in and out
    OUT = 1  # this and the next three leave out the rests
    OUT_S = 2
    IN = 3
    IN_S = 4
    SOC_S = 5  # this and the next are integrals over time
    DEGC_S = 6


class Stress(NamedTuple):
    """Hold the stresses of about a day, or less. The last axis is the position."""

    days: float
    cycles: Floats  # charge in and out, in full cycles of the new cell
    temperature_degC: Floats  # this and the next two have a row for each equal share of the time
    soc: Floats
    busy: Floats  # the share of that time that is not rest
    depth: Floats
    discharge_C: Floats  # the mean while discharging
    charge_C: Floats
    mean_C: Floats  # the mean of both, rests included

    def variables(self) -> dict[str, Floats]:
        """Return the stresses by their names in a law's formulas."""
        soc = self.soc.clip(0, 1)
        return {
            "T_K": self.temperature_degC + ZERO_DEGC_K,
            "soc": soc,
            "anode_V": _graphite_V(soc),
            "depth": self.depth,
            "discharge_C": self.discharge_C,
            "mean_C": self.mean_C,
            "cycles_per_day": self.cycles / self.days,
        }


def stresses(history: UseHistory | Use, capacity: Floats) -> list[Stress]:
    """Return each day's stresses. C-rates refer to the new cell; `capacity` is each position's share."""
    start_s, end_s = history.time_s[[0, -1]]
    if end_s <= start_s:
        return []
    edges_s = np.linspace(start_s, end_s, _BINS * max(1, round((end_s - start_s) / DAY_S)) + 1)
    use = history if isinstance(history, Use) else _added_up(history, edges_s)
    return [_stress(use, edges_s[n : n + _BINS + 1], capacity) for n in range(0, len(edges_s) - 1, _BINS)]


def _added_up(history: UseHistory, edges_s: Floats) -> Use:
    """Add a history up into totals. Rows may be hours apart, so the bins' edges become rows too."""
    time_s, *columns = (np.asarray(each, dtype=float) for each in history)
    place = np.searchsorted(time_s, edges_s)
    degC, soc = (np.insert(values, place, _at(edges_s, time_s, values), axis=0) for values in columns)
    time_s = np.insert(time_s, place, edges_s)
    step_s, change = np.diff(time_s)[:, None], np.diff(soc, axis=0)
    moved, ways = np.abs(change), [sign * change > RESTING_PER_S * step_s for sign in (-1, 1)]
    added = [moved, *(way * amount for way in ways for amount in (moved, step_s))]
    added += [(values[1:] + values[:-1]) / 2 * step_s for values in (soc, degC)]
    totals = np.insert(np.stack(added, axis=1).cumsum(axis=0), 0, 0, axis=0)
    return Use(time_s, totals, np.minimum(soc[1:], soc[:-1]), np.maximum(soc[1:], soc[:-1]))


def _stress(use: Use, edges_s: Floats, capacity: Floats) -> Stress:
    """Return one day's stresses. The bins hold means, where samples would miss a short, hot climb."""
    in_bins = np.diff(_at(edges_s, use.time_s, use.totals), axis=0)
    whole, length_s = in_bins.sum(axis=0), float(np.ptp(edges_s))
    means = in_bins * (_BINS / length_s)
    rows = slice(*np.searchsorted((use.time_s[1:] + use.time_s[:-1]) / 2, edges_s[[0, -1]]))

    def rate_C(moved: Floats, moving_s: Floats) -> Floats:
        return 3600 * capacity * moved / np.where(moving_s > 0, moving_s, np.inf)

    return Stress(
        days=length_s / DAY_S,
        cycles=capacity * whole[Total.MOVED] / 2,
        temperature_degC=means[:, Total.DEGC_S],
        soc=means[:, Total.SOC_S],
        busy=means[:, Total.OUT_S] + means[:, Total.IN_S],
        depth=np.minimum(use.highest[rows].max(axis=0) - use.lowest[rows].min(axis=0), 1),
        discharge_C=rate_C(whole[Total.OUT], whole[Total.OUT_S]),
        charge_C=rate_C(whole[Total.IN], whole[Total.IN_S]),
        mean_C=3600 * capacity * (whole[Total.OUT] + whole[Total.IN]) / length_s,
    )


def _at(wanted_s: Floats, time_s: Floats, values: Floats) -> Floats:
    """Interpolate as np.interp does, for all columns at once."""
    after = np.searchsorted(time_s, wanted_s).clip(1, len(time_s) - 1)
    step_s = time_s[after] - time_s[after - 1]
    share = (wanted_s - time_s[after - 1]) / np.where(step_s > 0, step_s, np.inf)
    found: Floats = values[after - 1] + (share * (values[after] - values[after - 1]).T).T
    return found


def _graphite_V(soc: Floats) -> Floats:
    """Return graphite's potential in BLAST-Lite's window (Safari and Delacourt, doi:10.1149/1.3567007)."""
    x = 0.0085 + soc * (0.78 - 0.0085)
    steps = (
        (0.044, 0.1958, 0.1088),
        (0.1978, 1.0571, 0.0854),
        (0.6875, -0.0117, 0.0529),
        (0.0175, 0.5692, 0.0875),
    )
    potential_V = 0.6379 + 0.5416 * np.exp(-305.5309 * x)
    for height_V, middle, width in steps:
        potential_V -= height_V * np.tanh((x - middle) / width)
    return potential_V
