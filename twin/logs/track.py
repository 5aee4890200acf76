"""Find speed and grade from a GPS device's points, smoothed so that noise makes no peaks of power.

Each is smoothed by as much as its own noise needs, within limits that keep a real start or hill.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, median_filter

from twin.arrays import Floats, Mask
from twin.constants import DAY_S
from twin.errors import InputError
from twin.notice import Notice, warning

_EARTH_RADIUS_M = 6_371_000.0
_PAUSE_S = 30.0
_STANDING_M_S = 0.5
_JUMP_M_S = 6.0  # from the speed just before and after: more than a vehicle gains in a second
_HEADING_S = 2.0
_HEIGHT_POINTS = 3.0
_STEP_M = 5.0
_STEEPEST = 0.3
# The noise that may be left, as a standard deviation.
_ACCELERATION_M_S2 = 0.015
_GRADE = 0.0015
# The least and the most width of each Gaussian.
_POSITION_S, _SPEED_S, _HEIGHT_M = (3.0, 8.0), (1.0, 5.0), (40.0, 200.0)


def speed_and_grade(points: pd.DataFrame) -> tuple[pd.DataFrame, str, list[Notice]]:
    """Return a row a second, how the rows were made, and warnings. `points` is as `rides` gives them."""
    forward = points.time_s > points.time_s.cummax().shift(fill_value=-1.0)
    late = points.time_s < points.time_s.cummax()
    if late.mean() > 0.05 or not 0 < points.time_s.max() <= 30 * DAY_S:
        raise InputError(
            "its times must increase, and cover 30 days or less. Export each ride to its own file."
        )
    points = points[forward]
    time_s = np.arange(np.ceil(points.time_s.iloc[-1]) + 1)
    raw_m_s, standing, source = _raw_speed(points, time_s)
    if source == "speed":
        width_s = _width(_noise(raw_m_s[~standing]), 1, _ACCELERATION_M_S2, _SPEED_S)
    else:
        width_s = _width(_noise(np.cumsum(raw_m_s[~standing])), 2, _ACCELERATION_M_S2, _POSITION_S)
    speed_m_s = np.maximum(_smooth(np.where(standing, 0.0, raw_m_s), width_s), 0.0)
    said, warnings = f"speed from its {source}, smoothed over ±{width_s:.2g} s", []
    frame = pd.DataFrame({"time_s": time_s, "speed_m_s": speed_m_s})
    if (spacing_s := points.time_s.diff().median()) > 5:
        text = f"its points are {spacing_s:.3g} s apart, so the power peaks during acceleration are lost"
        warnings.append(warning("ride_sparse", text, spacing_s=spacing_s))
    heights = points.dropna(subset="height_m")
    distance_m = np.r_[0.0, np.cumsum((speed_m_s[1:] + speed_m_s[:-1]) / 2)]
    if len(heights) < len(points) / 2:
        warnings.append(
            warning("ride_without_heights", "it has no heights, so the road is assumed to be flat")
        )
    elif distance_m[-1] > 4 * _STEP_M:
        at_m = np.interp(np.asarray(heights.time_s, np.float64), time_s, distance_m)
        frame["grade_fraction"], width_m = _grade(at_m, heights.height_m.to_numpy(), distance_m)
        said += f", and grade from its heights over ±{width_m:.0f} m"
    return frame, said, warnings


def _raw_speed(points: pd.DataFrame, time_s: Floats) -> tuple[Floats, Mask, str]:
    """Return the speed, where it stands still, and its source. The device's own speed is the best."""
    columns = {
        "speed": ["speed_m_s"],
        "positions": ["latitude_deg", "longitude_deg"],
        "distance": ["distance_m"],
    }
    for source, names in columns.items():
        known = points.dropna(subset=names)
        if source == "positions":  # a device without a fix writes zeros
            known = known[known[names].any(axis=1)]
        if len(known) < max(2, len(points) / 2) or not known[names].to_numpy().any():
            continue
        at_s = known.time_s.to_numpy()
        paused = _paused(at_s, time_s)
        if source == "speed":
            return _without_jumps(np.interp(time_s, at_s, known.speed_m_s)), paused, source
        if source == "distance":
            return _rate(known.distance_m.to_numpy(), at_s, time_s, paused), paused, source
        latitude, longitude = np.radians(known[names].to_numpy()).T
        east = np.r_[0.0, np.cumsum(np.diff(np.unwrap(longitude)) * np.cos(latitude[1:]))]
        velocity = np.array(
            [_rate(_EARTH_RADIUS_M * angle, at_s, time_s, paused) for angle in (east, latitude)]
        )
        # Along the heading, noise cancels from one second to the next, and a corner takes no speed away.
        heading = np.array([_smooth(part, _HEADING_S) for part in velocity])
        along_m_s = (velocity * heading).sum(axis=0) / np.maximum(np.hypot(*heading), 1e-9)
        drift_m_s = np.hypot(*(_smooth(part, 2 * _HEADING_S) for part in velocity))
        return along_m_s, paused | (drift_m_s < _STANDING_M_S), source
    raise InputError("has no positions, speeds or distances. Give a ride that was recorded with them.")


