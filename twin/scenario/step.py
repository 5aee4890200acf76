"""A [[step]] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from twin.errors import InputError
from twin.scenario.keys import plain
from twin.scenario.limits import LONGEST_RUN_S, MOST_SAMPLES
from twin.scenario.pack import Celsius, Soc
from twin.scenario.reader import ProfileSettings
from twin.scenario.settings import Settings, validate

Duration = Annotated[float, Field(ge=1e-9, le=LONGEST_RUN_S)]
Volts = Annotated[float, Field(gt=0, le=1e4)]
Ohms = Annotated[float, Field(ge=1e-6, le=1e12)]

ACTIONS = ("current_A", "power_W", "resistance_ohm", "profile", "charger", "rest", "text")
LOAD_KEYS = ("idle", "off_ohm", "clamp_V", "capacitance_uF", "wiring_uH", "precharge", "brownout_V", "pwm")
PROFILE_KEYS = tuple(ProfileSettings.model_fields)
# Slower PWM is always played edge by edge: the cells' diffusion would follow it.
SLOWEST_AVERAGED_HZ = 500


class Precondition(Settings):
    below_V: Volts
    """The charger preconditions while its terminals are under this voltage."""
    current_A: Annotated[float, Field(gt=0, le=1e6)]
    """Its current meanwhile."""


class Charger(ProfileSettings):
    current_A: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """The constant current; with a `profile`, an upper limit on what that offers."""
    voltage_V: Volts
    """The constant voltage."""
    cutoff_A: Annotated[float, Field(gt=0)] | None = None
    """The step ends when the charger's current falls under this."""
    detect_V: Volts | None = None
    """The charger starts only once it sees this voltage on its terminals."""
    detect_ohm: Ohms = 100e3
    """The resistance through which it looks for `detect_V`."""
    wiring_ohm: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The resistance of the charger's own leads. Default: 0."""
    precondition: Precondition | None = None
    """A small current for a deeply discharged pack. `cutoff_A` does not apply meanwhile."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.profile is None:
            if self.current_A is None:
                raise InputError("this key is missing. Add it, or a profile.", key="current_A")
            self.refuse(PROFILE_KEYS, "applies only to a charger that follows a profile")
        else:
            self.refuse(("vehicle", "discharge"), "applies only to a load's profile")
            self.refuse(("cutoff_A",), "would stop the charger whenever its profile offers little")
            if self.columns and self.columns.port:
                raise InputError("a charger's profile has only one port. Remove it.", key="columns.port")
        if self.detect_V is None:
            self.refuse(("detect_ohm",), "applies only to a charger with detect_V")
        if self.cutoff_A and self.current_A and self.cutoff_A >= self.current_A:
            raise InputError("the charger would stop at once. Make it less than current_A.", key="cutoff_A")
        if self.precondition and self.precondition.below_V >= self.voltage_V:
            problem = "the charger would never leave this stage. Make it less than voltage_V."
            raise InputError(problem, key="precondition.below_V")
        if self.precondition and self.current_A and self.precondition.current_A > self.current_A:
            raise InputError("it is over the charger's current_A. Lower it.", key="precondition.current_A")
        return self


class Until(Settings):
    soc: Soc | None = None
    """The pack's SOC at which the step ends."""
    voltage_V: Volts | None = None
    """The stack's voltage at which the step ends."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc is None and self.voltage_V is None:
            raise InputError("it is empty. Give soc or voltage_V.")
        return self


class Pwm(Settings):
    frequency_Hz: Annotated[float, Field(ge=1e-3, le=1e6)]
    """The number of periods in a second."""
    duty: Annotated[float, Field(json_schema_extra={"minimum": 0, "maximum": 1})]
    """The share of each period in which the load is on, from 0 to 1."""

    @field_validator("duty")
    @classmethod
    def _share(cls, duty: float) -> float:
        if not 0 <= duty <= 1:
            raise InputError(f"{duty:g} cannot be used. Give a fraction from 0 to 1: 0.9 for 90 %.")
        return duty


class Precharge(Settings):
    resistance_ohm: Ohms
    """The precharge resistor."""
    duration_s: Duration
    """How long the resistor stays in series before the load and its profile start."""


class Step(ProfileSettings):
    """In this table, None stands for a default that depends on the action or the pack."""

    label: str | None = None
    """The step's name in the plot. Default: its action."""
    current_A: Annotated[float, Field(ge=-1e6, le=1e6)] | None = None
    """A load that draws this current; negative is regeneration."""
    power_W: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    """A load that draws this power at its own terminals; negative is regeneration."""
    resistance_ohm: Ohms | None = None
    """A resistor as the load."""
    charger: Charger | None = None
    """A [charger](scenarios.md#chargers): constant current, then constant voltage."""
    rest: Literal[True] | None = None
    """`true` connects nothing."""
    text: str | None = None
    """A PyBaMM experiment string, for the whole pack: `Discharge at 1C for 10 minutes`."""

    duration_s: Duration | None = None
    """The step ends after this time."""
    until: Until | None = None
    """The step ends when one of these values is passed in the step's direction."""
    repeat: Annotated[int, Field(ge=1, le=MOST_SAMPLES)] | Literal["until_trip"] = 1
    """A count, or `until_trip`. A profile repeats within `duration_s`; any other action repeats that time."""
    on_trip: Literal["hold", "next", "retry"] | None = None
    """What happens when a FET blocks the step's main direction: `hold`, `next` or `retry`."""
    retry_after_s: Duration | None = None
    """The pause for `on_trip = "retry"`. Default: 1."""
    ambient_degC: Celsius | None = None
    """The ambient from this step on."""

    idle: Literal["connected", "detached"] | None = None
    """`detached` unplugs the load while it draws nothing, like a released trigger. Default: `connected`."""
    off_ohm: Ohms | None = None
    """The load's resistance without a supply, which decides whether a trip latches. Default: 10,000."""
    clamp_V: Volts | None = None
    """Blocked regeneration lifts the terminal to this voltage. Default: 1.2 × the pack's full voltage."""
    capacitance_uF: Annotated[float, Field(ge=0.1, le=1e9)] | None = None
    """The load's input capacitors, which start empty."""
    wiring_ohm: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    """The resistance of the load's wires, or of the charger's if the step has no load."""
    wiring_uH: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The inductance of the load's wires, which needs `capacitance_uF` or a resistor as the load."""
    precharge: Precharge | None = None
    """A resistor in series with the load's capacitors, at the step's start and at each retry."""
    brownout_V: Volts | None = None
    """A load with capacitors draws only above this voltage. Default: 0.8 × the pack's empty voltage."""
    pwm: Pwm | None = None
    """Switches the load on and off by [PWM](board.md#pwm)."""

    @field_validator("repeat", mode="before")
    @classmethod
    def _count_or_word(cls, given: object) -> object:
        if given != "until_trip" and type(given) is not int:
            raise InputError(f'{given!r} cannot be used. Give a whole number, or "until_trip".')
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        actions = [key for key in ACTIONS if getattr(self, key) is not None]
        shared = len(actions) == 2 and "charger" in actions and not self.rest
        if len(actions) != 1 and not shared:
            has = " and ".join(actions) or "none"
            raise InputError(
                f"a step has one action, and this one has {has}. Give one of: {', '.join(ACTIONS)}. "
                "Only a load and a charger may share a step."
            )
        if self.profile is None:
            self.refuse(PROFILE_KEYS, "applies only to a step that plays a profile")
        if actions in (["rest"], ["charger"]):
            self.refuse(LOAD_KEYS, "applies only to a load")
        if self.rest:
            self.refuse(("wiring_ohm",), "applies only to a load or a charger")
        if self.capacitance_uF is None:
            self.refuse(("precharge", "brownout_V"), "applies only to a load with capacitance_uF")
            if self.wiring_uH and self.resistance_ohm is None:
                problem = "a fixed current or power cannot flow through an inductance. Add capacitance_uF."
                raise InputError(problem, key="wiring_uH")
        if self.precharge and self.idle == "detached":
            problem = "a detached load is not precharged again. Use a step for each connection."
            raise InputError(problem, key="precharge")
        if self.on_trip != "retry":
            self.refuse(("retry_after_s",), 'applies only to a step with on_trip = "retry"')
        elif self.repeat == "until_trip":
            problem = '"retry" continues after a trip, and "until_trip" ends at one. Give repeat a count.'
            raise InputError(problem, key="on_trip")
        return self


def connection_step(keys: dict[str, Any]) -> Step:
    """Return the step for `Simulation.connect`, which takes no key that ends a step."""
    for key in keys.keys() & {"duration_s", "until", "repeat", "on_trip", "retry_after_s"}:
        raise InputError("a connection lasts until the next one. Use advance, wait or when instead.", key=key)
    if keys.keys().isdisjoint(ACTIONS) and keys.keys() <= {"label", "ambient_degC"}:
        keys = keys | {"rest": True}
    return validate(Step, plain(keys), None)
