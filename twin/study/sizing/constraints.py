"""What one run says about other boards.

A lower level or a shorter delay can only make a cause trip sooner. So a run that misses an expectation rules
out every board on the same side of it, and its margins tell how far the other causes were from stepping in.
"""

import functools
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from twin.arrays import Mask
from twin.result.studies.expectations import SLEEP_PAIR, Expectation, can_block
from twin.result.studies.run import ALL_CAUSES, DEVICE_CAUSES, Run
from twin.scenario.causes import CAUSES, DISCHARGE_CURRENTS, TEMPERATURES, members
from twin.study.sizing.grid import SENSE_POWER, Grid, Reach
from twin.words import FLOORS

LevelAndDelay = tuple[float, float]  # a level and a delay, as in Reach
Points = Mapping[str, LevelAndDelay]  # of each cause, on one board


class Region(NamedTuple):
    """On these boards a cause is at least as soon, or at least as late, as at one of the points."""

    cause: str
    sooner: bool
    points: list[LevelAndDelay]

    def holds(self, reach: Reach) -> Mask:
        within = np.less_equal if self.sooner else np.greater_equal
        masks = (
            within(reach.level, level) & within(reach.delay_s, delay_s) for level, delay_s in self.points
        )
        return functools.reduce(np.logical_or, masks)


# A board in all of its regions misses the expectation.
Constraint = list[Region]


def ruled_out(constraint: Constraint, reaches: Mapping[str, Reach]) -> Mask:
    masks = [_squeezed(region.holds(reaches[region.cause])) for region in constraint]
    if not all(mask.any() for mask in masks):
        return np.array(False)
    return functools.reduce(np.logical_and, masks, np.array(True))


def _squeezed(mask: Mask) -> Mask:
    """Cut to a length of 1 each axis along which the mask is the same. A group joins many causes' axes."""
    mask = np.asarray(mask)
    for axis in range(mask.ndim):
        if mask.shape[axis] > 1 and (mask == (first := mask.take([0], axis))).all():
            mask = first
    return mask


def known_constraints(expectation: Expectation, causes: Collection[str]) -> list[Constraint]:
    """Return what needs no run: no cause can trip if the board lacks it, nor sooner than its delay."""
    if expectation.never:
        return []
    return [[Region(cause, False, [(math.inf, 0.0), _too_slow(expectation)]) for cause in causes]]


def _too_slow(expectation: Expectation) -> LevelAndDelay:
    return -math.inf, math.inf if expectation.within_s is None else expectation.within_s * (1 + 1e-9)


def fails(expectation: Expectation, run: Run) -> bool:
    """A trip is too late, too, if the cells reach the end of their model before it."""
    return expectation.missed_by(run) or (
        run.status == "stopped" and not expectation.never and not expectation.met_by(run)
    )


def constraints_from(
    expectation: Expectation, run: Run, grid: Grid, points: Points, expected: Collection[str]
) -> list[Constraint]:
    """Return what a run on a board at these `points` rules out. Its scenario wants the `expected` to trip."""
    name, one_state = expectation.cause, "single_state" in grid.board.part.features
    if expectation.is_limit:
        return [_from_limit(name, run, points)] if expectation.missed_by(run) else []
    causes = members(name, grid.protections)
    by = run.cut_offs[name].cause if name in run.cut_offs else name
    if expectation.never:
        if expectation.missed_by(run) and by not in run.trip_s:
            return [[]]  # the run began so, on any board
        # A trip that did not cut off, as with a FET that is stuck on, says nothing.
        cutting = {by, *CAUSES} if expectation.missed_by(run) else set()
        telling = [cause for cause in causes if cause not in run.trip_s or cause in cutting]
        # To forbid a device is to ask that the IC gets in first, by any cause.
        rivals = CAUSES if name in DEVICE_CAUSES else expected
        return [found for cause in telling if (found := _from_forbidden(cause, run, points, rivals))]
    if not fails(expectation, run):
        return []
    first_s = run.first_s(name)
    if first_s is not None and name not in run.reaction_s:  # it tripped before the fault
        return [[Region(by, True, [points[by]])] if by in run.trip_s else []]
    ahead = [
        other
        for other, time_s in run.trip_s.items()
        if other not in causes
        and (first_s is None or time_s <= first_s)
        and any(can_block(other, cause, grid.protections, one_state) for cause in causes)
    ]
    late = [_too_late(cause, run, points[cause], ahead) for cause in causes]
    # The reaction is that of the first trip, unless the fault came later.
    reacted = name in run.reaction_s and len(set(causes) & set(run.trip_s)) == 1
    timed = reacted and by not in (*TEMPERATURES, *DEVICE_CAUSES)
    for region in late:
        region.points.append(_too_slow(expectation))
        if expectation.within_s and timed and region.cause == by:
            level, delay_s = points[by]
            longest_s = delay_s - run.reaction_s[name] + expectation.within_s
            region.points.append((level, longest_s * (1 + 1e-6)))
    return [[*late, *(Region(other, True, [points[other]]) for other in ahead)]]


def _from_limit(name: str, run: Run, points: Points) -> Constraint:
    """A board that trips no sooner has the same hazard or stress, unless a smaller resistor relieves it."""
    stress = run.stresses.get(name)
    if stress and not stress.time_s:
        return []  # the run began so, on any board
    regions = [_too_late(cause, run, points[cause], []) for cause in ALL_CAUSES]
    if name == SENSE_POWER and stress and stress.peak and stress.rating:
        regions.append(Region(name, False, [(points[name][0] * stress.rating / stress.peak, 0.0)]))
    return regions


def _from_forbidden(cause: str, run: Run, points: Points, expected: Collection[str]) -> Constraint | None:
    level, delay_s = points[cause]
    if cause not in run.trip_s:
        # A near miss shows which shorter delays would have tripped.
        delay_s *= (run.margins[cause].delay_used if cause in run.margins else 0) * (1 - 1e-6)
        if not delay_s > 0 or cause in TEMPERATURES:
            return None
    elif cause in TEMPERATURES:
        delay_s = math.inf  # heat lasts: a longer delay would only outlast the scenario
    # Only an expected trip may prevent it: a board that cuts out for another cause is no better.
    others = [
        _too_late(other, run, points[other], [cause])
        for other in expected
        if other != cause and {cause, other} != SLEEP_PAIR
    ]
    return [Region(cause, True, [(level, delay_s)]), *others]


def _too_late(cause: str, run: Run, point: LevelAndDelay, ahead: Collection[str]) -> Region:
    """Return the boards on which a cause trips no sooner than in this run, given the trips `ahead`."""
    points = [point]
    margin = run.margins.get(cause)
    if margin is None or cause in run.trip_s or cause in ("power_down", *DEVICE_CAUSES):
        return Region(cause, False, points)
    level, delay_s = point
    if margin.closest is not None:
        points.append((-margin.closest if cause in FLOORS else margin.closest, 0.0))
    elif cause in TEMPERATURES and margin.level is not None:
        points.append((-math.inf, 0.0))  # the IC was never in the state in which it looks
    if cause not in TEMPERATURES and math.isfinite(delay_s):
        # The currents share one resistor. If a higher level outran this one, a larger resistor cannot help.
        outrun = margin.delay_used > 0 and any(other in higher_levels(cause) for other in ahead)
        points.append((-math.inf if outrun else level, margin.delay_used * delay_s * (1 + 1e-6)))
    return Region(cause, False, points)


def higher_levels(cause: str) -> tuple[str, ...]:
    return DISCHARGE_CURRENTS[DISCHARGE_CURRENTS.index(cause) + 1 :] if cause in DISCHARGE_CURRENTS else ()
