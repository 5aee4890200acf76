"""What many samples say: probabilities, spreads, and which inputs matter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

CONFIDENCE = 0.95
QUANTILES = ("min", "p5", "median", "p95", "max")
# Among fifty inputs that do nothing, one passes this many standard errors in about 0.3 % of studies.
_CLEAR_OF_NOISE = 4.0
_LEAST_WEIGHT = 0.05
_MOST_DRIVERS = 5


def interval(certain: int, undecided: int, total: int) -> list[float]:
    """Clopper and Pearson's interval. An undecided sample may be either, so it widens the upper end."""
    tail, most = (1 - CONFIDENCE) / 2, certain + undecided
    low = betaincinv(certain, total - certain + 1, tail) if certain else 0.0
    high = betaincinv(most + 1, total - most, 1 - tail) if most < total else 1.0
    return [float(low), float(high)]


def quantiles(values: Sequence[float]) -> dict[str, float]:
    found = np.quantile(values, (0, 0.05, 0.5, 0.95, 1)).tolist()
    return {"count": len(values), **dict(zip(QUANTILES, found, strict=True))}


def drivers(inputs: pd.DataFrame, outcome: "pd.Series[float]") -> list[dict[str, Any]]:
    """The inputs that move the outcome, by stepwise regression on ranks, the strongest first.

    A weight of ±1 is an input that decides the outcome alone. Its square is about the share that it explains.
    """
    outcome = outcome.dropna()
    # A spread in the last digits is the solver's, and tells nothing.
    if inputs.empty or outcome.empty or math.isclose(outcome.min(), outcome.max(), rel_tol=1e-9):
        return []
    ranks = _standard_ranks(inputs.loc[outcome.index]).dropna(axis="columns")
    x, y = ranks.to_numpy(), _standard_ranks(outcome.to_frame()).to_numpy()[:, 0]
    chosen: list[int] = []
    weights, rest = np.empty(0), y
    while len(chosen) < min(_MOST_DRIVERS, x.shape[1]):
        links = np.abs(x.T @ rest) / len(y)
        if links.max() < max(_LEAST_WEIGHT, _CLEAR_OF_NOISE * rest.std() / math.sqrt(len(y) - 1)):
            break
        chosen.append(int(links.argmax()))
        weights = np.linalg.lstsq(x[:, chosen], y)[0]
        rest = y - x[:, chosen] @ weights
    found = sorted(zip(ranks.columns[chosen], weights, strict=True), key=lambda item: -abs(item[1]))
    return [{"input": name, "weight": round(float(weight), 3)} for name, weight in found]


def _standard_ranks(table: pd.DataFrame) -> pd.DataFrame:
    ranks = table.rank()
    return (ranks - ranks.mean()) / ranks.std(ddof=0)
