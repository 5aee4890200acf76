"""A replay log as the board meets it: what the outside asks for, and on which port."""

from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints


class LogRows(NamedTuple):
    """Each row holds until the next. The last one marks the end."""

    time_ns: Ints
    asked_A: Floats
    cells_V: Floats  # a column per series position
    ntc_degC: Floats
    port: Ints
    dead_band_A: float

    def at(self, time_ns: Ints) -> Ints:
        """Return the row in force at each time. On an edge it is the new one."""
        return np.searchsorted(self.time_ns, time_ns, side="right") - 1
