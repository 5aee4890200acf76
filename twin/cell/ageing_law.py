"""Define the keys of a cell file's `[ageing.law]`. docs/ageing.md explains them."""

import functools
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from twin import library
from twin.arrays import Floats
from twin.cell.formulas import Vocabulary, safe_formula
from twin.errors import InputError, suggest
from twin.scenario.settings import NonNegative, Positive, Settings


def _normal_cdf(x: Floats) -> Any:
    from scipy.special import ndtr

    return ndtr(x)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "abs": np.abs,
    "step": lambda x: np.heaviside(x, 0.0),
    "normal_cdf": _normal_cdf,
    "min": np.minimum,
    "max": np.maximum,
}
_VOCABULARY = Vocabulary(
    ("T_K", "soc", "anode_V", "depth", "discharge_C", "mean_C", "cycles_per_day"),
    {name: 2 if name in ("min", "max") else 1 for name in _FUNCTIONS},
    "Split it into several terms.",
)
_RATES = ("discharge_C", "mean_C")
# Steps of 5 %, which find the height of the M50's peak to 0.05 %.
_LIMITS_C = np.r_[0.001, np.geomspace(0.05, 100, 157), np.inf]


@functools.lru_cache(maxsize=256)
def _compiled(formula: str) -> CodeType:
    return compile(safe_formula(formula, _VOCABULARY, ""), "<formula>", "eval")


def evaluate(formula: float | str, stresses: Mapping[str, Floats]) -> Floats:
    """Return the formula's value under these stresses, or NaN where it has none."""
    if not isinstance(formula, str):
        return np.asarray(formula, dtype=float)
    try:
        with np.errstate(all="ignore"):
            value = eval(_compiled(formula), {"__builtins__": {}, **_FUNCTIONS}, stresses)
    except (ArithmeticError, TypeError):
        value = np.nan
    return np.asarray(np.nan if np.iscomplexobj(value) else value, dtype=float)


def peak(formula: float | str, stresses: Mapping[str, Floats]) -> Floats | None:
    """Return each position's highest mean of the formula up to its C-rate, or None if it has no C-rate."""
    if not isinstance(formula, str) or not (rates := set(_RATES) & set(_compiled(formula).co_names)):
        return None
    highest_C = max(stresses[name].max() for name in rates)
    limits_C = _LIMITS_C[: np.searchsorted(_LIMITS_C, highest_C) + 1, None, None]
    values = evaluate(formula, {**stresses, **{name: np.minimum(stresses[name], limits_C) for name in rates}})
    means = np.broadcast_to(values, (len(limits_C), *stresses["soc"].shape)).mean(axis=1)
    found: Floats = np.fmax.reduce(means, axis=0)
    return found


def _checked(formula: str) -> str:
    _compiled(formula)
    return formula


Formula = Annotated[str, AfterValidator(_checked)]
Origin = Literal["measured", "borrowed", "assumed"]
Span = Annotated[list[float], Field(min_length=2, max_length=2), AfterValidator(sorted)]
LEAST_EXPONENT, MOST_EXPONENT = 0.1, 5.0


class Term(Settings):
    """A term is factor × (x / scale) ^ exponent, where x counts days or full cycles.

    One that saturates is factor × tanh(½ (x / scale) ^ exponent).
    """

    per: Literal["day", "cycle"]
    factor: NonNegative | Formula
    exponent: Annotated[float, Field(ge=LEAST_EXPONENT, le=MOST_EXPONENT)] | Formula = 1.0
    scale: Positive = 1.0
    saturates: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.exponent, str) and not self.saturates:
            raise InputError(
                "only a term that saturates takes a formula here. Give a number, without quotes.",
                key="exponent",
            )
        return self


class Tested(Settings):
    """State what the measurements behind a law covered. A history that goes further gets a warning."""

    storage_degC: Span | None = None
    cycling_degC: Span | None = None
    soc: Span | None = None
    depth: Span | None = None
    discharge_C: NonNegative | None = None
    charge_C: NonNegative | None = None
    days: NonNegative | None = None
    cycles: NonNegative | None = None


class AgeingLaw(Settings):
    source: str = ""
    capacity_is: Origin = "assumed"
    resistance_is: Origin = "assumed"
    cautions: list[str] = Field(default_factory=list)  # warnings of every result that uses the law
    resistance_per_capacity: Annotated[float, Field(ge=0, le=100)] = 0.0
    holds_peak: bool = False  # no factor falls as the C-rate rises
    tested: Tested = Field(default_factory=Tested)
    capacity: Annotated[list[Term], Field(min_length=1, max_length=20)]
    resistance: Annotated[list[Term], Field(max_length=20)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.resistance and "resistance_per_capacity" not in self.model_fields_set:
            raise InputError(
                "it does not say how resistance grows. Add [[ageing.law.resistance]] terms, or "
                "resistance_per_capacity = 2.5, which adds 50 % when 20 % of the capacity is lost."
            )
        return self

    def borrowed(self, lender: str) -> "AgeingLaw":
        """Return this law for a cell that it was not measured on, so with no credit for a higher C-rate."""
        origins = {
            key: "borrowed" for key in ("capacity_is", "resistance_is") if getattr(self, key) == "measured"
        }
        source = f"The law of {lender}. {self.source}".strip()
        return self.model_copy(update={**origins, "source": source, "holds_peak": True})


def _library_cell(name: str) -> str:
    cells = library.shipped("cells")
    if name.lower() not in cells:
        raise InputError(
            f"'{name}' is not a library cell, so its law cannot be borrowed. {suggest(name, cells)}"
        )
    return name.lower()


Lender = Annotated[str, AfterValidator(_library_cell)]
