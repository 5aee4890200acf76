"""Weigh each row of a measurement for a fit."""

import numpy as np

from twin.arrays import Floats
from twin.calibration.measurement import Measurement, row_shares

# Discharge decides most trips.
_CHARGE_WEIGHT = 0.25
# Beside the charge passed, rows count a little by time (for rests) and by voltage (for the knee).
_TIME_WEIGHT, _VOLTAGE_WEIGHT = 0.05, 0.07
# After a step of the current, rows count by the logarithm of the time since, over about this span.
_SOONEST_S, _LATEST_S = 0.1, 30.0
_LEAST_STEP_C = 0.15
# So many steps count as much as a whole discharge. All of a file's steps count as two at most.
_STEPS_PER_DISCHARGE = 6
# A miss beyond this counts in proportion, not squared, so that one steep knee does not bend the whole cell.
_LARGE_MV = 40.0


def steps(measured: Measurement, capacity_Ah: float) -> np.ndarray:
    """Return the last row before each step of the current."""
    jumps = np.abs(np.diff(measured.current_A)) > _LEAST_STEP_C * capacity_Ah
    return np.flatnonzero(jumps & measured.logged[1:] & measured.logged[:-1])


def row_weights(measured: Measurement, capacity_Ah: float) -> Floats:
    """Return weights that add up to about 1 for a discharge, 3 for a pulse test and 0.15 for one pulse."""
    way = np.where(measured.direction < 0, _CHARGE_WEIGHT, 1) * measured.logged
    by_charge = row_shares(measured.discharged_Ah) * way / capacity_Ah
    weights = by_charge / max(1.0, by_charge.sum())
    covered = min(1.0, np.ptp(measured.discharged_Ah) / capacity_Ah)
    for along, weight in ((measured.time_s, _TIME_WEIGHT), (measured.voltage_V, _VOLTAGE_WEIGHT)):
        moved = row_shares(along) * way
        weights += covered * weight * moved / (moved.sum() or 1)

    before = steps(measured, capacity_Ah)
    latest = np.searchsorted(before, np.arange(len(weights) - 1), side="right") - 1
    if len(before):
        since_s = np.array([measured.time_s[:-1], measured.time_s[1:]]) - measured.time_s[before[latest]]
        passed = np.log1p(np.clip(since_s, 0, _LATEST_S) / _SOONEST_S) / np.log1p(_LATEST_S / _SOONEST_S)
        by_step = np.r_[0, (passed[1] - passed[0]) * (latest >= 0)] * way / _STEPS_PER_DISCHARGE
        weights += by_step / max(1.0, by_step.sum() / 2)
    return np.asarray(weights)


def softening(miss_mV: Floats) -> Floats:
    """Return a factor on each miss, such that the squares are a pseudo-Huber loss."""
    return np.sqrt(2 * _LARGE_MV / (np.hypot(_LARGE_MV, miss_mV) + _LARGE_MV))


def soft_slope(miss_mV: Floats) -> Floats:
    """Return that loss's slope, over the slope of a plain square."""
    return _LARGE_MV / np.hypot(_LARGE_MV, miss_mV)
