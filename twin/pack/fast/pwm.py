"""A load under fast PWM, stepped on its mean for as long as each period does to the IC what the last one did.

Now and then a few periods are played edge by edge, and one of them is compared with a period on the mean.
That gives each signal's swing, and the heat that the ripple adds, for any load and any wiring. Where a crest
or a trough nears a level, every edge is played, so a trip is as exact as with the same wave as a profile.

A level inside the swing starts and resets a timer in every period. The mean would mislead the IC there, so it
is *hidden*: the IC is not woken, and its timers are then moved on by the periods that they missed.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.cell.ageing_stress import Total
from twin.clock import NEVER_NS, NS_PER_S, to_s
from twin.pack.solver.records import SIGNALS, Control, Memory, Signal
from twin.pack.watchers import Watchers
from twin.protection.pins import Pin, Pins
from twin.scenario.step import SLOWEST_AVERAGED_HZ

# These are in periods.
_MOST_SETTLING, _MOST_WAITING, _FIRST_STRETCH = 24, 256, 16
_LONGEST_STRETCH_NS, _GROWTH = 5 * NS_PER_S, 4
# A level counts as near within this share of the swing beyond the swing.
_CLEARANCE = 0.25
_SAME_MEAN, _SAME_DRIFT, _LEAST_SENSE_V = 1e-4, 0.01, 0.01
# Behind an open FET the load carries only the IC's pull-down current, which drifts as the cells recover.
_SAME_WHEN_CUT_OFF = 1e-2
_SAME_CHARGER = 0.005  # as a share of the load
_MOST_TRIES = 10
# The tries draw the wrong charge, so after a failure they must be rare.
_WAITING_AFTER_FAILURE = 20_000
# The mean is hidden only while every crest and trough is this share of the swing from every level.
_LEAST_GAP = 0.005
# The ripple is held for a stretch. In one, the current's may change by this share, and a cell's by this.
_CHANGE_PER_STRETCH, _CHANGE_PER_STRETCH_V = 0.004, 0.002
_PINS = len(Pin)
# A swing under which no peak is noted. A change-over disturbs filters and capacitors, unlike the real load.
_NO_PEAKS = [[math.inf], [-math.inf]]
# Each field of the ripple, and the total whose rate it corrects.
_RIPPLE_TOTALS = {
    "square_A2": "square_A2s",
    "fet_W": "fet_J",
    "avalanche_W": "avalanche_J",
    "out_W": "discharged_J",
    "in_W": "charged_J",
}
# What these miss while the mean is sought is not made up later: they act on nothing, or on a junction,
# which soon forgets.
_ONLY_COUNTED = {"diode_W": "diode_J", "refused_W": "refused_J", "cfet_W": "cfet_J", "dfet_W": "dfet_J"}


class _Period(NamedTuple):
    """The means over one period, and the signals' range in it."""

    rates: dict[str, float]  # of each total, per second
    nodes_W: Floats
    use_per_s: Floats
    lowest: Floats
    highest: Floats
    drift: Floats
    levels: Floats  # rows of those that the IC asked about, by pin
    misses: Floats  # for each of its timers, the time and the count of the excursions that ended

    @property
    def load_A(self) -> float:
        return self.rates["load_As"]

    @property
    def pack_A(self) -> float:
        return self.rates["discharged_As"] - self.rates["charged_As"]

    @property
    def span(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return _finite(self.highest - self.lowest)


class PwmAverager:
    """The pack calls `proceed` when its clock reaches `next_ns`."""

    def __init__(self, memory: Memory, pins: Pins, watchers: Watchers) -> None:
        self._pins, self._watchers = pins, watchers
        self._memory, self._load, self._clock = memory, memory.parts.load[0], memory.clock[0]
        self._charger, self._period_ns = memory.parts.charger[0], 0.0
        self._limit_A = self._charger_limit_A = self._share = 1.0
        self._near = self._share_failed = False
        self._script: Generator[int, None, None] | None = None
        self.next_ns = NEVER_NS
        self.is_supported, self.on_the_mean = True, False
        self._margins = np.zeros((2, SIGNALS))  # by which the windows are narrowed meanwhile
        self._levels: list[Floats] | None = None  # while a period is measured
        self._hidden: Floats | None = None  # the pins' windows, in place of the IC's
        self._horizon_ns = 0
        self._owed_ns = 0.0  # spent seeking the mean, without its ripple. The next stretch makes up for it

    def stop(self) -> None:
        """Go back to the edges, before anything switches."""
        if self._script:
            self._play_edges()
            self._script, self._levels, self.next_ns = None, None, NEVER_NS

    def start(self, horizon_ns: int) -> None:
        """Prepare to move on. No other process acts before `horizon_ns`, unless a signal wakes it."""
        self._horizon_ns = horizon_ns
        is_fast = 0 < self._load["pwm_period_ns"] <= NS_PER_S / SLOWEST_AVERAGED_HZ
        if self._script is None and is_fast and self.is_supported:
            self._period_ns, self._limit_A = float(self._load["pwm_period_ns"]), float(self._load["limit_A"])
            self._share, self._charger_limit_A = (
                float(self._load["pwm_duty"]),
                float(self._charger["limit_A"]),
            )
            self._script = self._run()
            self.proceed()
        elif self.on_the_mean:
            self.next_ns = min(self.next_ns, self._mid_on_ns(max(self._periods_left(), 0)))

    def proceed(self) -> None:
        assert self._script
        self.next_ns = next(self._script)

    @property
    def is_guarding(self) -> bool:
        """Tell whether the windows are its own, so that a crossing is for `come_near`."""
        return self._hidden is not None or bool(self._margins.any())

    def windows(self) -> tuple[Floats, Floats]:
        """Return the signals' windows on the mean."""
        if self._hidden is None:
            low, high = self._watched()
            return low + self._margins[0], high - self._margins[1]
        if self._near:  # nobody may look until the edges are back, within this period
            return np.full(SIGNALS, -math.inf), np.full(SIGNALS, math.inf)
        low, high = self._watchers.low + self._margins[0], self._watchers.high - self._margins[1]
        return _within(low, high, *self._hidden)

    def note_levels(self) -> None:
        """Note the IC's levels, whenever it may have changed its windows."""
        if self._levels is not None:
            self._levels += [self._pins.low.copy(), self._pins.high.copy()]

    def come_near(self) -> None:
        """End the mean within this period, because a signal has left its narrowed window."""
        self._margins[:] = 0
        self._near = True
        self.next_ns = min(self.next_ns, self._mid_on_ns(0))

    def _run(self) -> Generator[int, None, None]:
        waiting, stretch, last = 0, _FIRST_STRETCH, None
        self._owed_ns = 0.0
        while True:
            yield self._mid_on_ns(waiting)
            self._near = self._share_failed = False
            if self._periods_left() < _FIRST_STRETCH:
                waiting = max(self._periods_left(), 0) + 3
                continue
            waiting = min(2 * waiting + 1, _MOST_WAITING)
            chopped = yield from self._measure_steady()
            if chopped is None:
                continue
            gaps = None
            if not _is_clear(chopped, *self._watched()) and (gaps := self._gaps(chopped)) is None:
                continue
            if last:
                stretch = max(int(stretch / max(_GROWTH * _change(last, chopped), 1)), _FIRST_STRETCH)
            last = chopped
            # A stretch that is cut short does not make up for the seeking, and a fuse would then be late.
            if (periods := min(stretch, self._periods_to_a_watch(chopped) / 2)) < _FIRST_STRETCH:
                continue
            lasted_ns = yield from self._play_mean(chopped, gaps, int(periods))
            if self._share_failed:
                waiting = _WAITING_AFTER_FAILURE
            elif lasted_ns and not self._near:
                most = _FIRST_STRETCH if self._load["linear"] else int(_LONGEST_STRETCH_NS / self._period_ns)
                waiting, stretch = 0, min(_GROWTH * stretch, most)
            else:
                # Each change-over disturbs a filter a little, so one that gained nothing must be rare.
                waiting = 0 if lasted_ns > _FIRST_STRETCH * self._period_ns else 4 * waiting
                stretch = _FIRST_STRETCH

    def _play_mean(self, chopped: _Period, gaps: Floats | None, periods: int) -> Generator[int, None, int]:
        """Play the mean, hidden if there are `gaps`. Return how long it lasted, once it was found."""
        start_ns, lasted_ns = int(self._clock["now_ns"]), 0
        if gaps is not None:
            self._hidden = np.full((2, _PINS), math.inf) * [[-1], [1]]
        self._memory.swing[:] = _NO_PEAKS
        totals = self._memory.totals[0]
        before = totals.copy()
        mean = yield from self._find_mean(chopped)
        found_ns = int(self._clock["now_ns"])
        self._owed_ns += found_ns - start_ns
        for total in _ONLY_COUNTED.values():
            totals[total] = before[total] + chopped.rates[total] * to_s(found_ns - start_ns)
        if mean:
            end_ns = self._mid_on_ns(min(periods, self._periods_left()))
            extra = self._owed_ns / (end_ns - found_ns)
            self._add_ripple(chopped, mean, 1 + extra)
            if gaps is not None:
                # A crest moves by up to the mean's move over the duty.
                room = gaps * float(self._load["pwm_duty"]) / 2
                self._hidden = self._pins.values + room * [[-1], [1]]
            yield end_ns
            lasted_ns = int(self._clock["now_ns"]) - found_ns
            self._owed_ns -= extra * lasted_ns
        if gaps is not None:
            self._repeat_misses(chopped, int(self._clock["now_ns"]) - start_ns)
        self._play_edges()
        self._memory.swing[:] = _NO_PEAKS
        yield self._mid_on_ns(0)
        self._memory.swing[:] = 0
        return lasted_ns

    def _mid_on_ns(self, periods: int) -> int:
        """In the middle of the on time a ripple passes its mean, so changing over there disturbs least."""
        start_ns, phase = int(self._load["start_ns"]), float(self._load["pwm_duty"]) / 2
        passed = math.floor((int(self._clock["now_ns"]) - start_ns + 1) / self._period_ns - phase)
        return start_ns + round((passed + 1 + periods + phase) * self._period_ns)

    def _periods_left(self) -> int:
        """Count those until a profile's next row. The edges must also be back before a FET may turn off."""
        end_ns = min(
            self._load["row_end_ns"], self._charger["row_end_ns"], self._horizon_ns - self._period_ns
        )
        return int((end_ns - self._clock["now_ns"]) / self._period_ns) - 2

    def _measure_steady(self) -> Generator[int, None, _Period | None]:
        """Measure a period that repeats the one before. Capacitors and wiring may take several to settle."""
        last = None
        for _ in range(_MOST_SETTLING):
            if self._near or self._periods_left() < 2:
                break
            period = yield from self._measure()
            if last and not self._near and _repeats(last, period):
                return period
            last = period
        return None

    def _measure(self) -> Generator[int, None, _Period]:
        memory = self._memory
        start_ns, totals = int(self._clock["now_ns"]), memory.totals[0].copy()
        made_J, signals = memory.parts.nodes["made_J"].copy(), memory.now.signals.copy()
        use = memory.use.now[: Total.SOC_S].copy()
        memory.seen[0], memory.seen[1] = math.inf, -math.inf
        misses, self._levels = self._misses(), [self._pins.low.copy(), self._pins.high.copy()]
        yield self._mid_on_ns(0)
        levels, self._levels = np.array(self._levels), None
        length_s = to_s(int(self._clock["now_ns"]) - start_ns)
        with np.errstate(invalid="ignore"):
            drift = memory.now.signals - signals
        return _Period(
            {name: float(memory.totals[0][name] - totals[name]) / length_s for name in totals.dtype.names},
            (memory.parts.nodes["made_J"] - made_J) / length_s,
            (memory.use.now[: Total.SOC_S] - use) / length_s,
            memory.seen[0].copy(),
            memory.seen[1].copy(),
            _finite(drift),
            levels,
            self._misses() - misses,
        )

    def _watched(self) -> tuple[Floats, Floats]:
        return _within(self._watchers.low, self._watchers.high, self._pins.low, self._pins.high)

    def _periods_to_a_watch(self, period: _Period) -> float:
        """Return how soon a signal would drift to a level that a process other than the IC waits for."""
        moving = period.drift != 0
        levels = np.where(period.drift > 0, self._watchers.high, self._watchers.low)[moving]
        ends = np.where(period.drift > 0, period.highest, period.lowest)[moving]
        with np.errstate(invalid="ignore"):
            return float(np.fmin.reduce((levels - ends) / period.drift[moving], initial=math.inf))

    def _gaps(self, period: _Period) -> Floats | None:
        """Return each pin's distance to its nearest level, or None if the mean may not be hidden."""
        ends = np.array([period.lowest[:_PINS], period.highest[:_PINS]])
        gaps: Floats = np.abs(period.levels[:, None] - ends).min(axis=(0, 1))
        least = _LEAST_GAP * period.span + _FIRST_STRETCH * np.abs(period.drift)
        may_hide = (
            (gaps >= least[:_PINS]).all()
            and _is_clear(period, self._watchers.low, self._watchers.high)
            # A temperature reading may fall on any part of a period.
            and all(timer.readings is None for timer in self._pins.timers)
        )
        return gaps if may_hide else None

    def _misses(self) -> Floats:
        return np.array([(timer.missed_ns, timer.missed_count) for timer in self._pins.timers])

    def _repeat_misses(self, period: _Period, skipped_ns: int) -> None:
        periods = round(skipped_ns / self._period_ns)
        for timer, (held_ns, count) in zip(self._pins.timers, periods * period.misses, strict=True):
            if count:
                timer.repeat(int(held_ns), int(count), skipped_ns)

    def _find_mean(self, chopped: _Period) -> Generator[int, None, _Period | None]:
        """Scale the load until it takes the same charge without its being chopped."""
        allowed_A = (_SAME_MEAN if chopped.pack_A else _SAME_WHEN_CUT_OFF) * abs(chopped.load_A)
        if chopped.rates["charger_As"] > 0 and chopped.rates["square_A2s"] > 0:
            # On the mean it would never meet its limit in a pulse, or its voltage between two.
            self._charger["limit_A"] = chopped.rates["charger_As"]
        for _ in range(_MOST_TRIES):
            self._set_load(self._share, 0.0)
            self.on_the_mean = True
            self._margins[:] = _CLEARANCE * chopped.span
            mean = yield from self._measure_steady()
            if mean is None:
                return None
            if abs(chopped.load_A - mean.load_A) <= allowed_A:
                # A charger that gives only between braking pulses gives nothing on their mean.
                missed_A = chopped.rates["charger_As"] - mean.rates["charger_As"]
                if not chopped.pack_A or abs(missed_A) <= _SAME_CHARGER * abs(chopped.load_A):
                    return mean
                break
            if mean.load_A * chopped.load_A <= 0:
                break
            self._share = min(self._share * max(chopped.load_A / mean.load_A, 0.1), 1.0)
        self._share, self._share_failed = float(self._load["pwm_duty"]), True
        return None

    def _add_ripple(self, chopped: _Period, mean: _Period, factor: float) -> None:
        memory, ripple = self._memory, self._memory.parts.ripple[0]
        memory.parts.nodes["ripple_W"] = factor * (chopped.nodes_W - mean.nodes_W)
        memory.use.ripple[:] = factor * (chopped.use_per_s - mean.use_per_s)
        for totals, weight in ((_RIPPLE_TOTALS, factor), (_ONLY_COUNTED, 1.0)):
            for name, total in totals.items():
                ripple[name] = weight * (chopped.rates[total] - mean.rates[total])
        ripple["both_ways_A"] = factor * min(chopped.rates["charged_As"], chopped.rates["discharged_As"])
        # The two periods follow each other, so what a signal drifts in one is no part of its swing.
        drift = chopped.drift
        most = np.maximum(chopped.span - np.abs(drift), 0)
        with np.errstate(invalid="ignore"):
            memory.swing[0] = np.clip(_finite(chopped.lowest - mean.lowest + drift), -most, 0)
            memory.swing[1] = np.clip(_finite(chopped.highest - mean.highest + drift), 0, most)
        self._margins[:] = (1 + _CLEARANCE / 2) * np.abs(memory.swing) + 2 * np.abs(drift)

    def _play_edges(self) -> None:
        self._hidden, self._memory.swing[:] = None, 0
        if self.on_the_mean:
            parts = self._memory.parts
            parts.nodes["ripple_W"] = parts.ripple[:] = self._margins[:] = 0
            self._memory.use.ripple[:] = 0
            self._set_load(1.0, self._period_ns)
            self._charger["limit_A"] = self._charger_limit_A
            self.on_the_mean = False

    def _set_load(self, share: float, period_ns: float) -> None:
        load = self._load
        load["scale"] = 1 / share if load["kind"] == Control.RESISTANCE.value else share
        load["limit_A"], load["pwm_period_ns"] = share * self._limit_A, period_ns
        load["chopped_off"], load["edge_ns"] = False, -1
        self._clock["stale"] = True


def _repeats(last: _Period, period: _Period) -> bool:
    """Tell whether the current is the same as before, and the sense filter is settled or drifts evenly."""
    bend_V = abs(period.drift[Pin.VCS_V] - last.drift[Pin.VCS_V])
    size_V = max(abs(period.lowest[Pin.VCS_V]), abs(period.highest[Pin.VCS_V]), _LEAST_SENSE_V)
    same_mean = abs(period.pack_A - last.pack_A) <= _SAME_MEAN * abs(period.load_A)
    return bool(same_mean and bend_V <= _SAME_DRIFT * size_V)


def _change(last: _Period, period: _Period) -> float:
    """Return how far the ripple has changed over a stretch, in units of what is allowed."""
    moved = np.abs(period.span - last.span)
    allowed_A = _CHANGE_PER_STRETCH * math.sqrt(period.rates["square_A2s"]) + 1e-6
    return float(max(moved[Signal.CURRENT_A] / allowed_A, moved[Pin.CELL_MIN_V] / _CHANGE_PER_STRETCH_V))


def _is_clear(period: _Period, low: Floats, high: Floats) -> bool:
    room = _CLEARANCE * period.span
    return not ((period.lowest - room < low) | (period.highest + room > high)).any()


def _within(low: Floats, high: Floats, pins_low: Floats, pins_high: Floats) -> tuple[Floats, Floats]:
    low, high = low.copy(), high.copy()
    low[:_PINS], high[:_PINS] = np.maximum(low[:_PINS], pins_low), np.minimum(high[:_PINS], pins_high)
    return low, high


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
