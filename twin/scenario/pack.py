"""The [pack] and [thermal] tables."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from twin.errors import InputError
from twin.scenario.in_memory import KEEP_IN_MEMORY, InMemory, named_in_memory
from twin.scenario.limits import MOST_CELLS, MOST_PARALLEL, MOST_SERIES
from twin.scenario.settings import Settings

Backend = Literal["compiled", "pybamm"]
ModelName = Literal["ECM", "SPM", "SPMe", "DFN"]
_MODEL_NAMES = {name.lower(): name for name in get_args(ModelName)}
ModelInAnyCase = Annotated[ModelName, BeforeValidator(lambda name: _MODEL_NAMES.get(str(name).lower(), name))]

STARTING_CHARGE = ("soc", "cell_voltage_V", "start_from")

Soc = Annotated[float, Field(ge=0, le=1)]
CellVoltage = Annotated[float, Field(ge=0, le=6)]
Celsius = Annotated[float, Field(ge=-60, le=100)]
Position = Annotated[int, Field(ge=1)]
CapacityFactor = Annotated[float, Field(ge=0.01, le=100)]
# A cell has only so much resistance that can be taken away.
ResistanceFactor = Annotated[float, Field(ge=0.7, le=100)]
LinkOhm = Annotated[float, Field(ge=0, le=100)]
Conductance = Annotated[float, Field(ge=0, le=1e4)]
HeatCapacity = Annotated[float, Field(ge=1e-3, le=1e9)]


def _named_result(given: Any) -> Any:
    """Turn a Result into an InMemory that holds only the last row of its trace."""
    if type(given).__name__ != "Result":
        return given
    end = type(given)(given.events, given.trace.tail(1), dict(given.summary))
    return InMemory.of(end, f"<result of {given.summary.get('name')}>")


EarlierResult = Annotated[str, Field(min_length=1), KEEP_IN_MEMORY, BeforeValidator(_named_result)]


class Override(Settings):
    position: Position
    """The position of the group that differs, counted from 1 at the negative end."""
    branch: Position | None = None
    """One cell of that group, counted from 1. Default: all its cells."""
    capacity_factor: CapacityFactor | None = None
    """Replaces `pack.capacity_factor` for these cells."""
    resistance_factor: ResistanceFactor | None = None
    """Replaces `pack.resistance_factor` for these cells."""
    soc: Soc | None = None
    """Replaces the starting charge of these cells."""
    link_ohm: LinkOhm | None = None
    """Replaces `pack.link_ohm` for this group."""


class PackSettings(Settings):
    cell: Annotated[str, KEEP_IN_MEMORY, BeforeValidator(named_in_memory)]
    """A [cell](cells.md) from the library, a PyBaMM parameter set, or a cell or BPX file."""
    model: ModelInAnyCase | None = None
    """`ECM`, `SPM`, `SPMe` or `DFN`, if the cell has it. Default: the cell's, [or the DFN](abuse.md)."""
    backend: Backend = "compiled"
    """`pybamm` uses PyBaMM's own solver and mesh, which is very slow, to check a short run."""
    step_every_sample: bool = False
    """Turns off the [strides](model.md#dense-profiles) that make a dense profile fast, to check them."""
    series: Annotated[int, Field(ge=1, le=MOST_SERIES)]
    """The number of groups in series."""
    parallel: Annotated[int, Field(ge=1, le=MOST_PARALLEL)] = 1
    """The number of cells in parallel in each group."""
    soc: Soc | list[Soc] | None = None
    """The starting SOC: one value, or a list with one for each group. Default: 1."""
    cell_voltage_V: CellVoltage | list[CellVoltage] | None = None
    """In place of `soc`: the voltage at rest, which may lie outside the rated window, down to 0 V."""
    start_from: EarlierResult | None = None
    """In place of `soc`: a saved result to [continue from](python.md#continuing-from-a-result)."""
    wear_from: EarlierResult | None = None
    """A [point of a life](life.md#starting-from-a-point) that gives the pack its wear and imbalance."""
    capacity_factor: CapacityFactor = 1.0
    """Scales the electrode area, so a smaller cell also has more resistance."""
    resistance_factor: ResistanceFactor = 1.0
    """1.3 adds 0.3 of the cell's 10 s resistance at 1C, 50 % and 25 °C, with its heat. At least 0.7."""
    link_ohm: LinkOhm = 0.0
    """The resistance of each [link](board.md#links), the weld or busbar between two groups."""
    max_discharge_A: Annotated[float, Field(gt=0, le=1e5)] | None = None
    """One cell's continuous rating, drawn on the protection map. Default: a datasheet cell's."""
    inductance_uH: Annotated[float, Field(ge=0, le=1e3)] = 0.0
    """The [inductance](fets.md#turn-off) of the cells and their links."""
    override: list[Override] = Field(default_factory=list)
    """Groups or single cells that differ from the rest."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.series * self.parallel > MOST_CELLS:
            raise InputError(f"a pack may have {MOST_CELLS:,} cells at most. Use fewer.", key="parallel")
        starts = [key for key in STARTING_CHARGE if getattr(self, key) is not None]
        if len(starts) > 1:
            raise InputError(f"{starts[1]} also sets the starting charge. Keep one.", key=starts[0])
        if self.start_from and self.wear_from:
            raise InputError("start_from brings its own wear. Keep one of the two.", key="wear_from")
        self.check_one_for_each(self.soc, "soc")
        self.check_one_for_each(self.cell_voltage_V, "cell_voltage_V")
        if self.series == 1:
            self.refuse(("link_ohm",), "applies only between groups, and this pack has only one")
        seen = set()
        for number, override in enumerate(self.override, start=1):
            table = f"override.{number}"
            self.check_place(override.position, override.branch, table)
            if override.branch and override.link_ohm is not None:
                problem = "a link belongs to a whole group. Give it in an override without branch."
                raise InputError(problem, key=f"{table}.link_ohm")
            if (override.position, override.branch) in seen:
                raise InputError("an earlier override is for the same cells. Merge the two.", key=table)
            seen.add((override.position, override.branch))
        return self

    @property
    def gives_charge(self) -> bool:
        given = [self.soc, self.cell_voltage_V, *(override.soc for override in self.override)]
        return any(value is not None for value in given)

    def check_one_for_each(self, values: float | list[float] | None, key: str) -> None:
        if isinstance(values, list) and len(values) != self.series:
            problem = f"{len(values)} values for {self.series} groups. Give one number, or one for each."
            raise InputError(problem, key=key)

    def check_place(
        self, position: int | None, branch: int | None, table: str, key: str = "position"
    ) -> None:
        for name, given, count in ((key, position, self.series), ("branch", branch, self.parallel)):
            if given is not None and given > count:
                problem = f"a {self.series}S{self.parallel}P pack has no {name} {given}. Give 1 to {count}."
                raise InputError(problem, key=f"{table}.{name}")


class ThermalSettings(Settings):
    """The defaults suit a shrink-wrapped pack in still air. None stands for one that depends on the pack."""

    ambient_degC: Celsius = 25.0
    """The air's temperature, in which the pack was also stored. Default: the first step's, or 25."""
    initial_degC: Celsius | None = None
    """The pack's temperature at the start. Default: the ambient."""
    isothermal: bool = False
    """Holds every cell, and a thermistor on one, at the ambient, while the FETs still warm up."""
    cooling_W_per_m2K: Conductance = 10.0
    """From the enclosure to the air, by convection and radiation together."""
    enclosure_m2: Annotated[float, Field(gt=0, le=100)] | None = None
    """The enclosure's surface. Default: one cell's surface × cells^⅔."""
    enclosure_J_per_K: HeatCapacity | None = None
    """The enclosure's heat capacity. Default: 5 % of the cells'."""
    cell_to_enclosure_W_per_K: Conductance | None = None
    """The conductance from each cell to the enclosure. Default: 60 W/m²K × `enclosure_m2` / cells."""
    end_factor: Annotated[float, Field(gt=0, le=100)] = 1.5
    """Multiplies the conductance to the enclosure for the first and the last group."""
    cell_to_cell_W_per_K: Conductance = 0.1
    """The conductance from a cell to each neighbour."""
    fet_J_per_K: HeatCapacity = 10.0
    """The heat capacity of both FETs with their copper."""
    fet_to_enclosure_W_per_K: Conductance = 0.15
    """The conductance from both FETs to the enclosure."""
    ntc_position: Position | None = None
    """The thermistor is on the first cell of the group at this position. Default: the middle."""
    ntc_at: Literal["fets"] | None = None
    """In place of `ntc_position`: `fets` puts the thermistor on the FETs' copper."""
    ntc_lag_s: Annotated[float, Field(ge=0, le=1e5)] = 10.0
    """The time constant with which the thermistor follows its cell."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ntc_at:
            self.refuse(("ntc_position",), "contradicts ntc_at, which also places the thermistor")
        if self.isothermal and self.initial_degC not in (None, self.ambient_degC):
            problem = "an isothermal pack stays at ambient_degC. Remove initial_degC, or isothermal."
            raise InputError(problem, key="initial_degC")
        return self
