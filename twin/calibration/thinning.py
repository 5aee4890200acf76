"""Cut a measurement down to the rows that shape it, so that a fit can play it many times."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.calibration.measurement import Measurement
from twin.calibration.rig import Programme, programme
from twin.cell.tables import thin

_VOLTAGE_TOLERANCE_V = 2e-3
# Of the peak current or of 1C, whichever is more. Above a cycler's noise.
_CURRENT_TOLERANCE = 0.03
# At least so many rows stay, evenly over the time and again over the charge.
_EVEN_ROWS = 80


class Thinned(NamedTuple):
    measured: Measurement  # the rows that were kept
    test: Programme  # passes exactly the measured charge between them
    discharged_Ah: Floats  # as measured, at those rows


def thinned(measured: Measurement) -> Thinned:
    time_s, current_A, charge_Ah = measured.time_s, measured.current_A, measured.discharged_Ah
    tolerance_A = _CURRENT_TOLERANCE * max(np.abs(current_A).max(), np.ptp(charge_Ah))
    passed_Ah = np.concatenate([[0], np.cumsum(np.abs(np.diff(charge_Ah)))])
    chosen: list[Any] = [
        thin(time_s, measured.voltage_V, np.full_like(time_s, _VOLTAGE_TOLERANCE_V)),
        thin(time_s, current_A, np.full_like(time_s, tolerance_A)),
        *(np.searchsorted(along, np.linspace(0, along[-1], _EVEN_ROWS)) for along in (time_s, passed_Ah)),
        np.flatnonzero(~measured.logged),
        [measured.start.row],
    ]
    rows = np.unique(np.concatenate(chosen))
    short = measured.rows(rows)
    test = programme(short)
    missing_A = np.diff(charge_Ah[rows] - short.discharged_Ah) * 3600 / np.diff(short.time_s)
    drive = test.drive._replace(start_A=test.drive.start_A + missing_A, end_A=test.drive.end_A + missing_A)
    return Thinned(short, replace(test, drive=drive), charge_Ah[rows])
