"""A replay log as the board meets it: what the outside asks for, and on which port."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints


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
