"""Set up any cell model as both back ends take it: driven by inputs, with the same outputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

from twin.cell import ecm
from twin.cell import model as electrochemical
from twin.cell.model import CURRENT_INPUT, TEMPERATURE_INPUT, stoichiometry_inputs
from twin.cell.quiet import pybamm

ECM_TABLES = "tables"  # the ECM's one option
DOUBLE_LAYER = "Double-layer time constant [s]"


@dataclass(frozen=True)
class Driven:
    model: Any
    values: Any  # in which current, temperature and each material's starting stoichiometry are inputs
    materials: int
    observed: list[str]  # the variables that `outputs_and_heat` takes
    followers: list[str]  # fast states that a Rosenbrock step would be slow to follow

    def outputs_and_heat(self, variables: Sequence[Any]) -> tuple[Any, Any]:
        """Return CasADi symbols for the rows VOLTAGE_V and ANODE_V to SURFACE_MAX, and for the heat."""
        if self.model.name == "ECM":
            voltage, heat, filling = variables
            return ca.vertcat(voltage, ca.DM.nan(), 1, filling, filling), heat
        voltage, anode, heat, electrolyte, *surfaces = variables
        share = ca.mmin(electrolyte) / self.values["Initial concentration in electrolyte [mol.m-3]"]
        surface = ca.vertcat(*surfaces)
        return ca.vertcat(voltage, anode, share, ca.mmin(surface), ca.mmax(surface)), heat

    def discretised(self, mesh: dict[str, int]) -> Any:
        if self.model.name != "ECM":
            return electrochemical.discretise(self.model, self.values, mesh)
        built = self.values.process_model(self.model, inplace=False)
        return pybamm.Discretisation().process_model(built)


def driven(name: str, options: dict[str, Any], values: Any) -> Driven:
    if name == "ECM":
        model = ecm.ecm_model(options[ECM_TABLES])
        inputs = {
            "Current function [A]": CURRENT_INPUT,
            "Ambient temperature [K]": TEMPERATURE_INPUT,
            ecm.INITIAL_SOC: stoichiometry_inputs(1)[0],
        }
        values = values.copy()
        values.update({parameter: pybamm.InputParameter(name) for parameter, name in inputs.items()})
        return Driven(model, values, 1, ["Voltage [V]", "Total heating [W]", ecm.FILLING], [])

    model = electrochemical.new_model(name, options)
    materials, observed = electrochemical.phases(model), electrochemical.observed(model)
    followers = _add_double_layer(model, observed) if DOUBLE_LAYER in values else []
    values = electrochemical.with_uniform_start(values, materials)
    return Driven(model, values, len(materials), observed, followers)


def _add_double_layer(model: Any, observed: list[str]) -> list[str]:
    """Let the reactions' overpotential η build up with a lag: dv/dt = (η − v) / τ.

    PyBaMM's own double layer would add a stiff state at every point of the mesh.
    """
    variables, (voltage, _, heat, *_) = model.variables, observed
    layer_V = pybamm.Variable("Double-layer overpotential [V]")
    pending_V = variables["X-averaged reaction overpotential [V]"] - layer_V
    model.rhs[layer_V] = pending_V / pybamm.Parameter(DOUBLE_LAYER)
    model.initial_conditions[layer_V] = pybamm.Scalar(0)
    observed[0], observed[2] = "Voltage behind the double layer [V]", "Heating behind the double layer [W]"
    variables[layer_V.name] = layer_V
    variables[observed[0]] = variables[voltage] - pending_V
    variables[observed[2]] = variables[heat] + variables["Current [A]"] * pending_V
    return [layer_V.name]
