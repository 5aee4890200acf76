"""Define what a fit may change, and how far."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from twin.cell.parameters import activated, correct_open_circuit, scaled, scaled_when_empty
from twin.cell.quiet import pybamm
from twin.constants import ROOM_K

ENERGY = "added_activation_J_per_mol"
OPEN_CIRCUIT, FIXTURE = "open-circuit curve", "fixture"
_ADDED = (ENERGY, "parameters", OPEN_CIRCUIT, FIXTURE)
# Reactions and transport in a cell speed up with warmth, and by no more than this.
MOST_ACTIVATION_J_PER_MOL = 1.2e5


@dataclass(frozen=True)
class Knob:
    """The optimiser turns a knob in units of `spread`, from 0, which leaves the base as it is."""

    name: str
    table: str  # of a cell file. Its setting is added in `_ADDED` tables, and is otherwise a factor
    pattern: str  # PyBaMM's names for it; every material of a blend moves alike
    low: float
    high: float
    spread: float  # how far cells commonly differ

    def setting(self, turn: float) -> float:
        return float(self.spread * turn if self.table in _ADDED else self.spread**turn)

    def turn(self, setting: float) -> float:
        return setting / self.spread if self.table in _ADDED else math.log(setting, self.spread)

    def parameters(self, values: Any) -> list[str]:
        return [name for name in values if re.fullmatch(rf"(\w+ary: )?{self.pattern}( \[.*\])?", name)]


_RATES = {
    "negative kinetics": "Negative electrode exchange-current density",
    "positive kinetics": "Positive electrode exchange-current density",
    "negative diffusivity": "Negative particle diffusivity",
    "positive diffusivity": "Positive particle diffusivity",
    "electrolyte diffusivity": "Electrolyte diffusivity",
    "electrolyte conductivity": "Electrolyte conductivity",
}

AREA = Knob("electrode area", "scale", "Electrode width", 0.4, 2.5, 1.3)
NEGATIVE = Knob("negative capacity", "scale", "Maximum concentration in negative electrode", 0.7, 1.5, 1.15)
LITHIUM = Knob("lithium inventory", "scale", r"Initial concentration in \w+ electrode", 0.7, 1.3, 1.1)
BALANCE = (AREA, NEGATIVE, LITHIUM)
# In volts at 1C, so that it suits a cell of any size. Its true lower limit is a resistance of zero.
CONTACT = Knob("contact resistance", "parameters", "Contact resistance", -math.inf, 1.0, 0.05)
KERNEL_KNOBS = (
    *BALANCE,
    CONTACT,
    *(
        Knob(name, "scale", pattern, *((0.2, 5, 2) if "electrolyte" in name else (1 / 30, 30, 3)))
        for name, pattern in _RATES.items()
    ),
    *(
        Knob(f"{name} when empty", "scale_when_empty", _RATES[name], 1e-3, 1e3, 3)
        for name in ("negative kinetics", "negative diffusivity")
    ),
    Knob("thermodynamic factor", "scale", "Thermodynamic factor", 0.25, 4, 1.25),
    *(Knob(f"activation of {name}", ENERGY, pattern, -6e4, 6e4, 1.5e4) for name, pattern in _RATES.items()),
)
HEAT_CAPACITY = Knob("heat capacity", "thermal", "", 0.4, 2.5, 1.3)
COOLING = Knob("cooling", "rig", "", 0.1, 10, 4)
KNOBS = (*KERNEL_KNOBS, HEAT_CAPACITY, COOLING)


def correction_knobs(points: int) -> list[Knob]:
    return [Knob(f"{OPEN_CIRCUIT} {k}", OPEN_CIRCUIT, "", -0.15, 0.15, 0.02) for k in range(points)]


def fixture_knobs(count: int, capacity_Ah: float) -> list[Knob]:
    return [
        Knob(f"{FIXTURE} {k}", FIXTURE, "", -1 / capacity_Ah, 1 / capacity_Ah, 0.1 / capacity_Ah)
        for k in range(count)
    ]


def activation_J_per_mol(values: Any, name: str) -> float:
    """Return the activation energy that a parameter has between 0 and 25 °C, in a half-full cell."""
    function = values[name]
    if not callable(function):
        return 0.0
    if "exchange-current" in name:
        arguments = [1000.0, 15000.0, 30000.0]
    else:
        arguments = [1000.0 if name.startswith("Electrolyte") else 0.5]
    cold_K = ROOM_K - 25
    cold, warm = (function(*map(pybamm.Scalar, (*arguments, at_K))) for at_K in (cold_K, ROOM_K))
    ratio = float(values.evaluate(pybamm.Scalar(1) * warm / cold))
    return float(pybamm.constants.R.value * math.log(ratio) / (1 / cold_K - 1 / ROOM_K))


def with_knobs(values: Any, capacity_Ah: float, stoichiometries: Sequence[float]) -> Any:
    """Return a copy in which each of KERNEL_KNOBS, and the correction at each stoichiometry, is an input."""
    values = values.copy()
    added_V = [pybamm.InputParameter(knob.name) for knob in correction_knobs(len(stoichiometries))]
    correct_open_circuit(values, stoichiometries, added_V)
    for knob in KERNEL_KNOBS:
        setting = pybamm.InputParameter(knob.name)
        for name in knob.parameters(values):
            if knob is CONTACT:
                values[name] = values[name] + setting / capacity_Ah
            elif knob.table == ENERGY:
                values[name] = activated(name, values[name], setting)
            else:
                values[name] = (scaled if knob.table == "scale" else scaled_when_empty)(values[name], setting)
    return values
