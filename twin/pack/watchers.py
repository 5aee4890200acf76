"""Events for when a signal passes a level. Any number may watch one signal."""

import math
from typing import NamedTuple

import numpy as np
import simpy

from twin.arrays import Floats
from twin.pack.solver.records import SIGNALS


class Window(NamedTuple):
    signal: int
    low: float
    high: float


class Watchers:
    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self._windows: dict[simpy.Event, Window] = {}
        # What all the windows have in common.
        self.low, self.high = np.full(SIGNALS, -math.inf), np.full(SIGNALS, math.inf)

    def watch(
        self, signal: int, low: float = -math.inf, high: float = math.inf, event: simpy.Event | None = None
    ) -> simpy.Event:
        """Trigger `event`, or a new one, with the value of the signal once that is outside these bounds."""
        event = event or self._env.event()
        self._windows[event] = Window(signal, low, high)
        self.low[signal], self.high[signal] = max(self.low[signal], low), min(self.high[signal], high)
        return event

    def cancel(self, event: simpy.Event) -> None:
        if window := self._windows.pop(event, None):
            others = [other for other in self._windows.values() if other.signal == window.signal]
            self.low[window.signal] = max((other.low for other in others), default=-math.inf)
            self.high[window.signal] = min((other.high for other in others), default=math.inf)

    def announce(self, signals: Floats) -> None:
        for event, (signal, low, high) in list(self._windows.items()):
            if signals[signal] < low or signals[signal] > high:
                self.cancel(event)
                event.succeed(float(signals[signal]))
