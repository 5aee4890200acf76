"""What a fit may change, and how far."""

import math
import re
from dataclasses import dataclass
from typing import Any

from twin.cell.parameters import activated, scaled, scaled_when_empty
from twin.cell.quiet import pybamm

ENERGY = "added_activation_J_per_mol"
_ADDED = (ENERGY, "parameters")


@dataclass(frozen=True)
class Knob:
    """The optimiser turns it in units of `spread`, from 0, which leaves the base as it is."""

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
    *(Knob(f"activation of {name}", ENERGY, pattern, -2e4, 6e4, 1.5e4) for name, pattern in _RATES.items()),
)
HEAT_CAPACITY = Knob("heat capacity", "thermal", "", 0.4, 2.5, 1.3)
COOLING = Knob("cooling", "rig", "", 0.1, 10, 4)
KNOBS = (*KERNEL_KNOBS, HEAT_CAPACITY, COOLING)


def with_knobs(values: Any, capacity_Ah: float) -> Any:
    """A copy in which each of KERNEL_KNOBS is an input of its own name."""
    values = values.copy()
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
