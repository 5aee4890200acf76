"""Hold what the compiler needs to know of a cell's model."""

from dataclasses import dataclass

import casadi as ca


@dataclass(frozen=True)
class Equations:
    """Hold functions of (state, [current_A, temperature_K], free inputs). Differential states come first."""

    residual: ca.Function
    outputs: ca.Function  # voltage, anode potential, electrolyte, lowest and highest surface stoichiometry
    heat: ca.Function
    differential: int
    volts_per_unit: list[float]  # of each algebraic state; 0 for those that are not potentials
    free: tuple[str, ...]
    followers: tuple[int, ...]  # states that follow a target, are linear in themselves, and feed only outputs

    @property
    def size(self) -> int:
        return self.differential + len(self.volts_per_unit)

    def symbols(self) -> tuple[ca.SX, ca.SX]:
        """Return new symbols for the state, and for the current and the temperature."""
        return ca.SX.sym("y", self.size), ca.SX.sym("drive", 2)
