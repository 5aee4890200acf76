"""Describe a cell at rest, at any state of charge."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats


@dataclass(frozen=True)
class RestCurve:
    """Hold the open-circuit voltage and the electrodes' filling by SOC, out to a full or empty electrode.

    SOC is 0 and 1 at the ends of the cell's rated voltage window, and goes on beyond them.
    """

    capacity_Ah: float
    soc: Floats
    voltage_V: Floats
    stoichiometry: Floats  # [material, point]

    def voltage_at(self, soc: float) -> float:
        return float(np.interp(soc, self.soc, self.voltage_V))

    def soc_at(self, voltage_V: float) -> float:
        return float(np.interp(voltage_V, self.voltage_V, self.soc))

    def stoichiometry_at(self, soc: Floats) -> Floats:
        return np.array([np.interp(soc, self.soc, row) for row in self.stoichiometry])
