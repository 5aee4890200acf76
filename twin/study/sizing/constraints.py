"""What one run says about other boards.

A lower level or a shorter delay can only make a cause trip sooner. So a run that misses a demand rules out
every board on the same side of it, and its margins tell how far the other causes were from stepping in.
"""

import functools
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from twin.arrays import Mask
from twin.scenario.causes import DISCHARGE_CURRENTS, TEMPERATURES
from twin.study.demands import SLEEP_PAIR, Demand, can_block
from twin.study.runs import Run
from twin.study.sizing.grid import Reach
from twin.words import FLOORS

LevelAndDelay = tuple[float, float]  # a level and a delay, as in Reach


class Region(NamedTuple):
    """The boards on which a cause is at least as soon, or at least as late, as at one of these points."""

    cause: str
    sooner: bool
    points: list[LevelAndDelay]

    def holds(self, reach: Reach) -> Mask:
        within = np.less_equal if self.sooner else np.greater_equal
        masks = (
            within(reach.level, level) & within(reach.delay_s, delay_s) for level, delay_s in self.points
        )
        return functools.reduce(np.logical_or, masks)


# A board in all of its regions misses the demand.
Constraint = list[Region]


def ruled_out(constraint: Constraint, reaches: Mapping[str, Reach]) -> Mask:
    return functools.reduce(np.logical_and, (region.holds(reaches[region.cause]) for region in constraint))


def known_constraints(demand: Demand) -> list[Constraint]:
    """Known without a run: a cause cannot trip if the board lacks it, nor sooner than its delay."""
    if demand.never:
        return []
    too_slow_s = math.inf if demand.within_s is None else demand.within_s * (1 + 1e-9)
    return [[Region(demand.cause, False, [(math.inf, 0.0), (-math.inf, too_slow_s)])]]


def fails(demand: Demand, run: Run) -> bool:
    """A trip is too late, too, if the cells reach the end of their model before it."""
    return demand.missed_by(run) or (run.status == "stopped" and not demand.never and not demand.met_by(run))


def constraint_from(
    demand: Demand, run: Run, points: Mapping[str, LevelAndDelay], expected: Collection[str], one_state: bool
) -> Constraint | None:
    """`points` are the run's own. `expected` are the causes that its scenario wants to trip."""
    cause = demand.cause
    if demand.never:
        return _from_forbidden(cause, run, points, expected)
    if not fails(demand, run):
        return None
    if cause in run.trip_s and cause not in run.reaction_s:
        return [Region(cause, True, [points[cause]])]  # it tripped before the fault
    until_s = run.trip_s.get(cause, math.inf)
    ahead = [
        other
        for other, time_s in run.trip_s.items()
        if other != cause and time_s <= until_s and can_block(other, cause, one_state)
    ]
    late = _too_late(cause, run, points[cause], ahead)
    if demand.within_s and cause in run.reaction_s and cause not in TEMPERATURES:
        level, delay_s = points[cause]
        late.points.append((level, (delay_s - run.reaction_s[cause] + demand.within_s) * (1 + 1e-6)))
    return [late, *(Region(other, True, [points[other]]) for other in ahead)]


def _from_forbidden(
    cause: str, run: Run, points: Mapping[str, LevelAndDelay], expected: Collection[str]
) -> Constraint | None:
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
        _too_late(other, run, points[other], [cause]) for other in expected if {cause, other} != SLEEP_PAIR
    ]
    return [Region(cause, True, [(level, delay_s)]), *others]


def _too_late(cause: str, run: Run, point: LevelAndDelay, ahead: Collection[str]) -> Region:
    """Where a cause would have tripped no sooner than in this run, given the trips `ahead` of it."""
    points = [point]
    margin = run.margins.get(cause)
    if margin is None or cause in run.trip_s or cause == "power_down":
        return Region(cause, False, points)
    level, delay_s = point
    if margin.closest is not None:
        points.append((-margin.closest if cause in FLOORS else margin.closest, 0.0))
    if cause not in TEMPERATURES and math.isfinite(delay_s):
        # The currents share one resistor. If a higher level outran this one, a larger resistor cannot help.
        outrun = margin.delay_used > 0 and any(other in higher_levels(cause) for other in ahead)
        points.append((-math.inf if outrun else level, margin.delay_used * delay_s * (1 + 1e-6)))
    return Region(cause, False, points)


def higher_levels(cause: str) -> tuple[str, ...]:
    return DISCHARGE_CURRENTS[DISCHARGE_CURRENTS.index(cause) + 1 :] if cause in DISCHARGE_CURRENTS else ()