def _paused(at_s: Floats, time_s: Floats) -> Mask:
    """Mark the seconds in which the device did not record. The vehicle stands, wherever it is afterwards."""
    gaps_s = np.diff(at_s)
    long = np.r_[True, gaps_s > max(_PAUSE_S, 10 * np.median(gaps_s)), False]
    return np.asarray(long[np.searchsorted(at_s, time_s, side="right")])


def _rate(position_m: Floats, at_s: Floats, time_s: Floats, paused: Mask) -> Floats:
    moves_m = np.diff(np.interp(time_s, at_s, position_m))
    return _without_jumps(np.where(paused, 0.0, np.r_[moves_m, moves_m[-1]]))


def _without_jumps(values: Floats, least: float = _JUMP_M_S) -> Floats:
    """Remove jumps. A reflected signal moves the fix by tens of metres, which smoothing would spread."""
    usual = median_filter(values, 9, mode="mirror")
    return np.where(np.abs(values - usual) > max(least, 6 * _noise(values)), usual, values)


def _grade(at_m: Floats, height_m: Floats, distance_m: Floats) -> tuple[Floats, float]:
    """Return the grade, smoothed over distance so that drift at a stop makes no hill, and the width."""
    noise_m, runs_m = _noise(height_m), np.diff(at_m)
    rises_m = np.diff(_without_jumps(height_m, 10.0))
    # A device that was carried elsewhere during a pause has climbed no road.
    height_m = np.r_[0.0, np.cumsum(np.where(np.abs(rises_m) < 30 + runs_m, rises_m, 0.0))]
    # Smoothed before the stops are cut out, or the noise of the two points beside each would stay as a step.
    rises_m = np.diff(_smooth(height_m, _HEIGHT_POINTS)) if noise_m > 0.5 else np.diff(height_m)
    height_m = np.r_[0.0, np.cumsum(np.where(runs_m > 0.2, rises_m, 0.0))]
    road_m = np.arange(0, distance_m[-1] + _STEP_M, _STEP_M)
    slope = np.gradient(np.interp(road_m, at_m + 1e-9 * np.arange(len(at_m)), height_m), _STEP_M)
    spacing_m = max(float(np.median(runs_m)), 0.1)
    limits = (_HEIGHT_M[0] / spacing_m, _HEIGHT_M[1] / spacing_m)
    width_m = spacing_m * _width(noise_m / spacing_m, 1, _GRADE, limits)
    grade = np.interp(distance_m, road_m, _smooth(slope, width_m / _STEP_M))
    return np.clip(grade, -_STEEPEST, _STEEPEST), width_m


def _smooth(values: Floats, width: float) -> Floats:
    """Smooth the values, mirrored at the ends, where one noisy value must not count many times."""
    return np.asarray(gaussian_filter1d(values, width, mode="reflect"))


def _noise(values: Floats) -> float:
    """Return the noise's standard deviation from third differences, in which smooth motion hardly shows."""
    return float(np.quantile(np.abs(np.diff(values, 3)), 0.68) / np.sqrt(20)) if len(values) > 10 else 0.0


def _width(noise: float, order: int, allowed: float, limits: tuple[float, float]) -> float:
    """Return the width in samples of the Gaussian that leaves `allowed` of `noise` in that derivative."""
    gain = {1: 1 / 4, 2: 3 / 8}[order] / np.sqrt(np.pi)
    return float(np.clip((gain * (noise / allowed) ** 2) ** (1 / (2 * order + 1)), *limits))
