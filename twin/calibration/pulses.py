"""Find the pulses in a measurement, and the resistance that the cell and its model show in each."""

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.calibration.measurement import Measurement

COLUMNS = (
    *("time_s", "soc", "temperature_degC", "current_A"),
    *("first_second_ohm", "model_first_second_ohm", "pulse_ohm", "model_pulse_ohm"),
)

_PULSE_S, _SHORTEST_PULSE_S, _LEAST_REST_S, _LONGEST_EDGE_S = 10.0, 9.5, 30.0, 1.1
_STEADY = 0.05


def find_pulses(measured: Measurement, model_V: Floats, soc: Floats) -> pd.DataFrame:
    """Return each steady current from rest that lasts 10 s or longer, with its resistance at 10 s."""
    time_s, current_A, loaded = measured.time_s, measured.current_A, measured.direction != 0
    last_loaded_s = np.maximum.accumulate(np.where(loaded, time_s, -np.inf))
    edges = ~loaded[:-1] & loaded[1:] & measured.logged[:-1] & measured.logged[1:]
    edges &= (np.diff(time_s) <= _LONGEST_EDGE_S) & (time_s - last_loaded_s >= _LEAST_REST_S)[:-1]
    resting = np.r_[np.flatnonzero(~loaded | ~measured.logged), len(time_s)]

    pulses = []
    for row in np.flatnonzero(edges):
        during = slice(row + 1, resting[np.searchsorted(resting, row + 1)])
        since_s = time_s[during] - time_s[row]
        if since_s[-1] < _SHORTEST_PULSE_S:
            continue
        currents_A = np.interp(np.linspace(1, _PULSE_S, 10), since_s, current_A[during])
        if np.ptp(currents_A) > _STEADY * abs(currents_A[-1]):
            continue
        step_A = currents_A[-1] - current_A[row]
        ohms = [
            (voltage_V[row] - np.interp(at_s, since_s, voltage_V[during])) / step_A
            for at_s in (1.0, _PULSE_S)
            for voltage_V in (measured.voltage_V, model_V)
        ]
        pulses.append((time_s[row], soc[row], measured.cell_degC[row], currents_A[-1], *ohms))
    return pd.DataFrame(pulses, columns=COLUMNS, dtype=float)
