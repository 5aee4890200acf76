"""What many samples say: probabilities, spreads, and which inputs matter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

CONFIDENCE = 0.95
# Among fifty inputs that do nothing, one passes this many standard errors in about 2 % of studies.
_CLEAR_OF_NOISE = 3.5
_MOST_DRIVERS = 5


def interval(certain: int, undecided: int, total: int) -> list[float]:
    """Clopper and Pearson's interval. An undecided sample may be either, so it widens the upper end."""
    tail, most = (1 - CONFIDENCE) / 2, certain + undecided
    low = betaincinv(certain, total - certain + 1, tail) if certain else 0.0
    high = betaincinv(most + 1, total - most, 1 - tail) if most < total else 1.0
    return [float(low), float(high)]


def spread(values: Sequence[float]) -> dict[str, float]:
    quantiles = np.quantile(values, (0, 0.05, 0.5, 0.95, 1)).tolist()
    names = ("min", "p5", "median", "p95", "max")
    return {"count": len(values), **dict(zip(names, quantiles, strict=True))}


def drivers(inputs: pd.DataFrame, outcome: "pd.Series[float]") -> list[dict[str, Any]]:
    """The inputs whose rank correlation with the outcome is more than noise, the strongest first."""
    outcome = outcome.dropna()
    # A spread in the last digits is the solver's, and tells nothing.
    if inputs.empty or outcome.empty or math.isclose(outcome.min(), outcome.max(), rel_tol=1e-9):
        return []
    correlations = inputs.loc[outcome.index].rank().corrwith(outcome.rank()).dropna()
    clear = correlations[correlations.abs() > _CLEAR_OF_NOISE / math.sqrt(len(outcome) - 1)]
    strongest = clear.sort_values(key=abs, ascending=False, kind="stable").head(_MOST_DRIVERS)
    return [{"input": name, "correlation": round(value, 3)} for name, value in strongest.items()]
