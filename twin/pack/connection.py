"""What a step plugs into the pack."""

import math
from dataclasses import dataclass

import numpy as np

from twin.clock import NEVER_NS
from twin.pack.records import Demand, Record, Samples


def constant(value: float) -> Samples:
    return samples(np.array([0, NEVER_NS]), np.full(2, float(value)))


def samples(time_ns: np.ndarray, values: np.ndarray, ambient_K: np.ndarray | None = None) -> Samples:
    """As read-only views, so that compiled code always meets the same types."""
    given = ((time_ns, np.int64), (values, np.float64), (() if ambient_K is None else ambient_K, np.float64))
    views = [np.ascontiguousarray(array, kind).view() for array, kind in given]
    for view in views:
        view.flags.writeable = False
    return Samples._make(views)


@dataclass(frozen=True)
class Connection:
    kind: Demand
    samples: Samples
    linear: bool = False
    on_charger_port: bool = False
    emf_V: float = 0.0  # behind a resistance
    clamp_V: float = math.inf  # a negative demand never lifts the terminal above this
    off_ohm: float = math.inf  # what a load is without supply
    detaches: bool = False  # at zero demand
    paused: bool = False  # connected, but asking for nothing yet
    limit_A: float = math.inf
    regen_limit_A: float = math.inf
    fold_V: float = 0.0  # under this the load gives way
    wiring_ohm: float = 0.0
    wiring_H: float = 0.0
    capacitance_F: float = 0.0

    @property
    def is_charger(self) -> bool:
        return self.on_charger_port and self.kind != Demand.RESISTANCE

    def write(self, plug: Record, origin_ns: int) -> None:
        """`origin_ns` is when its profile started."""
        for name in plug.dtype.names:
            if hasattr(self, name):
                plug[name] = getattr(self, name)
        plug["origin_ns"], plug["row"], plug["edge_ns"] = origin_ns, 0, -1


NOTHING = Connection(Demand.NOTHING, constant(0))
