"""Keep a fitted cell able to reach a protection IC's levels, which lie beyond any measurement."""

from collections.abc import Sequence

import numpy as np

from twin.arrays import Floats
from twin.calibration import loop
from twin.calibration.measurement import InitialState, Measurement
from twin.calibration.rig import Programme, Specimen, play
from twin.cell.rest import RestCurve
from twin.constants import ZERO_DEGC_K
from twin.kernel.kernel import Kernel

# How far the shipped parts' levels lie beyond a cell's rated window, at their tolerance limits.
_ABOVE_V, _BELOW_V = 0.225, 0.1
_ABOVE_LFP_V, _BELOW_LFP_V, _HIGHEST_LFP_V = 0.325, 0.225, 3.8

_LEAST_ROOM = 0.025  # of stoichiometry, at any particle's surface
_LEAST_ELECTROLYTE = 0.3
# In the fit's millivolts. The room left in a particle counts by its logarithm, so that none costs most.
_MV_PER_LOG_ROOM, _MV_PER_ELECTROLYTE = 25.0, 100.0
_NO_ROOM = 1e-9
_ROWS = 120


def probes(rest: RestCurve, measurements: Sequence[Measurement]) -> list[Programme]:
    """Return steady currents to the furthest levels: at 25 °C, and a discharge in the measured cold."""
    empty_V, full_V = rest.voltage_at(0), rest.voltage_at(1)
    above_V, below_V = (_ABOVE_LFP_V, _BELOW_LFP_V) if full_V < _HIGHEST_LFP_V else (_ABOVE_V, _BELOW_V)
    coldest_degC = min(each.start_degC for each in measurements)

    def probe(rate: float, degC: float) -> Programme:
        time_s = np.linspace(0, 3600 / abs(rate), _ROWS)
        current_A = np.full(_ROWS - 1, rate * rest.capacity_Ah)
        ambient_K = np.full(_ROWS, degC + ZERO_DEGC_K)
        drive = loop.Drive(time_s, current_A, current_A, ambient_K, empty_V - below_V, full_V + above_V)
        return Programme(InitialState(0.0, soc=0.7 if rate > 0 else 0.3), degC, drive)

    return [probe(-1, 25), probe(-0.1, 25), probe(1, coldest_degC), probe(0.1, 25)]


def probe_shortfalls(kernel: Kernel, specimens: Sequence[Specimen], tests: Sequence[Programme]) -> Floats:
    return np.hstack([shortfalls(play(kernel, specimens, test), electrolyte=False) for test in tests])


def shortfalls(readings: Floats, electrolyte: bool) -> Floats:
    """Return, as [specimen, limit], how far particles came too near full and the electrolyte to empty."""
    room = np.fmax(1 - readings[loop.SURFACE_MAX], _NO_ROOM).min(axis=1)
    least = np.nan_to_num(readings[loop.ELECTROLYTE], nan=1).min(axis=1)
    return np.column_stack(
        [
            _MV_PER_LOG_ROOM * np.maximum(np.log(_LEAST_ROOM / room), 0),
            _MV_PER_ELECTROLYTE * np.maximum(_LEAST_ELECTROLYTE - least, 0) * electrolyte,
        ]
    )
