"""A PyBaMM model's equations as scalar CasADi functions."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from twin.cell.export import Export
from twin.cell.model import discretise, new_model, observed, outputs_and_heat, phases, with_uniform_start
from twin.cell.tables import without_tables
from twin.kernel.equations import Equations
from twin.kernel.kernel import RestState

# Points across the cell, where PyBaMM has 20 in each layer; the particles keep its mesh. For SPMe this costs
# about 1 mV at a sustained 2C. In a DFN the reaction crowds together at high rates, and needs every point.
_MESH = {"SPM": {}, "SPMe": {"x_n": 14, "x_s": 3, "x_p": 12}, "DFN": {"x_s": 8}}


def export_equations(
    model_name: str, options: dict[str, Any], values: Any, free: Sequence[str] = ()
) -> tuple[Equations, RestState]:
    """`free` names the `pybamm.InputParameter`s in `values`. They stay inputs of the kernel."""
    model = new_model(model_name, options)
    materials = len(phases(model))
    built = discretise(model, with_uniform_start(without_tables(values), phases(model)), _MESH[model_name])
    export = Export(built, observed(model), materials, free)
    export.expand()

    x, z = ca.SX.sym("x", export.differential), ca.SX.sym("z", export.algebraic)
    drive, inputs = ca.SX.sym("drive", 2), ca.SX.sym("free", len(free))
    # PyBaMM measures potentials from their initial values. Fixing those frees the equations from the start.
    halfway = [0.5] * materials
    rhs, algebraic, _, _, *variables = export(x, z, drive, halfway, inputs)
    outputs, heat = outputs_and_heat(variables, values)

    # Counters such as "Discharge capacity" feed nothing.
    live = np.flatnonzero(ca.which_depends(ca.vertcat(rhs, algebraic, outputs), x, 1, False)).tolist()
    arguments = [ca.vertcat(x[live], z), drive, inputs]
    equations = Equations(
        residual=ca.Function("residual", arguments, [ca.cse(ca.vertcat(rhs[live], algebraic))]),
        outputs=ca.Function("outputs", arguments, [ca.cse(outputs)]),
        heat=ca.Function("heat", arguments, [ca.cse(heat)]),
        differential=len(live),
        volts_per_unit=_volts_per_unit(built)[export.differential :].tolist(),
        free=tuple(free),
    )
    return equations, export.rest_state(live)


def _volts_per_unit(built: Any) -> Any:
    scales = np.zeros(built.len_rhs_and_alg)
    for variable, slices in built.y_slices.items():
        if variable.name.endswith("[V]"):
            scales[slices[0]] = 1.0
    return scales
