"""What a part file may hold, and how it changes the part that it extends."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from twin.errors import InputError, suggest
from twin.protection.quantities import QUANTITIES, RELEASES, Limits
from twin.scenario.protection import Port
from twin.scenario.settings import NonNegative, Settings

Position = Annotated[int, Field(ge=1, le=256)]
Range = Annotated[list[float], Field(min_length=2, max_length=2)]


class Value(Settings):
    """A typical value, with its tolerance in one of three forms."""

    typ: float
    plus_minus: NonNegative | None = None
    percent: NonNegative | None = None
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        bounded = self.min is not None or self.max is not None
        if (self.plus_minus is not None) + (self.percent is not None) + bounded > 1:
            raise ValueError("has more than one tolerance. Keep plus_minus, percent, or min and max.")
        if sorted(self.limits()) != list(self.limits()):
            raise ValueError("is out of order. Make min <= typ <= max.")
        return self

    def limits(self) -> Limits:
        spread = self.plus_minus or abs(self.typ) * (self.percent or 0) / 100
        low = self.typ - spread if self.min is None else self.min
        high = self.typ + spread if self.max is None else self.max
        # Rounded, so that 4.25 − 0.025 is the 4.225 that a log would hold.
        return Limits(round(low, 12), round(self.typ, 12), round(high, 12))

    def moved_to(self, typ: float) -> "Value":
        """Another typical value with the same tolerance. Limits keep their proportion to it."""
        bounds = {
            key: bound * typ / self.typ if self.typ * typ > 0 else bound + typ - self.typ
            for key, bound in (("min", self.min), ("max", self.max))
            if bound is not None
        }
        return self.model_copy(update={"typ": typ, **bounds})


class Rules(Settings):
    """Departures from the trip table of the parts with independent flags."""

    bypass: bool = False
    charger_releases_undervoltage: bool = False
    overvoltage_prevents_power_down: bool = False
    discharge_overtemp_in_any_state: bool = False
    temperature_release_ignores_load: bool = False


class PartFile(Settings):
    format: Literal[1] = 1
    extends: str | None = None
    name: str | None = None
    order_codes: list[str] = Field(default_factory=list)
    description: str = ""
    series: Position | None = None
    supply_sections: Annotated[list[Position], Field(min_length=1)] | None = None
    ports: list[Port] = Field(default=["common"], min_length=1)
    logic: Literal["flags", "single_state"] = "flags"
    zero_volt: Literal["allow", "inhibit"] = "allow"
    rated_supply_V: Range | None = None
    rated_degC: Range | None = None
    rated_charger_V: NonNegative | None = None
    assumptions: list[str] = Field(default_factory=list)
    rules: Rules = Rules()
    capacitors: dict[str, str] = Field(default_factory=dict)  # the pin that sets each delay
    values: dict[str, Value] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _values_in_their_table(cls, data: dict[str, Any]) -> dict[str, Any]:
        for name in data.keys() & QUANTITIES.keys():
            raise InputError("belongs in the [values] table. Move it there.", key=name)
        return data

    @field_validator("values", mode="before")
    @classmethod
    def _known_names(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        for name in values:
            if name not in QUANTITIES:
                raise InputError(f"unknown key. {suggest(name, QUANTITIES)}", key=name)
        return {name: v if isinstance(v, dict) else {"typ": v} for name, v in values.items()}

    def over(self, base: "PartFile") -> "PartFile":
        """This file's keys, and the base's for the rest."""
        own = {key: getattr(self, key) for key in self.model_fields_set}
        own |= {
            "name": self.name,
            "order_codes": self.order_codes,
            "assumptions": base.assumptions + self.assumptions,
            "rules": base.rules.model_copy(update=self.rules.model_dump(exclude_unset=True)),
            "capacitors": base.capacitors | self.capacitors,
            "values": self._values_over(base.values),
        }
        if self.series and not self.supply_sections and base.supply_sections and self.series != base.series:
            own["supply_sections"] = _share_out(self.series, base.supply_sections)
        return base.model_copy(update=own)

    def _values_over(self, base: dict[str, Value]) -> dict[str, Value]:
        values = dict(base)
        for name, value in self.values.items():
            bare = value.model_fields_set == {"typ"}
            values[name] = base[name].moved_to(value.typ) if bare and name in base else value
        for trip, release in RELEASES.items():
            if trip in base and release in base and release not in self.values:
                values[release] = base[release].moved_to(
                    base[release].typ + values[trip].typ - base[trip].typ
                )
        return values


def _share_out(series: int, sections: list[int]) -> list[int]:
    """Even supply sections for another cell count: as few as will do, and no more than before."""
    largest = max(top - bottom for bottom, top in zip([0, *sections], sections, strict=False))
    count = min(len(sections), math.ceil(series / largest))
    return [series * (index + 1) // count for index in range(count)]
