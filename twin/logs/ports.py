"""Find what is connected to the pack on each row of a log."""

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats, Ints

OPEN, LOAD, CHARGER, BOTH = 0, 1, 2, 3
_NAMES = {"open": OPEN, "load": LOAD, "charger": CHARGER, "both": BOTH}


def ports(flow: Floats, named: NDArray[np.str_] | None, dead_band: float) -> Ints:
    """Return each row's port: as the log names it, or else from the sign of `flow`."""
    port = np.select([flow > dead_band, flow < -dead_band], [LOAD, CHARGER], OPEN)
    if named is None:
        return port
    return np.select([named == name for name in _NAMES], list(_NAMES.values()), port)
