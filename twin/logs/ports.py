"""What is connected to the pack on each row of a log."""

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats, Ints

OPEN, LOAD, CHARGER = 0, 1, 2


def ports(flow: Floats, named: NDArray[np.str_] | None, dead_band: float) -> Ints:
    """As the log names it, or else from the sign of the current or power in `flow`."""
    port = np.select([flow > dead_band, flow < -dead_band], [LOAD, CHARGER], OPEN)
    if named is None:
        return port
    return np.select([named == "load", named == "charger", named == "open"], [LOAD, CHARGER, OPEN], port)
