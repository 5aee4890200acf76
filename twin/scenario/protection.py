"""The [protection] table: the IC, its FETs and its other components."""

from itertools import pairwise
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
TurnOffTime = Annotated[float, Field(ge=1e-7, le=1)]
MOST_ROWS = 8  # of a table from a datasheet
_Pair = Annotated[list[Annotated[float, Field(ge=1e-9, le=1e5)]], Field(min_length=2, max_length=2)]
Pairs = Annotated[list[_Pair], Field(min_length=1, max_length=MOST_ROWS)]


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
    sense_rating_W: Annotated[float, Field(ge=1e-3, le=1e4)] | None = None
    """The sense resistor's rated power, which its [mean over a second](fets.md#stresses) must not pass."""
    fet_ohm: Annotated[float, Field(ge=0, le=10)] | None = None
    """Each FET's on-resistance at 25 °C. Default: 0.003; HT11FG 0.025, with a warning."""
    fet_ohm_by_gate_V: Pairs | None = None
    """In place of `fet_ohm`: pairs of [gate voltage](fets.md#on-resistance) and on-resistance."""
    fet_ohm_factor: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """Multiplies every resistance in `fet_ohm_by_gate_V`, as studies do for its tolerance."""
    fet_count: Annotated[int, Field(ge=1, le=100)] = 1
    """The FETs in parallel in each of the two switches. The other `fet_` keys describe one FET."""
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
    """The voltage, above the pack's, at which an off FET [breaks down](fets.md#breakdown)."""
    fet_avalanche_J: Annotated[float, Field(gt=0, le=1e4)] | None = None
    """The FET's single-pulse rating, past which it [fails short](fets.md#failure)."""
    fet_turn_off_s: TurnOffTime | None = None
    """The time in which a FET's current [falls to zero](fets.md#turn-off). Default: at once."""
    fet_gate_drain_nC: Annotated[float, Field(ge=0.01, le=1e4)] | None = None
    """In place of `fet_turn_off_s`: the FET's gate-drain charge Q_gd, which needs `gate_ohm`."""
    gate_ohm: Annotated[float, Field(ge=1, le=1e8)] | None = None
    """The one resistor through which all the gates of the discharge switch are emptied."""
    fet_plateau_V: Annotated[float, Field(ge=0.5, le=12)] = 3.0
    """The plateau of the FET's gate-charge curve. The time of a turn-off goes as its inverse."""
    charge_turn_off_s: TurnOffTime | None = None
    """The charge FET's own time, often milliseconds. Default: the discharge FET's."""
    fet_foster: Pairs | None = None
    """The Foster network from [junction](fets.md#the-junction) to case, as pairs of K/W and seconds."""
    fet_junction_K_per_W: Annotated[float, Field(ge=0.01, le=1e3)] | None = None
    """In place of `fet_foster`: the resistance from junction to case, with an assumed network."""
    fet_rating_degC: Annotated[float, Field(ge=80, le=250)] = 150.0
    """The FET's rated junction temperature, against which its stress is judged."""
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
        self._check_the_fets()
        return self

    def _check_the_fets(self) -> None:
        for key, others in (
            ("fet_ohm_by_gate_V", ("fet_ohm",)),
            ("fet_turn_off_s", ("fet_gate_drain_nC", "gate_ohm")),
            ("fet_foster", ("fet_junction_K_per_W",)),
        ):
            if getattr(self, key) is not None:
                self.refuse(others, f"contradicts {key}, which gives the same in another way")
        if (self.fet_gate_drain_nC is None) != (self.gate_ohm is None):
            missing = "fet_gate_drain_nC" if self.gate_ohm else "gate_ohm"
            raise InputError("this key is missing. Give both fet_gate_drain_nC and gate_ohm.", key=missing)
        if self.gate_ohm is None:
            self.refuse(("fet_plateau_V",), "applies only with fet_gate_drain_nC and gate_ohm")
        if not (rows := sorted(self.fet_ohm_by_gate_V or [])):
            self.refuse(("fet_ohm_factor",), "applies only to fet_ohm_by_gate_V")
        elif len(rows) < 2 or any(low[0] == high[0] or low[1] < high[1] for low, high in pairwise(rows)):
            raise InputError(
                "give two or more pairs of [volts, ohms], in which the resistance falls as the voltage "
                "rises. For one value, use fet_ohm.",
                key="fet_ohm_by_gate_V",
            )
