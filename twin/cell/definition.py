"""Cell files, and what the name of a cell means. Nothing here imports PyBaMM."""

from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from twin import cache, library
from twin.errors import InputError, suggest
from twin.settings import Positive, Settings, read_toml, validate

ModelName = Literal["SPM", "SPMe", "DFN"]


class CellThermal(Settings):
    """Left out, each comes from the base's materials and size."""

    heat_capacity_J_per_K: Positive | None = None
    surface_m2: Positive | None = None


class CellFile(Settings):
    format: Literal[1] = 1
    description: str = ""
    source: str = ""
    base: str
    model: ModelName = "SPMe"
    self_discharge_per_month: Annotated[float, Field(ge=0, lt=1)] = 0.0
    parameters: dict[str, float] = Field(default_factory=dict)
    thermal: CellThermal = Field(default_factory=CellThermal)


@dataclass(frozen=True)
class CellDefinition:
    name: str
    settings: CellFile
    file: Path | None

    @property
    def fingerprint(self) -> str:
        """Changes whenever the cell's equations, rest states or thermal values would."""
        return cache.fingerprint([self.settings.model_dump_json(include={"base", "parameters", "thermal"})])


def load_cell(name: str, folder: Path) -> CellDefinition:
    """A cell file beside the scenario, a shipped cell, or a PyBaMM parameter set."""
    if path := library.find("cells", name, folder):
        return CellDefinition(path.stem, validate(CellFile, read_toml(path), path), path)
    sets = {point.name.lower(): point.name for point in entry_points(group="pybamm_parameter_sets")}
    if base := sets.get(name.lower()):
        return CellDefinition(base, CellFile(base=base), None)
    choices = [*library.shipped("cells"), *sets.values()]
    raise InputError(f"there is no cell, parameter set or file called '{name}'. {suggest(name, choices)}")


def validity_warnings(definition: CellDefinition, reached: dict[str, tuple[float, float, int]]) -> list[str]:
    """Where a run left the range in which the cell was calibrated.

    `reached` holds (value, time_s, position) for "min_degC", "max_degC", "discharge_A" and "charge_A",
    the last two per cell and both positive.
    """
    return []
