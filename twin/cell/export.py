"""See a built PyBaMM model through CasADi."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from twin.cell.model import CURRENT_INPUT, TEMPERATURE_INPUT, stoichiometry_inputs
from twin.constants import ROOM_K
from twin.kernel.kernel import RestState
from twin.kernel.layout import NotCompilableError

_KEYS = ("rhs", "algebraic", "x0", "z0")


class Export:
    """Export a model built from `with_uniform_start` values. `free` names any further input parameters."""

    def __init__(self, built: Any, variables: Sequence[str], materials: int, free: Sequence[str]) -> None:
        self._names = [CURRENT_INPUT, TEMPERATURE_INPUT, *stoichiometry_inputs(materials), *free]
        used = {parameter.name for parameter in built.input_parameters}
        self._used = [k for k, name in enumerate(self._names) if name in used]
        exported = built.export_casadi_objects(list(variables), [self._names[k] for k in self._used])
        self._function = ca.Function(
            "model",
            [exported[key] for key in ("t", "x", "z", "inputs")],
            [ca.MX(part) for part in (*(exported[key] for key in _KEYS), *exported["variables"].values())],
        )
        self.differential, self.algebraic = exported["x"].size1(), exported["z"].size1()
        self._materials, self._free = materials, len(free)

    def expand(self) -> None:
        """Turn it into scalar operations, so that it can be called with SX symbols."""
        try:
            self._function = self._function.expand()
        except RuntimeError:
            raise NotCompilableError("it holds a table of several variables, or a nested solve") from None

    def __call__(self, x: Any, z: Any, drive: Any, uniform: Any, free: Any) -> tuple[Any, ...]:
        """Return the right-hand side, algebraic residual, initial x and z, and then the variables."""
        return tuple(self._function(0, x, z, ca.vertcat(drive, uniform, free)[self._used]))

    def at_rest(self) -> ca.Function:
        """Return the variables as a function of (stoichiometries, temperature_K, free), with no current."""
        uniform, temperature, free = (ca.MX.sym("in", size) for size in (self._materials, 1, self._free))
        drive = ca.vertcat(0, temperature)
        x0, z0 = self(0, 0, drive, uniform, free)[2:4]
        return ca.Function(
            "at_rest", [uniform, temperature, free], [ca.vertcat(*self(x0, z0, drive, uniform, free)[4:])]
        )

    def rest_state(self, kept: Sequence[int]) -> RestState:
        """Return the rest state of the `kept` differential states. Being scaled, they ignore free inputs."""

        def start(uniform: Any) -> Any:
            x0, z0 = self(0, 0, [0, ROOM_K], uniform, ca.DM.ones(self._free))[2:4]
            return np.array(x0).ravel()[list(kept)], np.array(z0).ravel()

        halfway = np.full(self._materials, 0.5)
        x0, z0 = start(halfway)
        slopes = np.transpose([4 * (start(halfway + unit / 4)[0] - x0) for unit in np.eye(self._materials)])
        empty = np.concatenate([x0 - slopes.sum(axis=1) / 2, np.nan_to_num(z0)])
        return RestState(empty, np.pad(slopes, ((0, self.algebraic), (0, 0))))
