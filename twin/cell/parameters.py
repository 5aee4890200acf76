"""From a cell's definition to PyBaMM's parameter values."""

from dataclasses import dataclass
from typing import Any

from twin.cell.definition import CellDefinition
from twin.cell.model import new_model
from twin.cell.quiet import pybamm


@dataclass(frozen=True)
class CellParameters:
    values: Any  # pybamm.ParameterValues
    options: dict[str, Any]  # the model options that the values were made for
    heat_capacity_J_per_K: float
    surface_m2: float
    notes: tuple[str, ...]  # what had to be assumed; shown as warnings of a run


def cell_parameters(definition: CellDefinition) -> CellParameters:
    settings = definition.settings
    values = pybamm.ParameterValues(settings.base)
    values.update(settings.parameters)
    symbols = new_model("SPM", {}).param
    heat_capacity = values.evaluate(symbols.rho_c_p_eff(pybamm.Scalar(298.15)) * symbols.V_cell)
    return CellParameters(
        values,
        {},
        settings.thermal.heat_capacity_J_per_K or float(heat_capacity),
        settings.thermal.surface_m2 or values["Cell cooling surface area [m2]"],
        (),
    )
