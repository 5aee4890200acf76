"""Measure a cell's resistance as a datasheet does: over 10 s from rest at 50 %."""

import numpy as np

from twin.cell.rest import RestCurve
from twin.constants import ROOM_K, ZERO_DEGC_K
from twin.kernel.kernel import Kernel, advance
from twin.kernel.layout import Slot

# Short steps first, while the voltage moves fastest.
_PULSE_TIMES_S = 10 * np.linspace(0, 1, 21) ** 2
_MOST_ITERATIONS = 200
COLDEST_K, SPACING_K, TEMPERATURES = ZERO_DEGC_K - 35, 10.0, 12


def pulse_resistance_ohm(kernel: Kernel, rest: RestCurve, current_A: float, cell_K: float = ROOM_K) -> float:
    lanes = kernel.lanes(rest.stoichiometry_at(np.array([0.5])))
    io = lanes.io[0, :, 0]
    io[[Slot.START_K, Slot.END_K]] = cell_K

    def settled_V(at_A: float) -> float:
        io[[Slot.START_A, Slot.END_A]] = at_A
        for _ in range(_MOST_ITERATIONS):
            advance(kernel.settle, lanes)
            if not io[Slot.ERROR] >= 1:
                break
        return float(io[Slot.VOLTAGE_V])

    rest_V = settled_V(0)
    settled_V(current_A)
    for io[Slot.STEP_S] in np.diff(_PULSE_TIMES_S):
        advance(kernel.step, lanes)
    kernel.check()
    return (rest_V - float(io[Slot.VOLTAGE_V])) / current_A
