"""Define what a part file may hold, and how it changes the part that it extends."""

import itertools
import math
from collections.abc import Collection, Iterable
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, field_validator, model_validator

from twin.errors import InputError, suggest
from twin.protection.quantities import QUANTITIES, RELEASES, check_range
from twin.protection.thermistor import REFERENCE_RVTH_OHM, SEMITEC_103AT, NtcCurve
from twin.scenario.causes import CAUSES
from twin.scenario.protection import Beta, Port, Resistor
from twin.scenario.settings import NonNegative, Settings
from twin.scenario.value import Limits, Tolerance, Value

Position = Annotated[int, Field(ge=1, le=256)]
Range = Annotated[list[float], Field(min_length=2, max_length=2)]
T = TypeVar("T", bound=Iterable[str])
Fets = Literal["charge", "discharge", "both"]


def _check_names(names: T, known: Collection[str]) -> T:
    for name in names:
        if name not in known:
            raise InputError(f"unknown key. {suggest(name, known)}", key=name)
    return names


_BY_QUANTITY = AfterValidator(lambda names: _check_names(names, QUANTITIES))
_BY_CAUSE = AfterValidator(lambda names: _check_names(names, CAUSES))


class Band(Settings):
    """Hold the tolerance that a datasheet gives for typical values in one range."""

    between: Range
    plus_minus: NonNegative


Bands = Annotated[list[Band], Field(min_length=1)]


def in_band(typ: float, bands: list[Band]) -> Value:
    """Return a value with its band's tolerance: the wider at an edge or in a gap, the nearest outside."""
    ordered = sorted(bands, key=lambda band: min(band.between))
    below = [band for band in ordered if min(band.between) <= typ][-1:]
    above = [band for band in ordered if max(band.between) >= typ][:1]
    return Value(typ=typ, plus_minus=max(band.plus_minus for band in below + above))


class OverTemperature(Settings):
    """Hold the wider tolerances that a datasheet gives for a range of the IC's own temperature."""

    between_degC: Range
    values: Annotated[dict[str, Tolerance], _BY_QUANTITY]

    @property
    def span_K(self) -> float:
        return max(self.between_degC) - min(self.between_degC)

    def moved(self, old: dict[str, Value], new: dict[str, Value]) -> Self:
        """Return the table for a part whose typical values have changed."""
        moved = {
            name: tolerance.around(old[name].typ).moved_to(new[name].typ)
            for name, tolerance in self.values.items()
            if name in old
        }
        return self.model_copy(update={"values": self.values | moved})


class Thermistor(Settings):
    """Hold the network for which the part gives its temperature limits."""

    rvth_ohm: Resistor = REFERENCE_RVTH_OHM
    ohm: Resistor | None = None  # at 25 °C
    beta_K: Beta | None = None
    curve: Annotated[list[Range], Field(min_length=2)] | None = None  # pairs of °C and Ω

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.curve:
            self.refuse(("ohm", "beta_K"), "contradicts curve, which gives the resistance already")
            points = sorted(self.curve)
            falls = all(a[0] < b[0] and a[1] > b[1] for a, b in itertools.pairwise(points))
            if not falls or points[0][0] < -100 or points[-1][1] <= 0:
                raise InputError(
                    "is not the curve of an NTC thermistor. Give [°C, Ω] pairs in which the resistance "
                    "falls as it gets hotter.",
                    key="curve",
                )
        elif (self.ohm is None) != (self.beta_K is None):
            raise InputError("this key is missing. Give ohm and beta_K.", key="beta_K" if self.ohm else "ohm")
        return self

    def resistance(self) -> NtcCurve:
        if self.curve:
            return NtcCurve.through("the part file's curve", {pair[0]: pair[1] for pair in self.curve})
        return NtcCurve.of_beta(self.ohm, self.beta_K) if self.ohm and self.beta_K else SEMITEC_103AT


class PinRating(Settings):
    """Hold a pin's absolute maximum rating, from the bottom of the stack or from the IC's supply."""

    role: Literal["negative_terminal", "positive_terminal", "charge_gate", "sense", "cell"]
    min_V: float | None = None
    max_V: float | None = None
    under_supply_V: NonNegative | None = None
    over_supply_V: NonNegative | None = None
    # Ordinary use takes the terminal past this rating, so every board has a resistor before the pin.
    behind_resistor: bool = False
    assumed: bool = False

    @model_validator(mode="after")
    def _fits_its_role(self) -> Self:
        if self.role in ("sense", "cell"):
            for key in sorted(self.model_fields_set & {"under_supply_V", "over_supply_V", "behind_resistor"}):
                raise InputError("is for a pin that follows a terminal. Give min_V and max_V.", key=key)
        if self.role == "charge_gate":
            for key in sorted(self.model_fields_set & {"max_V", "over_supply_V"}):
                raise InputError("has no effect: the terminal only pulls a gate down. Remove it.", key=key)
        return self


