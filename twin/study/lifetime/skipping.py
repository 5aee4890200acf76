"""Skipping ahead under error control: projective integration, with a period as the inner step.

A jump passes over many periods at the rates that were last measured, and then plays two. The first lets a
charger or a balancer pull the pack back to where it belongs, and the second measures the rates again. Their
change gives the jump's error, and the correction that makes the method second order.

A change of the SOCs has two parts. The *common* one is what a current through the string would do, and the
rest is *imbalance*. Both move slowly on a shelf. But a charger *holds* the first, and a balancer the second.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats
from twin.study.lifetime.routine import Array, PackState, Period, Rates, Routine

# The error that one jump may make before its correction.
_IMBALANCE, _SOC, _CAPACITY, _RESISTANCE, _DAYS = 0.001, 0.003, 0.003, 0.02, 0.5
_LONGEST_SOC = 0.1  # no jump moves a position further
# A protection changes the rates at once, and not evenly as the correction assumes.
_SOC_OVER_A_TRIP = 0.00005
_SETTLED_K = 0.1
# A part counts as held if one period leaves under this share of its offset.
_HELD_BY_CHARGER, _HELD_BY_BALANCER = 0.25, 0.6
_LARGEST_OFFSET = 0.03
_SAFETY, _GROWTH, _MOST_SHRINKING = 0.8, 4, 0.2
_PLAYED = 2
# Where no day is like the last, jumps waste time. A failed one costs credit, and each period earns one.
_MOST_CREDIT, _FAILED_JUMP = 60, 12
DAY_SLACK = 1e-6


@dataclass(frozen=True)
class IntegratorState:
    """The pack, and all else that one jump hands to the next."""

    pack: PackState
    rates: Rates | None  # None before the first period
    owed: Array  # a correction of the SOCs. It waits for a jump, since what follows one is not judged
    trend: Array  # by how much the rate of the imbalance changes in a period
    reach: float = 0.0  # the periods that the next jump may cover
    credit: int = _MOST_CREDIT


class Jump(NamedTuple):
    start: PackState
    end: IntegratorState
    last: Period  # the one that is judged
    rates: Rates | None  # the mean over all of its periods

    def at(self, count: int, routine: Routine) -> PackState:
        """Return the pack after `count` periods of the life, which must end within this jump."""
        start, end = self.start, self.end.pack
        if count == start.count:
            return start
        if count == end.count or self.rates is None:
            return end
        done, left = count - start.count, end.count - count
        share = done / (done + left)
        return replace(
            routine.after(start, self.rates, done),
            socs=start.socs + share * (end.socs - start.socs) - self.end.trend * done * left / 2,
        )


def jump(routine: Routine, state: IntegratorState, until_day: float, skip: bool) -> Jump:
    """Make one jump, which ends by `until_day`. Where no jump would save time, play one period."""
    while skip and state.rates and state.credit > 0:
        if (periods := _jump_length(state, state.rates, until_day)) <= 0:
            break
        taken, error = _try_jump(routine, state, state.rates, periods)
        if taken:
            return taken
        reach = periods * max(_SAFETY / math.sqrt(error), _MOST_SHRINKING)
        state = replace(state, reach=reach, credit=state.credit - _FAILED_JUMP)

    played = routine.play(state.pack)
    reach = 0.0
    if state.rates and played.rates and played.warming_K < _SETTLED_K:
        # What a jump of one period would have missed by. The error grows with the square of the jump.
        guess, better = (routine.after(played.start, rates, 1) for rates in (state.rates, played.rates))
        reach = min(_SAFETY * math.sqrt(2 / _error(routine, guess, better)), _GROWTH + state.reach)
    credit = min(state.credit + 1, _MOST_CREDIT)
    ahead = IntegratorState(played.end, played.rates, state.owed, np.zeros_like(state.trend), reach, credit)
    return Jump(state.pack, ahead, played, played.rates)


def _jump_length(state: IntegratorState, rates: Rates, until_day: float) -> int:
    """Return the periods to skip. Jumps to a mark have one length, so that the last is not too short."""
    left = math.ceil((until_day - DAY_SLACK - state.pack.day) / rates.days)
    longest = math.floor(min(state.reach, _LONGEST_SOC / max(np.abs(rates.socs).max(), 1e-12)))
    return math.ceil(left / math.ceil(left / (longest + _PLAYED))) - _PLAYED


def _try_jump(
    routine: Routine, state: IntegratorState, rates: Rates, periods: int
) -> tuple[Jump | None, float]:
    """Return the jump, or None if its error is over 1, and that error."""
    start = replace(state.pack, socs=state.pack.socs + state.owed)
    guess = routine.after(start, replace(rates, socs=rates.socs + state.trend * (periods + 1) / 2), periods)
    first = routine.play(guess)
    if not first.rates:
        return None, math.inf
    second = routine.play(first.end)
    if not second.rates:
        return None, math.inf

    capacities_Ah, total = routine.capacities_Ah(guess), periods + _PLAYED
    common, among_bled = _common(capacities_Ah), _imbalance_among(second.rates.bled_Ah > 0, capacities_Ah)
    imbalance = np.eye(len(common)) - common
    # Rates that were measured while the SOCs were pulled back would make each jump worse than the last.
    # For a part that is held, the rate is taken from the jump's two ends instead.
    secant = rates.socs + (second.end.socs - routine.after(start, rates, total).socs) / total
    offset, rest = first.rates.socs - secant, second.rates.socs - secant
    held = np.zeros_like(common)
    for part, share in ((common, _HELD_BY_CHARGER), (among_bled, _HELD_BY_BALANCER)):
        if np.abs(part @ rest).max() < share * np.abs(part @ offset).max():
            held += part
    last = replace(second.rates, socs=second.rates.socs - held @ rest)

    # The two sets of rates were measured half a period before the jump, and one and a half after it.
    mean = rates.towards(last, (periods + 1) / total / 2)
    better = routine.after(start, mean, periods)
    better = replace(better, socs=better.socs - held @ (better.socs - guess.socs))
    error = max(
        _error(routine, guess, better),
        # What had to be pulled back is an error that the rates do not show.
        float(np.ptp(imbalance @ (offset - rest))) / _IMBALANCE,
        float(np.abs(common @ offset).max()) / _LARGEST_OFFSET,
        float(np.abs(common @ rest).max()) / _SOC,
    )
    if set(second.end.tripped) != set(start.tripped):
        error = max(error, float(np.abs(common @ (better.socs - guess.socs)).max()) / _SOC_OVER_A_TRIP)
    if error > 1:
        return None, error

    corrected = routine.after(routine.after(better, first.rates, 1), last, 1)
    end = replace(second.end, day=corrected.day, wear=corrected.wear, bled_Ah=corrected.bled_Ah)
    change = last.socs - rates.socs
    trend = imbalance @ (change - among_bled @ change) / total
    reach = min(_SAFETY * total / math.sqrt(error), max(_GROWTH * periods, state.reach))
    if second.warming_K >= _SETTLED_K:
        reach = 0.0
    ahead = IntegratorState(
        end, last, better.socs - guess.socs, trend, reach, min(state.credit + total, _MOST_CREDIT)
    )
    return Jump(state.pack, ahead, second, mean.towards(last, _PLAYED / total)), error


def _error(routine: Routine, guess: PackState, better: PackState) -> float:
    """Return the largest difference between two estimates of the pack, as a share of what is allowed."""
    law = routine.law
    common = _common(routine.capacities_Ah(guess)) @ (better.socs - guess.socs)
    return max(
        float(np.ptp(better.socs - guess.socs - common)) / _IMBALANCE,
        float(np.abs(common).max()) / _SOC,
        float(np.abs(better.cell_socs - guess.cell_socs).max()) / _SOC,
        float(np.abs(law.capacity(better.wear) - law.capacity(guess.wear)).max()) / _CAPACITY,
        float(np.abs(law.resistance(better.wear) / law.resistance(guess.wear) - 1).max()) / _RESISTANCE,
        abs(better.day - guess.day) / _DAYS,
        1e-12,
    )


def _common(capacities_Ah: Floats) -> Floats:
    """Return the matrix that gives the common part of a change of the SOCs."""
    return np.outer(1 / capacities_Ah, capacities_Ah) / len(capacities_Ah)


def _imbalance_among(chosen: NDArray[np.bool_], capacities_Ah: Floats) -> Floats:
    """Return the matrix that gives the imbalance among the chosen positions alone."""
    part = np.diag(chosen.astype(float))
    if chosen.any():
        part[np.ix_(chosen, chosen)] -= _common(capacities_Ah[chosen])
    return part
