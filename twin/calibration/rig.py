"""A test rig: copies of a cell in a chamber, on a cycler that plays a measured current."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.calibration import loop
from twin.calibration.measurement import Measurement, Start
from twin.cell.rest import RestCurve
from twin.constants import ZERO_DEGC_K
from twin.kernel.kernel import Kernel, Lanes, advance
from twin.kernel.layout import LANES, Slot

# The rig holds a cell that would go this far beyond every measured voltage.
BEYOND_MEASURED_V = 0.3

_MOST_ITERATIONS = 200
_START_ROUNDS = 3


@dataclass(frozen=True)
class Specimen:
    """One copy of the cell, and how well the rig cools it."""

    rest: RestCurve
    heat_capacity_J_per_K: float
    cooling_W_per_K: float
    free: tuple[float, ...] = ()  # the kernel's inputs


@dataclass(frozen=True)
class Programme:
    start: Start
    start_degC: float
    drive: loop.Drive


def programme(measured: Measurement, beyond_V: float = BEYOND_MEASURED_V) -> Programme:
    drive = loop.Drive(
        np.array(measured.time_s),
        np.array(measured.current_A[:-1]),
        np.array(measured.current_A[1:]),
        measured.ambient_degC + ZERO_DEGC_K,
        float(measured.voltage_V.min() - beyond_V),
        float(measured.voltage_V.max() + beyond_V),
    )
    return Programme(measured.start, measured.start_degC, drive)


def play(kernel: Kernel, specimens: Sequence[Specimen], test: Programme) -> Floats:
    """Readings as [quantity, specimen, row], with `loop`'s quantities. They are NaN once a model fails."""
    start_K = test.start_degC + ZERO_DEGC_K
    socs = start_socs(kernel, specimens, test)
    lanes = _settled(kernel, specimens, socs, test.drive.start_A[0], start_K)
    count = len(specimens)
    copies = loop.Copies(
        np.array([each.heat_capacity_J_per_K for each in specimens], dtype=float),
        np.array([each.cooling_W_per_K for each in specimens], dtype=float),
        np.full(count, start_K),
        np.zeros(count),
        np.zeros(count),
    )
    readings = np.full((len(test.drive.time_s), len(loop.READINGS), count), np.nan)
    loop.drive_cells(lanes, test.drive, copies, readings)
    kernel.check()
    return readings.transpose(1, 2, 0)


def start_socs(kernel: Kernel, specimens: Sequence[Specimen], test: Programme) -> Floats:
    start = test.start
    if start.soc is not None:
        return np.full(len(specimens), start.soc)
    # The rest curve knows neither the load nor the temperature, so aim off by what they add.
    aim_V = np.full(len(specimens), start.voltage_V)
    for _ in range(_START_ROUNDS):
        socs = _socs_at(specimens, aim_V)
        lanes = _settled(kernel, specimens, socs, start.current_A, test.start_degC + ZERO_DEGC_K)
        aim_V += np.nan_to_num(start.voltage_V - lanes.io[:, Slot.VOLTAGE_V].ravel()[: len(specimens)])
    return _socs_at(specimens, aim_V)


def _socs_at(specimens: Sequence[Specimen], voltages_V: Floats) -> Floats:
    return np.array(
        [each.rest.soc_at(voltage_V) for each, voltage_V in zip(specimens, voltages_V, strict=True)]
    )


def _settled(
    kernel: Kernel, specimens: Sequence[Specimen], socs: Floats, current_A: float, temperature_K: float
) -> Lanes:
    filling = [each.rest.stoichiometry_at(soc) for each, soc in zip(specimens, socs, strict=True)]
    lanes = kernel.lanes(np.transpose(filling))
    for k, each in enumerate(specimens):
        io = lanes.io[k // LANES, :, k % LANES]
        io[[Slot.START_A, Slot.END_A]], io[[Slot.START_K, Slot.END_K]] = current_A, temperature_K
        io[Slot.PARAMETERS :] = each.free
    for _ in range(_MOST_ITERATIONS):
        advance(kernel.settle, lanes)
        if not (lanes.io[:, Slot.ERROR] >= 1).any():
            break
    return lanes
