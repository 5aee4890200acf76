"""Bend a law until it follows ageing tests. What they do not show stays as that law has it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from twin.arrays import Floats
from twin.calibration.ageing_trial import AgeingTrial
from twin.calibration.record import rounded
from twin.cell.ageing import Law
from twin.cell.ageing_law import AgeingLaw, Term
from twin.constants import ZERO_DEGC_K

LEAST_SPAN_K = 10
# A miss beyond this counts in proportion, not squared.
_USUAL_MISS = {"capacity": 0.01, "resistance": 0.04}
# Of the logarithm of a bend's size, of its exponent, and of its activation in 1,000 K.
_LOWEST, _HIGHEST = (-12.0, 0.25, -15.0), (12.0, 3.0, 15.0)
_PULL = 0.02  # towards the pattern, for what the readings leave open
# Cycling alone cannot tell wear by days from wear by cycles. The first gets this share at most.
_MOST_BY_DAYS = 0.5


class Bend(NamedTuple):
    """Describe what is done to all the terms of one kind.

    The pattern's factor is only multiplied: a stress that doubled its wear doubles the new law's too.
    """

    size: float  # times the pattern, at `middle_K` and after `pivot` days or full cycles
    exponent: float | None = None
    pivot: float = 1.0
    activation_K: float = 0.0
    middle_K: float = ZERO_DEGC_K

    def of(self, term: Term, digits: int = 17) -> Term:
        size, exponent = self.size, term.exponent
        if self.exponent and not term.saturates:
            exponent = self.exponent
            size *= (self.pivot / term.scale) ** (float(term.exponent) - exponent)
        factor = f"{size:.{digits}g} * ({term.factor})"
        if self.activation_K:
            factor += f" * exp({self.activation_K:.{digits}g} * (1 / {self.middle_K} - 1 / T_K))"
        return term.model_copy(update={"factor": factor, "exponent": exponent})


def temperatures_degC(trials: Sequence[AgeingTrial], per: str) -> Floats:
    return np.array([trial.condition["temperature"] for trial in trials if trial.per == per], dtype=float)


def fit_terms(
    pattern: AgeingLaw, quantity: str, trials: Sequence[AgeingTrial]
) -> tuple[list[Term], dict[str, Bend]]:
    """Return the terms for capacity or for resistance, and how each kind of the pattern's was bent."""
    terms = list(getattr(pattern, quantity))
    if quantity == "resistance" and (pattern.resistance_per_capacity or not terms):
        terms += [Bend(pattern.resistance_per_capacity or 1.0).of(term, 4) for term in pattern.capacity]
    kinds = sorted({trial.per for trial in trials})
    # A power law can follow the tests alone. An early loss beside it is a habit of the pattern's cell.
    replaced = {term.per for term in terms if not term.saturates} & set(kinds)
    terms = [term for term in terms if not (term.saturates and term.per in replaced)]
    for per in set(kinds) - {term.per for term in terms}:
        terms.append(Term(per=per, factor=1e-4))  # type: ignore[arg-type]

    def bent(bends: dict[str, Bend], digits: int = 17) -> list[Term]:
        return [bends[term.per].of(term, digits) if term.per in bends else term for term in terms]

    def predictions(bends: dict[str, Bend]) -> list[Floats]:
        law = Law("the fit", pattern.model_copy(update={quantity: bent(bends), "resistance_per_capacity": 0}))
        return [trial.predicted(law)[quantity] for trial in trials]

    pivots = {
        "day": float(np.mean([trial.days[-1] for trial in trials])),
        "cycle": float(np.mean([trial.full_cycles[-1] for trial in trials if trial.per == "cycle"] or [0])),
    }
    by_days = float(np.mean([abs(each[-1] - 1) for each in predictions({"cycle": Bend(0.0)})]))
    most_by_days = _MOST_BY_DAYS * float(np.mean([abs(trial.last(quantity) - 1) for trial in trials]))
    fixed = {}
    if kinds == ["cycle"] and by_days > most_by_days:
        fixed["day"] = Bend(most_by_days / by_days)

    def bends_at(point: Floats) -> dict[str, Bend]:
        bends = dict(fixed)
        for per, (log_size, exponent, kK) in zip(kinds, point.reshape(-1, 3).tolist(), strict=True):
            degC = temperatures_degC(trials, per)
            bends[per] = Bend(
                size=float(np.exp(log_size)),
                exponent=exponent,
                pivot=pivots[per],
                activation_K=1e3 * kK if np.ptp(degC) >= LEAST_SPAN_K else 0.0,
                middle_K=round(float(degC.mean()) + ZERO_DEGC_K, 2),
            )
        return bends

    def misses(point: Floats) -> Floats:
        found = [_PULL * (point - start)]
        for trial, predicted in zip(trials, predictions(bends_at(point)), strict=True):
            miss = trial.readings[quantity] / trial.when_new(quantity, predicted) - predicted
            # Or else a law that wears the cell out before its first reading would have the smallest misses.
            miss /= min(predicted[0], 1)
            found.append(miss[~np.isnan(miss)] / _USUAL_MISS[quantity])
        return np.concatenate(found)

    exponents = [
        next((float(term.exponent) for term in terms if term.per == per and not term.saturates), 1.0)
        for per in kinds
    ]
    bounds = np.tile([_LOWEST, _HIGHEST], len(kinds))
    start = np.ravel([[0.0, exponent, 0.0] for exponent in exponents]).clip(*bounds)
    # From far below, since a pattern that wears the cell out has no slope to follow.
    first = start + np.tile([-3.0, 0, 0], len(kinds))
    best = least_squares(misses, first, bounds=bounds, loss="soft_l1").x
    bends = bends_at(np.array([rounded(value, 4) for value in best]))
    return bent(bends, digits=5), bends
