"""Handle columns that a logger fills only in part: slow sensors, and inputs for absent cells."""

import numpy as np
import pandas as pd

from twin.arrays import Floats, Ints
from twin.clock import NS_PER_S
from twin.logs.values import plausible

# These change slowly, and many loggers write them on every few rows only.
SLOW = ("temperature", "ambient", "ntc", "grade")

_LONG_GAP_S = 60


def fill(time_ns: Ints, values: Floats) -> tuple[Floats, float | None]:
    """Return each reading held until the next, and the length in s of a gap that is unusually long."""
    read_s = np.r_[time_ns[0], time_ns[~np.isnan(values)], time_ns[-1]] / NS_PER_S
    gaps_s = np.diff(read_s)
    long = gaps_s.max() > max(_LONG_GAP_S, 5 * np.median(gaps_s))
    filled = np.asarray(pd.Series(values).ffill().bfill(), np.float64)
    return filled, float(gaps_s.max()) if long else None


def cells_in_use(cells_V: list[Floats], least: int) -> int:
    """Count the cells, without the top ones that never have a reading."""
    count = len(cells_V)
    while count > least and not (plausible("cells", cells_V[count - 1]) & (cells_V[count - 1] > 0.05)).any():
        count -= 1
    return count
