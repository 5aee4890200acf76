"""A load under fast PWM, stepped on its mean for as long as no watched level lies within its ripple.

Now and then a few periods are played edge by edge, and one of them is compared with a period on the mean.
That gives each signal's swing, and the heat that the ripple adds, for any load and any wiring. Near a level
every edge is played, so a trip is as exact as with the same wave given as a profile.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.clock import NEVER_NS, NS_PER_S, to_s
from twin.pack.records import SIGNALS, Control, Memory, Signal

# Slower PWM is always played edge by edge: the cells' diffusion would follow it.
SLOWEST_HZ = 500
# These are in periods.
_MOST_SETTLING, _MOST_WAITING, _FIRST_STRETCH = 24, 256, 16
_LONGEST_STRETCH_NS = 5 * NS_PER_S
# A level counts as near within this share of the swing beyond the swing.
_CLEARANCE = 0.25
_SAME_MEAN = 1e-4
_MOST_TRIES = 4


class _Period(NamedTuple):
    """The means over one period, and the signals' range in it."""

    load_A: float
    pack_A: float
    square_A2: float
    fet_W: float
    delivered_W: float
    nodes_W: Floats
    lowest: Floats
    highest: Floats
    drift: Floats

    @property
    def span(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return _finite(self.highest - self.lowest)


class Chopper:
    """The pack calls `proceed` when its clock reaches `next_ns`."""

    def __init__(self, memory: Memory) -> None:
        self._memory, self._load, self._clock = memory, memory.parts.load[0], memory.clock[0]
        self._period_ns = 0.0
        self._limit_A = self._share = 1.0
        self._near = False
        self._script: Generator[int, None, None] | None = None
        self.next_ns = NEVER_NS
        self.on_the_mean = False
        self.margins = np.zeros((2, SIGNALS))  # by which the windows are narrowed meanwhile

    def stop(self) -> None:
        """Before anything switches."""
        if self._script:
            self._play_edges()
            self._script, self.next_ns = None, NEVER_NS

    def start(self) -> None:
        """Before the pack moves on."""
        if self._script is None and 0 < self._load["pwm_period_ns"] <= NS_PER_S / SLOWEST_HZ:
            self._period_ns, self._limit_A = float(self._load["pwm_period_ns"]), float(self._load["limit_A"])
            self._share = float(self._load["pwm_duty"])
            self._script = self._run()
            self.proceed()

    def proceed(self) -> None:
        assert self._script
        self.next_ns = next(self._script)

    def come_near(self) -> None:
        """A signal has left its narrowed window."""
        self.margins[:] = 0
        self._near = True
        self.next_ns = min(self.next_ns, self._mid_on_ns(0))

    def _run(self) -> Generator[int, None, None]:
        waiting, stretch = 0, _FIRST_STRETCH
        while True:
            yield self._mid_on_ns(waiting)
            self._near = False
            if self._periods_left() < _FIRST_STRETCH:
                waiting = max(self._periods_left(), 0) + 2
                continue
            waiting = min(2 * waiting + 1, _MOST_WAITING)
            chopped = yield from self._measure_steady()
            if chopped and self._is_clear(chopped) and (mean := (yield from self._find_mean(chopped))):
                self._add_ripple(chopped, mean)
                yield self._mid_on_ns(min(stretch, self._periods_left()))
                most = _FIRST_STRETCH if self._load["linear"] else int(_LONGEST_STRETCH_NS / self._period_ns)
                waiting, stretch = 0, _FIRST_STRETCH if self._near else min(4 * stretch, most)
            self._play_edges()

    def _mid_on_ns(self, periods: int) -> int:
        """In the middle of the on time a ripple passes its mean, so changing over there disturbs least."""
        start_ns, phase = int(self._load["start_ns"]), float(self._load["pwm_duty"]) / 2
        passed = math.floor((int(self._clock["now_ns"]) - start_ns + 1) / self._period_ns - phase)
        return start_ns + round((passed + 1 + periods + phase) * self._period_ns)

    def _periods_left(self) -> int:
        """Whole ones, until a profile's next row."""
        end_ns = min(self._load["row_end_ns"], self._memory.parts.charger[0]["row_end_ns"])
        return int((end_ns - self._clock["now_ns"]) / self._period_ns) - 1

    def _measure_steady(self) -> Generator[int, None, _Period | None]:
        """A period that repeats the one before. A load's capacitors and wiring may take several to settle."""
        last = None
        for _ in range(_MOST_SETTLING):
            if self._near or self._periods_left() < 2:
                break
            period = yield from self._measure()
            if (
                last
                and not self._near
                and abs(period.pack_A - last.pack_A) <= _SAME_MEAN * abs(period.load_A)
            ):
                return period
            last = period
        return None

    def _measure(self) -> Generator[int, None, _Period]:
        memory = self._memory
        start_ns, totals = int(self._clock["now_ns"]), memory.totals[0].copy()
        made_J, signals = memory.parts.nodes["made_J"].copy(), memory.now.signals.copy()
        memory.seen[0], memory.seen[1] = math.inf, -math.inf
        yield self._mid_on_ns(0)
        length_s = to_s(int(self._clock["now_ns"]) - start_ns)

        def mean(name: str) -> float:
            return float(memory.totals[0][name] - totals[name]) / length_s

        with np.errstate(invalid="ignore"):
            drift = memory.now.signals - signals
        return _Period(
            mean("load_As"),
            mean("discharged_As") - mean("charged_As"),
            mean("square_A2s"),
            mean("fet_J"),
            mean("discharged_J") - mean("charged_J"),
            (memory.parts.nodes["made_J"] - made_J) / length_s,
            memory.seen[0].copy(),
            memory.seen[1].copy(),
            _finite(drift),
        )

    def _is_clear(self, period: _Period) -> bool:
        room = _CLEARANCE * period.span
        near = (period.lowest - room < self._memory.low) | (period.highest + room > self._memory.high)
        # The mean of a current that changes its sign would hide charge that goes in and out.
        reverses = period.lowest[Signal.CURRENT_A] < 0 < period.highest[Signal.CURRENT_A]
        return not (near.any() or reverses)

    def _find_mean(self, chopped: _Period) -> Generator[int, None, _Period | None]:
        """Scale the load until it draws the same charge without being chopped."""
        for _ in range(_MOST_TRIES):
            self._set_load(self._share, 0.0)
            self.on_the_mean = True
            self.margins[:] = _CLEARANCE * chopped.span
            mean = yield from self._measure_steady()
            if mean is None:
                break
            if abs(mean.load_A - chopped.load_A) <= _SAME_MEAN * abs(chopped.load_A):
                return mean
            if mean.load_A * chopped.load_A <= 0:
                break
            self._share *= chopped.load_A / mean.load_A
        self._share = float(self._load["pwm_duty"])
        return None

    def _add_ripple(self, chopped: _Period, mean: _Period) -> None:
        memory, ripple = self._memory, self._memory.parts.ripple[0]
        memory.parts.nodes["ripple_W"] = chopped.nodes_W - mean.nodes_W
        ripple["square_A2"] = chopped.square_A2 - mean.square_A2
        ripple["fet_W"] = chopped.fet_W - mean.fet_W
        ripple["lost_W"] = mean.delivered_W - chopped.delivered_W
        # The two periods follow each other, so what a signal drifts in one is no part of its swing.
        drift = chopped.drift
        with np.errstate(invalid="ignore"):
            memory.swing[0] = np.minimum(_finite(chopped.lowest - mean.lowest + drift), 0)
            memory.swing[1] = np.maximum(_finite(chopped.highest - mean.highest + drift), 0)
        self.margins[:] = (1 + _CLEARANCE / 2) * np.abs(memory.swing) + 2 * np.abs(drift)

    def _play_edges(self) -> None:
        if self.on_the_mean:
            parts = self._memory.parts
            parts.nodes["ripple_W"] = parts.ripple[:] = self._memory.swing[:] = self.margins[:] = 0
            self._set_load(1.0, self._period_ns)
            self.on_the_mean = False

    def _set_load(self, share: float, period_ns: float) -> None:
        load = self._load
        load["scale"] = 1 / share if load["kind"] == Control.RESISTANCE.value else share
        load["limit_A"], load["pwm_period_ns"] = share * self._limit_A, period_ns
        load["chopped_off"], load["edge_ns"] = False, -1
        self._clock["stale"] = True


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
