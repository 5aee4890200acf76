"""The furthest that each signal went in a run."""

import math
from typing import Protocol

from twin.clock import to_s
from twin.pack.solver.records import Point, Records, Signal
from twin.protection.pins import Extreme, Extremes, Pin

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

    def of_pins(self) -> Extremes:
        def if_seen(extreme: Extreme) -> Extreme | None:
            return None if math.isnan(extreme.value) else extreme

        return Extremes(
            cell_max_V=self.highest(Pin.CELL_MAX_V),
            cell_min_V=self.lowest(Pin.CELL_MIN_V),
            vcs_max_V=if_seen(self.highest(Signal.SHUNT_V)),
            vcs_min_V=if_seen(self.lowest(Signal.SHUNT_V)),
            ntc_max_charge_degC=if_seen(self.highest(Signal.NTC_CHARGE_DEGC)),
            ntc_min_charge_degC=if_seen(self.lowest(Signal.NTC_CHARGE_DEGC)),
            ntc_max_discharge_degC=if_seen(self.highest(Signal.NTC_DISCHARGE_DEGC)),
            ntc_min_discharge_degC=if_seen(self.lowest(Signal.NTC_DISCHARGE_DEGC)),
            supply_max_V=self.highest(Pin.SUPPLY_MAX_V),
            supply_min_V=self.lowest(Pin.SUPPLY_MIN_V),
            unstopped_A=self.highest(Signal.UNSTOPPED_A),
        )
