"""What a step plugs into the pack."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints, Mask
from twin.clock import NEVER_NS, NS_PER_S, to_s
from twin.pack.solver.records import Control, Record, Samples


def _read_only(array: np.ndarray) -> np.ndarray:
    """So that compiled code always meets the same types."""
    view = array.view()
    view.flags.writeable = False
    return view


_FOR_EVER_NS = _read_only(np.array([0, NEVER_NS], np.int64))
_NO_AMBIENT, _NEVER_UNPLUGGED = _read_only(np.zeros(0)), _read_only(np.zeros(0, bool))


def constant(value: float) -> Samples:
    return Samples(_FOR_EVER_NS, _read_only(np.array([value, value], float)), _NO_AMBIENT, _NEVER_UNPLUGGED)


def samples(time_ns: Ints, values: Floats, ambient_K: Floats | None, unplugged: Mask | None) -> Samples:
    return Samples(
        _read_only(np.ascontiguousarray(time_ns, np.int64)),
        _read_only(np.ascontiguousarray(values, float)),
        _NO_AMBIENT if ambient_K is None else _read_only(np.ascontiguousarray(ambient_K, float)),
        _NEVER_UNPLUGGED if unplugged is None else _read_only(np.ascontiguousarray(unplugged, bool)),
    )


class Device(NamedTuple):
    """A load or a charger. A charger's samples are negative."""

    kind: Control
    samples: Samples
    linear: bool = False
    reversed_ohm: float = 0.0  # of the rectifier of a charger that is connected the wrong way round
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
    pwm_Hz: float = 0.0
    pwm_duty: float = 0.0

    @property
    def is_present(self) -> bool:
        return self.kind != Control.NOTHING

    @property
    def is_source(self) -> bool:
        return self.is_present and self.kind != Control.RESISTANCE

    def removed(self) -> "Device":
        """Nothing, but its profile's ambient temperature goes on."""
        zeros = _read_only(np.zeros(len(self.samples.values)))
        return Device(Control.NOTHING, self.samples._replace(values=zeros))

    def write(self, plug: Record, origin_ns: int) -> None:
        """`origin_ns` is when its profile started."""
        plug["kind"] = self.kind.value
        plug["linear"] = self.linear
        plug["reversed_ohm"] = self.reversed_ohm
        plug["clamp_V"] = self.clamp_V
        plug["off_ohm"] = self.off_ohm
        plug["detaches"] = self.detaches
        plug["paused"] = self.paused
        plug["limit_A"] = self.limit_A
        plug["regen_limit_A"] = self.regen_limit_A
        plug["fold_V"] = self.fold_V
        plug["wiring_ohm"] = self.wiring_ohm
        plug["wiring_H"] = self.wiring_H
        plug["capacitance_F"] = self.capacitance_F
        plug["pwm_period_ns"] = NS_PER_S / self.pwm_Hz if self.pwm_Hz else 0.0
        plug["pwm_duty"] = self.pwm_duty
        plug["start_ns"] = plug["origin_ns"] = origin_ns
        plug["scale"], plug["row"], plug["edge_ns"], plug["chopped_off"] = 1.0, 0, -1, False


ABSENT = Device(Control.NOTHING, constant(0))


class Connection(NamedTuple):
    """What is on the two ports."""

    load: Device = ABSENT
    charger: Device = ABSENT


NOTHING = Connection()


class Capacitors(NamedTuple):
    """Those of the load that was last unplugged. They run down through it."""

    load: Device
    left_V: float
    left_ns: int

    def voltage_V(self, load: Device, now_ns: int) -> float:
        """What `load` starts with. Only a load of the same capacitance is taken for the same load."""
        if not load.capacitance_F or load.capacitance_F != self.load.capacitance_F:
            return 0.0
        return self.left_V * math.exp(
            -to_s(now_ns - self.left_ns) / (self.load.off_ohm * self.load.capacitance_F)
        )


@dataclass(frozen=True)
class ActiveFaults:
    """The faults that change what the gates do, and what is connected."""

    stuck_on: frozenset[str] = frozenset()
    open_taps: frozenset[int] = frozenset()
    charger_V: float | None = None
    reversed_ohm: float | None = None
    short_S: float = 0.0
    short_H: float = 0.0

    def faulty(self, charger: Device) -> Device:
        if charger.is_source and self.charger_V:
            charger = charger._replace(clamp_V=self.charger_V)
        if charger.is_source and self.reversed_ohm:
            charger = charger._replace(reversed_ohm=self.reversed_ohm)
        return charger