class Rules(Settings):
    """Hold departures from the usual trip tables."""

    bypass: bool = False
    charger_releases_undervoltage: bool = False
    overvoltage_prevents_power_down: bool = False
    discharge_overtemp_in_any_state: bool = False
    temperature_release_ignores_load: bool = False
    undervoltage_releases_on_voltage: bool = False
    load_releases_overvoltage: bool | None = None  # by default, on a part with one state
    charge_overcurrent_waits_for_load: bool = False
    overcurrent_2_timed_from_overcurrent_1: bool = False
    short_circuit_timed_from_overcurrent_1: bool = False
    retry_waits_for_removal: bool = False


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
    sense_resistor: bool | None = None  # by default, on a part with flags
    remove: Annotated[list[str], _BY_CAUSE] = Field(default_factory=list)
    zero_volt: Literal["allow", "inhibit"] = "allow"
    rated_supply_V: Range | None = None
    rated_degC: Range | None = None
    rated_charger_V: NonNegative | None = None
    assumptions: list[str] = Field(default_factory=list)
    rules: Rules = Rules()
    holds_off: Annotated[dict[str, Fets], _BY_CAUSE] = Field(default_factory=dict)
    thermistor: Thermistor | None = None
    capacitors: dict[str, str] = Field(default_factory=dict)  # the pin that sets each delay
    values: dict[str, Value] = Field(default_factory=dict)
    bands: Annotated[dict[str, Bands], _BY_QUANTITY] = Field(default_factory=dict)
    over_temperature: list[OverTemperature] = Field(default_factory=list)
    absolute_max: dict[str, PinRating] = Field(default_factory=dict)  # by pin
    options: Annotated[dict[str, list[float]], _BY_QUANTITY] = Field(default_factory=dict)  # typical values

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
        _check_names(values, QUANTITIES)
        return {name: v if isinstance(v, dict) else {"typ": v} for name, v in values.items()}

    @model_validator(mode="after")
    def _check_bands_and_options(self) -> Self:
        for name in self.bands:
            if self._gives_tolerance(name):
                raise InputError("[values] gives its tolerance too. Keep one of them.", key=f"bands.{name}")
        for name, values in self.options.items():
            for value in values:
                check_range(name, value, f"options.{name}")
        return self

    def _gives_tolerance(self, name: str) -> bool:
        return name in self.values and self.values[name].has_tolerance

    def limits(self, name: str) -> Limits:
        value = self.values[name]
        return (in_band(value.typ, self.bands[name]) if name in self.bands else value).limits()

    def over(self, base: "PartFile") -> "PartFile":
        """Return this file's keys, and the base's for the rest."""
        own = {key: getattr(self, key) for key in self.model_fields_set}
        bands = {name: bands for name, bands in base.bands.items() if not self._gives_tolerance(name)}
        values = self._values_over(base.values)
        wider = [table.moved(base.values, values) for table in base.over_temperature]
        own |= {
            "name": self.name,
            "order_codes": self.order_codes,
            "assumptions": base.assumptions + self.assumptions,
            "rules": base.rules.model_copy(update=self.rules.model_dump(exclude_unset=True)),
            "capacitors": base.capacitors | self.capacitors,
            "remove": base.remove + self.remove,
            "holds_off": base.holds_off | self.holds_off,
            "values": values,
            "over_temperature": own.get("over_temperature", wider),
            "bands": bands | self.bands,
            "absolute_max": base.absolute_max | self.absolute_max,
        }
        if self.series and not self.supply_sections and base.supply_sections and self.series != base.series:
            own["supply_sections"] = _share_out(self.series, base.supply_sections)
        return base.model_copy(update=own)

    def _values_over(self, base: dict[str, Value]) -> dict[str, Value]:
        values = dict(base)
        for name, value in self.values.items():
            moved = name in base and not value.has_tolerance
            values[name] = base[name].moved_to(value.typ) if moved else value
        for trip, release in RELEASES.items():
            if trip in base and release in base and release not in self.values:
                following_V = base[release].typ + values[trip].typ - base[trip].typ
                values[release] = base[release].moved_to(following_V)
        return values


def _share_out(series: int, sections: list[int]) -> list[int]:
    """Return even supply sections for another cell count: as few as will do, and no more than before."""
    largest = max(top - bottom for bottom, top in zip([0, *sections], sections, strict=False))
    count = min(len(sections), math.ceil(series / largest))
    return [series * (index + 1) // count for index in range(count)]
