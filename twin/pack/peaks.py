"""The furthest that each signal went in a run."""

import math
from typing import Protocol

from twin.clock import to_s
from twin.pack.solver.records import Point, Records, Signal
from twin.protection.pins import Extreme, Pin

_OF_THE_TERMINAL = (
    *(Signal.CHARGER_V, Signal.TERMINAL_V, Signal.TERMINAL_DROP_V),
    *(Pin.VMON_CHARGER_V, Pin.WAKE_V, Pin.VMON2_DROP_V),
)


class Watched(Protocol):
    """The memory of a pack, or of a replay."""

    @property
    def clock(self) -> Records: ...
    @property
    def now(self) -> Point: ...
    @property
    def lowest(self) -> Records: ...
    @property
    def highest(self) -> Records: ...


class Peaks:
    def __init__(self, memory: Watched) -> None:
        self._memory = memory

    def highest(self, signal: Signal | Pin) -> Extreme:
        return self._peak(self._memory.highest, signal, 1)

    def lowest(self, signal: Signal | Pin) -> Extreme:
        return self._peak(self._memory.lowest, signal, -1)

    def _peak(self, peaks: Records, signal: Signal | Pin, sign: int) -> Extreme:
        peak, now = peaks[signal], self._memory.now
        # No step has started from the last instant, so the peaks do not know it.
        if math.isinf(peak["value"]) or sign * now.signals[signal] > sign * peak["value"]:
            return Extreme(
                float(now.signals[signal]),
                to_s(int(self._memory.clock[0]["now_ns"])),
                int(now.owners[signal]) or None,
            )
        return Extreme(float(peak["value"]), to_s(int(peak["time_ns"])), int(peak["position"]) or None)

    def note_the_terminal(self) -> None:
        """Count the terminal's voltage at this instant, before it is unplugged without a step."""
        memory = self._memory
        for signal in _OF_THE_TERMINAL:
            for peaks, sign in ((memory.highest, 1), (memory.lowest, -1)):
                if sign * memory.now.signals[signal] > sign * peaks[signal]["value"]:
                    peaks[signal]["value"] = memory.now.signals[signal]
                    peaks[signal]["time_ns"] = memory.clock[0]["now_ns"]

    def seen(self, *signals: Signal | Pin) -> list[Extreme]:
        """Return the lowest and highest values of these signals, in rising order. Some are never seen."""
        peaks = (peak(signal) for signal in signals for peak in (self.lowest, self.highest))
        return sorted((peak for peak in peaks if not math.isnan(peak.value)), key=lambda peak: peak.value)
