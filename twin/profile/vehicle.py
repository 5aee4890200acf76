"""The road-load model: from speed and grade to the power that the pack is asked for."""

from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.clock import NS_PER_S
from twin.scenario.reader import Vehicle

GRAVITY_M_S2 = 9.81
# Beyond what tyres can give, so it is noise or a wrong unit.
MAX_ACCELERATION_M_S2 = 10.0

_MOST_ADDED_ROWS = 1_000_000


class Ride(NamedTuple):
    time_ns: Ints
    power_W: Floats  # each holds until the next row
    distance_m: Floats  # from the start
    peak_acceleration_m_s2: float


def ride(vehicle: Vehicle, time_ns: Ints, speed_m_s: Floats, grade: Floats) -> Ride:
    """Speed changes evenly between rows and grade holds. Each row's power is the mean up to the next."""
    fine_ns = _finer(time_ns, speed_m_s)
    speed_m_s = np.interp(fine_ns, time_ns, speed_m_s)
    slope = np.arctan(grade[np.searchsorted(time_ns, fine_ns[:-1], side="right") - 1])
    span_s = np.diff(fine_ns) / NS_PER_S
    before, after = speed_m_s[:-1], speed_m_s[1:]
    acceleration_m_s2 = (after - before) / span_s
    mean_m_s = (before + after) / 2

    climb_and_roll = GRAVITY_M_S2 * (np.sin(slope) + vehicle.rolling_resistance * np.cos(slope))
    # Times the mean speed, this square gives the exact mean of the cube.
    drag_N = 0.5 * vehicle.air_density_kg_m3 * vehicle.drag_area_m2 * (before**2 + after**2) / 2
    wheel_W = (vehicle.mass_kg * (acceleration_m_s2 + climb_and_roll) + drag_N) * mean_m_s

    driving_W = wheel_W * (1 - vehicle.rider_share) / vehicle.efficiency
    braking_W = wheel_W * (0.0 if vehicle.regen_limit_A == 0 else vehicle.efficiency)
    power_W = np.where(wheel_W > 0, driving_W, braking_W) + vehicle.auxiliary_W
    return Ride(
        fine_ns,
        np.r_[power_W, power_W[-1]],
        np.r_[0.0, np.cumsum(mean_m_s * span_s)],
        float(np.abs(acceleration_m_s2).max()),
    )


def _finer(time_ns: Ints, speed_m_s: Floats) -> Ints:
    """Put rows about a second apart where the speed changes: a long ramp has a peak over its mean."""
    gaps_ns = np.diff(time_ns)
    ramps_ns = np.where(np.diff(speed_m_s) != 0, gaps_ns, 0)
    pieces = np.maximum(1, ramps_ns // max(NS_PER_S, int(ramps_ns.sum()) // _MOST_ADDED_ROWS))
    within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    fine_ns: Ints = np.r_[
        np.repeat(time_ns[:-1], pieces) + within * np.repeat(gaps_ns // pieces, pieces), time_ns[-1]
    ]
    return fine_ns
