"""A replay log as the board meets it: what the outside asks for, and on which port."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats, Ints

OPEN, LOAD, CHARGER = 0, 1, 2


@dataclass(frozen=True)
class LogRows:
    """Each row holds until the next. The last one marks the end."""

    time_ns: Ints
    asked_A: Floats
    cells_V: Floats  # a column per series position
    ntc_degC: Floats
    port: Ints
    dead_band_A: float

    @cached_property
    def stack_V(self) -> Floats:
        return np.asarray(self.cells_V.sum(axis=1))

    def sections_V(self, tops: tuple[int, ...], rows: slice = slice(None)) -> Floats:
        """A column per supply section."""
        return np.add.reduceat(self.cells_V[rows], [0, *tops[:-1]], axis=1).round(12)

    def at(self, time_ns: Ints) -> Ints:
        """The row in force at each time. On an edge it is the new one."""
        return np.searchsorted(self.time_ns, time_ns, side="right") - 1


def ports(asked_A: Floats, named: NDArray[np.str_] | None, dead_band_A: float) -> Ints:
    """What is connected on each row: as the log names it, or else from the current's sign."""
    port = np.select([asked_A > dead_band_A, asked_A < -dead_band_A], [LOAD, CHARGER], OPEN)
    if named is None:
        return port
    return np.select([named == "load", named == "charger", named == "open"], [LOAD, CHARGER, OPEN], port)
