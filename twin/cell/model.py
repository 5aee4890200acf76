"""PyBaMM's models, set up as both back ends need them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

from twin.cell.quiet import pybamm

# PyBaMM's defaults move between releases, so each option that matters is stated.
_OPTIONS = {
    "thermal": "isothermal",  # the pack's thermal network supplies the temperature
    "calculate heat source for isothermal models": "true",
    "heat of mixing": "true",  # over a third of a cell's heat at 1C
    "voltage as a state": "false",
}

CURRENT_INPUT = "current_A"
TEMPERATURE_INPUT = "temperature_K"


@dataclass(frozen=True)
class Phase:
    """One active material of one electrode, and PyBaMM's names for it."""

    electrode: str
    rank: str  # "primary" or "secondary" in a blend, otherwise empty

    def parameter(self, name: str) -> str:
        return f"{self.rank.capitalize()}: {name}" if self.rank else name

    @property
    def initial_concentration(self) -> str:
        return self.parameter(f"Initial concentration in {self.electrode} electrode [mol.m-3]")

    @property
    def maximum_concentration(self) -> str:
        return self.parameter(f"Maximum concentration in {self.electrode} electrode [mol.m-3]")

    @property
    def potential(self) -> str:
        return f"X-averaged {self.electrode} electrode {self._infix}open-circuit potential [V]"

    @property
    def surface(self) -> str:
        return f"{self.electrode.capitalize()} {self._infix}particle surface stoichiometry"

    @property
    def _infix(self) -> str:
        return f"{self.rank} " if self.rank else ""

    def symbols(self, model: Any) -> Any:
        """PyBaMM's symbolic parameters of this material."""
        domain = model.param.n if self.electrode == "negative" else model.param.p
        return domain.sec if self.rank == "secondary" else domain.prim


def new_model(name: str, options: dict[str, Any]) -> Any:
    model = getattr(pybamm.lithium_ion, name)(options | _OPTIONS)
    # The voltage cut-offs would fire before the IC's levels, and then step in silence.
    model.events = []
    return model


def phases(model: Any) -> list[Phase]:
    return [
        Phase(electrode, rank)
        for electrode in ("negative", "positive")
        for rank in (
            ("primary", "secondary") if getattr(model.options, electrode)["particle phases"] == "2" else ("",)
        )
    ]


def observed(model: Any) -> list[str]:
    """The variables that `outputs_and_heat` takes."""
    # An additive such as silicon may fill or empty without ending the model.
    surfaces = [phase.surface for phase in phases(model) if phase.rank != "secondary"]
    return [
        "Voltage [V]",
        "Negative electrode surface potential difference at separator interface [V]",
        "Total heating [W]",
        "Electrolyte concentration [mol.m-3]",
        *surfaces,
    ]


def outputs_and_heat(variables: Sequence[Any], values: Any) -> tuple[Any, Any]:
    """As CasADi symbols: the rows from VOLTAGE_V, ANODE_V and ELECTROLYTE to SURFACE_MAX; and the heat."""
    voltage, anode, heat, electrolyte, *surfaces = variables
    share = ca.mmin(electrolyte) / values["Initial concentration in electrolyte [mol.m-3]"]
    surface = ca.vertcat(*surfaces)
    return ca.vertcat(voltage, anode, share, ca.mmin(surface), ca.mmax(surface)), heat


def stoichiometry_inputs(count: int) -> list[str]:
    return [f"stoichiometry_{k}" for k in range(count)]


def with_uniform_start(values: Any, materials: list[Phase]) -> Any:
    """A copy in which current, temperature and each material's starting stoichiometry are inputs."""
    values = values.copy()
    values["Current function [A]"] = pybamm.InputParameter(CURRENT_INPUT)
    values["Ambient temperature [K]"] = pybamm.InputParameter(TEMPERATURE_INPUT)
    for material, name in zip(materials, stoichiometry_inputs(len(materials)), strict=True):
        full = pybamm.Parameter(material.maximum_concentration)
        values[material.initial_concentration] = pybamm.InputParameter(name) * full
    return values


def discretise(model: Any, values: Any, mesh: dict[str, int]) -> Any:
    simulation = pybamm.Simulation(model, parameter_values=values, var_pts=model.default_var_pts | mesh)
    simulation.build()
    return simulation.built_model
