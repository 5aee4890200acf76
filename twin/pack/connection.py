"""What a step plugs into the pack."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from twin.clock import NEVER_NS, to_s
from twin.pack.records import Control, Record, Samples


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
    kind: Control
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
        return self.on_charger_port and self.kind != Control.RESISTANCE

    def write(self, plug: Record, origin_ns: int) -> None:
        """`origin_ns` is when its profile started."""
        for name in plug.dtype.names:
            if hasattr(self, name):
                plug[name] = getattr(self, name)
        plug["origin_ns"], plug["row"], plug["edge_ns"] = origin_ns, 0, -1


NOTHING = Connection(Control.NOTHING, constant(0))


class Capacitors(NamedTuple):
    """Those of the load that was last unplugged. They run down through it."""

    load: Connection
    left_V: float
    left_ns: int

    def voltage_V(self, connection: Connection, now_ns: int) -> float:
        """What `connection` starts with. Only a load of the same capacitance is taken for the same load."""
        if not connection.capacitance_F or connection.capacitance_F != self.load.capacitance_F:
            return 0.0
        return self.left_V * math.exp(
            -to_s(now_ns - self.left_ns) / (self.load.off_ohm * self.load.capacitance_F)
        )


@dataclass
class Damage:
    """The faults that change what the IC's gates and a charger do."""

    stuck_on: set[str] = field(default_factory=set)
    charger_V: float | None = None
    reversed_ohm: float | None = None

    def spoil(self, connection: Connection) -> Connection:
        if connection.is_charger and self.charger_V:
            connection = replace(connection, clamp_V=self.charger_V)
        if connection.is_charger and (ohm := self.reversed_ohm):
            # Its current limit does not act: the pack drives the current, through its output rectifier.
            emf_V = -connection.clamp_V
            return replace(
                connection, kind=Control.RESISTANCE, samples=constant(ohm), emf_V=emf_V, off_ohm=ohm
            )
        return connection
