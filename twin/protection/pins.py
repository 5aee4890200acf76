"""Define all that passes between an IC and the circuit around it."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
import simpy

from twin.protection.timer import Timer


class Pin(IntEnum):
    """Define what an IC can see. Voltages are measured from the bottom of the stack."""

    CELL_MAX_V = 0
    CELL_MIN_V = 1
    VCS_V = 2  # across the sense resistor; on a part without one, its CS pin: the negative terminal
    VMON_LOAD_V = 3  # the load's negative terminal
    VMON_CHARGER_V = 4  # the charger's negative terminal; the same node unless split at C−
    WAKE_V = 5  # SUPPLY_V − VMON_CHARGER_V
    VMON2_DROP_V = 6  # top of the stack − the charger's positive terminal; 0 unless split at C+
    SUPPLY_V = 7  # the lowest section of the stack that feeds the IC
    SUPPLY_MIN_V = 8  # the weakest section
    SUPPLY_MAX_V = 9  # the strongest section
    NTC_DEGC = 10  # the temperature that the thermistor's resistance stands for
    OPEN_TAP = 11  # the lowest position with a broken tap, or 0


# What NTC_DEGC reads when there is no working thermistor.
NTC_OPEN_DEGC = -273.0
NTC_SHORT_DEGC = 1000.0
BROKEN_NTC = {NTC_OPEN_DEGC: "open", NTC_SHORT_DEGC: "shorted"}
NTC_FIXED_DEGC = 25.0  # where a 103AT has 10 kΩ


class Outputs(NamedTuple):
    """Hold what an IC drives."""

    charge_fet: bool = True
    discharge_fet: bool = True
    pull_down: bool = False  # VMON_LOAD to the bottom of the stack
    pull_up: bool = False  # VMON_CHARGER to the supply
    pull_down_vmon2: bool = False  # split at C+: the charger's positive terminal to the bottom of the stack
    asleep: bool = False  # selects the supply current
    one_way: str | None = None  # the off FET whose chattering bypass is taken for a diode without a drop


class BriefPulses(NamedTuple):
    """A pulse on VCS between these levels, and shorter than the timer's delay, only starts and resets it.

    So a circuit that knows the whole pulse in advance may tell the timer, and leave the IC asleep.
    Both levels are magnitudes.
    """

    level_V: float
    ceiling_V: float
    timer: Timer


class Pins:
    """Hold the pins' present values, and the window in which they may move without the IC caring.

    Every comparison narrows the window to the level that it asked about. So the circuit stops at exactly
    the levels that could change the IC's mind, and nothing polls.
    """

    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self.values = np.zeros(len(Pin))
        self.low = np.full(len(Pin), -math.inf)
        self.high = np.full(len(Pin), math.inf)
        self.highest_cell = 1
        self.lowest_cell = 1
        self.moved = env.event()
        self.brief: tuple[BriefPulses | None, ...] = (None, None)  # in discharge, and in charge
        self.timers: list[Timer] = []  # the IC's, for a circuit that skips the repeats of a periodic load

    def __getitem__(self, pin: Pin) -> float:
        return float(self.values[pin])

    def forget(self) -> None:
        """Open the window, before the IC makes its comparisons afresh."""
        self.low.fill(-math.inf)
        self.high.fill(math.inf)

    def above(self, pin: Pin, level: float) -> bool:
        if self.values[pin] > level:
            self.low[pin] = max(self.low[pin], math.nextafter(level, math.inf))
            return True
        self.high[pin] = min(self.high[pin], level)
        return False

    def below(self, pin: Pin, level: float) -> bool:
        return not self.above(pin, math.nextafter(level, -math.inf))

    def outside(self) -> bool:
        return bool(((self.values < self.low) | (self.values > self.high)).any())

    def notify(self) -> None:
        """Wake the IC, because a pin has left the window. The circuit calls this."""
        moved, self.moved = self.moved, self._env.event()
        moved.succeed()


class Circuit(Protocol):
    """An IC is soldered to a circuit: a simulated pack, or a measured log.

    The circuit acts last at each instant. A timer that runs out at the instant of a load edge
    therefore sees the pins from before the edge.
    """

    pins: Pins

    def drive(self, outputs: Outputs) -> None:
        """Apply the outputs and solve again, so that `pins` is up to date on return.

        The IC calls this at every event, even with unchanged outputs: it also marks the trace.
        """


@dataclass(frozen=True)
class Extreme:
    """Hold the furthest that a quantity went in a run."""

    value: float
    time_s: float
    cell: int | None = None
