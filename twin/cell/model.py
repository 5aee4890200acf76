"""Set up PyBaMM's electrochemical models as both back ends need them."""

from dataclasses import dataclass
from typing import Any

from twin.cell.quiet import pybamm

# PyBaMM's defaults move between releases, so each option that matters is stated.
_OPTIONS = {
    "thermal": "isothermal",  # the pack's thermal network supplies the temperature
    "calculate heat source for isothermal models": "true",
    "heat of mixing": "false",  # `_heat_of_mixing_W` takes its place
    "voltage as a state": "false",
}

HEAT = "Total heating with mixing [W]"
# Tables of potentials end in walls of hundreds of volts. No cell rests outside this range.
_POTENTIALS_V = (-2.0, 7.0)

CURRENT_INPUT = "current_A"
TEMPERATURE_INPUT = "temperature_K"


@dataclass(frozen=True)
class Phase:
    """Hold one active material of one electrode, and PyBaMM's names for it."""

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
        return f"X-averaged {self.electrode} electrode {self.infix}open-circuit potential [V]"

    @property
    def surface(self) -> str:
        return f"{self.electrode.capitalize()} {self.infix}particle surface stoichiometry"

    @property
    def infix(self) -> str:
        return f"{self.rank} " if self.rank else ""

    def symbols(self, model: Any) -> Any:
        """Return PyBaMM's symbolic parameters of this material."""
        domain = model.param.n if self.electrode == "negative" else model.param.p
        return domain.sec if self.rank == "secondary" else domain.prim


def new_model(name: str, options: dict[str, Any]) -> Any:
    model = getattr(pybamm.lithium_ion, name)(options | _OPTIONS)
    # The voltage cut-offs would fire before the IC's levels, and then step in silence.
    model.events = []
    mixing_W = sum(_heat_of_mixing_W(model, phase) for phase in phases(model))
    model.variables[HEAT] = model.variables["Total heating [W]"] + mixing_W
    return model


def _heat_of_mixing_W(model: Any, phase: Phase) -> Any:
    """Return the power that enters the particles' surfaces, less what their insides store.

    It is over a third of a cell's heat at 1C.
    PyBaMM integrates flux times the potential's gradient instead. The two agree while a particle is smooth.
    Behind a steep front its polynomial dips below empty, where the potential is a wall, and that integral
    makes heat from nothing. This form is the rate of change of a stored energy, so it always balances.
    """
    symbols, variables, side = phase.symbols(model), model.variables, phase.electrode.capitalize()
    place = f"X-averaged {phase.electrode}" if model.x_average else side
    concentration = variables[f"{place} {phase.infix}particle concentration [mol.m-3]"]
    rate = variables[f"{side} {phase.infix}particle rhs [mol.m-3.s-1]"]
    filling = pybamm.minimum(pybamm.maximum(concentration / symbols.c_max, 0), 1)
    inside_V = symbols.U(filling, variables["Volume-averaged cell temperature [K]"])
    inside_V = pybamm.minimum(pybamm.maximum(inside_V, _POTENTIALS_V[0]), _POTENTIALS_V[1])
    surface_V = variables[f"{place} electrode {phase.infix}equilibrium open-circuit potential [V]"]
    unstored = pybamm.r_average(inside_V * rate) - surface_V * pybamm.r_average(rate)
    share = variables[f"{place} electrode {phase.infix}active material volume fraction"]
    W_per_m3 = model.param.F * share * unstored
    volume_m3 = model.param.A_cc * model.param.domain_params[phase.electrode].L
    return volume_m3 * pybamm.yz_average(W_per_m3 if model.x_average else pybamm.x_average(W_per_m3))


def phases(model: Any) -> list[Phase]:
    found = []
    for electrode in ("negative", "positive"):
        blended = getattr(model.options, electrode)["particle phases"] == "2"
        found += [Phase(electrode, rank) for rank in (("primary", "secondary") if blended else ("",))]
    return found


def stoichiometry_inputs(count: int) -> list[str]:
    return [f"stoichiometry_{k}" for k in range(count)]


def with_uniform_start(values: Any, materials: list[Phase]) -> Any:
    """Return a copy in which current, temperature and each material's starting stoichiometry are inputs."""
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
