"""A datasheet's value with its tolerance, as part files and scenarios give it."""

from typing import Any, NamedTuple, Self

from pydantic import model_validator

from twin.scenario.settings import NonNegative, Settings


class Limits(NamedTuple):
    min: float
    typ: float
    max: float


class Tolerance(Settings):
    """Give a tolerance as plus_minus, as percent, or as min and max."""

    plus_minus: NonNegative | None = None
    """The limits lie this far from the typical value."""
    percent: NonNegative | None = None
    """The limits lie this percentage from the typical value."""
    min: float | None = None
    """The lower limit."""
    max: float | None = None
    """The upper limit."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        bounded = self.min is not None or self.max is not None
        if (self.plus_minus is not None) + (self.percent is not None) + bounded > 1:
            raise ValueError("has more than one tolerance. Keep plus_minus, percent, or min and max.")
        return self

    def around(self, typ: float) -> "Value":
        keys: dict[str, Any] = dict(self) | {"typ": typ}
        return Value.model_construct(**keys)


class Value(Tolerance):
    """Hold a typical value, with its tolerance."""

    typ: float
    """The typical value."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if sorted(self.limits()) != list(self.limits()):
            raise ValueError("is out of order. Make min <= typ <= max.")
        return self

    def limits(self) -> Limits:
        spread = self.plus_minus or abs(self.typ) * (self.percent or 0) / 100
        low = self.typ - spread if self.min is None else self.min
        high = self.typ + spread if self.max is None else self.max
        # Rounded, so that 4.25 − 0.025 is the 4.225 that a log would hold.
        return Limits(round(low, 12), round(self.typ, 12), round(high, 12))

    @property
    def has_tolerance(self) -> bool:
        return self.model_fields_set != {"typ"}

    def moved_to(self, typ: float) -> "Value":
        """Return another typical value with the same tolerance. Limits keep their proportion to it."""
        bounds = {
            key: bound * typ / self.typ if self.typ * typ > 0 else bound + typ - self.typ
            for key, bound in (("min", self.min), ("max", self.max))
            if bound is not None
        }
        return self.model_copy(update={"typ": typ, **bounds})


def limits_of(value: float | Value) -> Limits:
    return value.limits() if isinstance(value, Value) else Limits(value, value, value)
