"""A [[step]] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from twin.errors import InputError
from twin.scenario.limits import LONGEST_RUN_S, MOST_SAMPLES
from twin.scenario.pack import Celsius, Soc
from twin.scenario.reader import ProfileSettings
from twin.scenario.settings import Settings

Duration = Annotated[float, Field(ge=1e-9, le=LONGEST_RUN_S)]
Volts = Annotated[float, Field(gt=0, le=1e4)]
Ohms = Annotated[float, Field(ge=1e-6, le=1e12)]

ACTIONS = ("current_A", "power_W", "resistance_ohm", "profile", "charger", "rest", "text")
LOAD_KEYS = ("idle", "off_ohm", "clamp_V", "capacitance_uF", "wiring_uH", "precharge", "brownout_V")


class Charger(Settings):
    current_A: Annotated[float, Field(gt=0, le=1e6)]
    voltage_V: Volts
    cutoff_A: Annotated[float, Field(gt=0)] | None = None
    # It starts only once it sees this much on its terminals, through detect_ohm.
    detect_V: Volts | None = None
    detect_ohm: Ohms = 100e3

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cutoff_A is not None and self.cutoff_A >= self.current_A:
            raise InputError("the charger would stop at once. Make it less than current_A.", key="cutoff_A")
        return self


class Until(Settings):
    soc: Soc | None = None
    voltage_V: Volts | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc is None and self.voltage_V is None:
            raise InputError("it is empty. Give soc or voltage_V.")
        return self


class Precharge(Settings):
    resistance_ohm: Ohms
    duration_s: Duration


class Step(ProfileSettings):
    """None stands for a default that depends on the action or the pack."""

    label: str | None = None
    current_A: Annotated[float, Field(ge=-1e6, le=1e6)] | None = None
    power_W: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    resistance_ohm: Ohms | None = None
    charger: Charger | None = None
    rest: Literal[True] | None = None
    text: str | None = None

    duration_s: Duration | None = None
    until: Until | None = None
    repeat: Annotated[int, Field(ge=1, le=MOST_SAMPLES)] | Literal["until_trip"] = 1
    on_trip: Literal["hold", "next", "retry"] | None = None
    retry_after_s: Duration | None = None
    ambient_degC: Celsius | None = None

    idle: Literal["connected", "detached"] | None = None
    off_ohm: Ohms | None = None
    clamp_V: Volts | None = None
    capacitance_uF: Annotated[float, Field(ge=0.1, le=1e9)] | None = None
    wiring_ohm: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    wiring_uH: Annotated[float, Field(ge=0, le=1e6)] | None = None
    precharge: Precharge | None = None
    brownout_V: Volts | None = None

    @field_validator("repeat", mode="before")
    @classmethod
    def _count_or_word(cls, given: object) -> object:
        if given != "until_trip" and type(given) is not int:
            raise InputError(f'{given!r} cannot be used. Give a whole number, or "until_trip".')
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        actions = [key for key in ACTIONS if getattr(self, key) is not None]
        if len(actions) != 1:
            has = " and ".join(actions) or "none"
            raise InputError(
                f"a step has one action, and this one has {has}. Give one of: {', '.join(ACTIONS)}."
            )
        if self.profile is None:
            self.refuse(tuple(ProfileSettings.model_fields), "is for a step that plays a profile")
        if self.rest or self.charger:
            self.refuse(LOAD_KEYS, "is for a load")
        if self.capacitance_uF is None:
            self.refuse(("precharge", "brownout_V"), "is for a load with capacitance_uF")
            if self.wiring_uH and self.resistance_ohm is None:
                problem = "an inductance cannot follow a set current or power. Add the load's capacitance_uF."
                raise InputError(problem, key="wiring_uH")
        if self.precharge and self.idle == "detached":
            problem = "it does not act again when a detached load comes back. Use a step for each connection."
            raise InputError(problem, key="precharge")
        if self.on_trip != "retry":
            self.refuse(("retry_after_s",), 'is for a step with on_trip = "retry"')
        elif self.repeat == "until_trip":
            problem = (
                '"retry" goes on after a trip, and repeat = "until_trip" ends at one. Give repeat a count.'
            )
            raise InputError(problem, key="on_trip")
        return self

    def refuse(self, keys: tuple[str, ...], reason: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(f"this key {reason}. Remove it here.", key=key)
