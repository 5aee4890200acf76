"""A cell at rest, at any state of charge."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class RestCurve:
    """Open-circuit voltage and electrode filling by SOC, out to where an electrode is full or empty.

    SOC is 0 and 1 at the ends of the cell's rated voltage window, and goes on beyond them.
    """

    capacity_Ah: float
    soc: Array
    voltage_V: Array
    stoichiometry: Array  # [material, point]

    def voltage_at(self, soc: float) -> float:
        return float(np.interp(soc, self.soc, self.voltage_V))

    def soc_at(self, voltage_V: float) -> float:
        return float(np.interp(voltage_V, self.voltage_V, self.soc))

    def stoichiometry_at(self, soc: Array) -> Array:
        return np.array([np.interp(soc, self.soc, row) for row in self.stoichiometry])


@dataclass(frozen=True)
class RestState:
    """A back end's state vector with uniform particles, which is linear in their stoichiometries."""

    empty: Array  # [state]
    per_stoichiometry: Array  # [state, material]

    def at(self, stoichiometry: Array) -> Array:
        """[state, cell] from [material, cell]. Algebraic states are only a first guess."""
        # Not a matrix product: BLAS may round differently with another number of threads.
        filled: Array = (self.per_stoichiometry[:, :, None] * stoichiometry).sum(axis=1)
        return self.empty[:, None] + filled
