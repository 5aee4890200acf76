"""The tables of the board: [protection], [fuse] and [balancer]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.errors import InputError
from twin.scenario.settings import Settings

Corner = Literal["early", "typ", "late"]
Port = Literal["common", "split_negative", "split_positive"]
Resistor = Annotated[float, Field(ge=100, le=1e9)]
Beta = Annotated[float, Field(ge=1000, le=10000)]
LONGEST_FILTER_S = 100.0
Filter = Annotated[float, Field(ge=0, le=LONGEST_FILTER_S)]


class ProtectionSettings(Settings):
    """In this table, None stands for a default that depends on the part."""

    part: str
    """A part's name or order code, in any letter case, or a [part file](part-files.md)."""
    special_order: dict[str, float] | None = None
    """Other typical levels, from the part's factory options: `{ overcurrent_2_V = 0.25 }`."""
    corner: Corner = "typ"
    """`early` or `late` puts every level and delay at the limit that trips soonest or latest."""
    port: Port = "common"
    """`split_negative` (split at C−) or `split_positive` (split at C+), where the part has it."""
    sense_ohm: Annotated[float, Field(ge=1e-6, le=10)] | None = None
    """The sense resistor, which HT11FG does not have. Default: 0.002, with a warning."""
    fet_ohm: Annotated[float, Field(ge=0, le=10)] | None = None
    """Each FET's on-resistance at 25 °C. Default: 0.003; HT11FG 0.025, with a warning."""
    fet_tempco_per_K: Annotated[float, Field(ge=0, le=0.01)] = 0.005
    """The relative rise of `fet_ohm` with temperature. The default gives silicon's 1.5 times at 125 °C."""
    diode_V: Annotated[float, Field(ge=0, le=3)] = 0.7
    """The drop of an off FET's body diode."""
    capacitors_uF: dict[str, float] | None = None
    """The delay capacitors, by the part's own pin names: `{ DOCT1 = 0.22 }`. Default: 0.1 each."""
    thermistor: Literal["ntc", "fixed"] | None = None
    """`fixed` puts a resistor of its 25 °C value in its place, so it never trips. Default: `ntc`."""
    rvth_ohm: Resistor | None = None
    """R_VTH, which sets the [temperature limits](ics.md#temperature-limits). Default: 20,000."""
    r2_ohm: Resistor | None = None
    """R2, across the thermistor. Default: not fitted."""
    ntc_ohm: Resistor | None = None
    """The resistance at 25 °C of your thermistor, if it is not the part's. Default: a 103AT."""
    ntc_beta_K: Beta | None = None
    """The B value of that thermistor."""
    ic_degC: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """The IC's [range of °C](part-files.md#limits-over-temperature): `[0, 45]`. Default: the widest."""
    pull_down_ohm: Resistor = 20e3
    """The IC's resistor that pulls VMON or CS down."""
    pull_up_ohm: Resistor = 300e3
    """The IC's resistor that pulls VMON or CS up."""
    sense_filter_s: Filter = 0.0
    """R × C of the [filter](board.md#filters-and-vmon) on VCS or CS."""
    cell_filter_s: Filter = 0.0
    """R × C of the filter on each tap."""
    vmon_ohm: Annotated[float, Field(ge=0, le=1e8)] = 0.0
    """The resistor in series with VMON or CS."""
    vmon_clamp_V: Annotated[float, Field(ge=1, le=1e3)] | None = None
    """A Zener diode from VMON or CS to the bottom of the stack, which needs `vmon_ohm`."""
    fet_breakdown_V: Annotated[float, Field(ge=1, le=1e4)] | None = None
    """The voltage, above the pack's, at which an off FET [breaks down](board.md#breakdown)."""
    fet_avalanche_J: Annotated[float, Field(gt=0, le=1e4)] | None = None
    """The FET's single-pulse rating, past which it [fails short](abuse.md#fets-that-fail)."""
    fet_failure_degC: Annotated[float, Field(ge=100, le=1000)] = 250.0
    """The FETs fail short at this temperature, which is assumed to lie well above their rating."""
    charger_releases_overcurrent: bool = False
    """Split at C−: a charger ends an over-current even while a load or a short is still connected."""
    start: Literal["normal", "asleep"] = "normal"
    """`asleep` locks discharge until a charger is connected, as on a freshly built HT11FG pack."""
    values: dict[str, float] = Field(default_factory=dict)
    """Any of the part's [values](part-files.md#values), fixed at one number whatever the corner."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.vmon_clamp_V and not self.vmon_ohm:
            raise InputError("a clamp needs the pin's series resistor. Add vmon_ohm.", key="vmon_clamp_V")
        if (self.ntc_ohm is None) != (self.ntc_beta_K is None):
            missing = "ntc_beta_K" if self.ntc_ohm else "ntc_ohm"
            raise InputError("this key is missing. Give both ntc_ohm and ntc_beta_K.", key=missing)
        return self


class FuseSettings(Settings):
    rating_A: Annotated[float, Field(ge=1e-3, le=1e5)]
    """The current that the fuse carries for ever, from its datasheet."""
    melting_A2s: Annotated[float, Field(ge=1e-9, le=1e10)]
    """The melting integral I²t, from its datasheet."""


class BalancerSettings(Settings):
    start_V: Annotated[float, Field(ge=2, le=5)]
    """A group's resistor turns on above this voltage."""
    resistance_ohm: Annotated[float, Field(ge=0.1, le=1e6)]
    """One resistor and its switch, which all the cells of a group share."""
    hysteresis_V: Annotated[float, Field(ge=0, le=1)] = 0.01
    """The resistor turns off this far below `start_V`."""
    delay_s: Annotated[float, Field(ge=0.01, le=3600)] = 1.0
    """The time constant of the balancer's filter, and the shortest time that it stays on or off."""
