"""Compile PyBaMM's equations, for the default back end."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from twin.cell.driven import driven
from twin.cell.export import Export
from twin.cell.tables import without_tables
from twin.kernel import exponential, rosenbrock
from twin.kernel.codegen import compile_functions
from twin.kernel.kernel import CompiledKernel, RestState
from twin.kernel.rosenbrock import Equations

# Points across the cell, where PyBaMM has 20 in each layer; the particles keep its mesh. For SPMe this costs
# about 1 mV at a sustained 2C. In a DFN the reaction crowds together at high rates, and needs every point.
_MESH = {"ECM": {}, "SPM": {}, "SPMe": {"x_n": 14, "x_s": 3, "x_p": 12}, "DFN": {"x_s": 8}}


def compile_cell(
    model: str, options: dict[str, Any], values: Any, free: Sequence[str] = ()
) -> CompiledKernel:
    """Compile a model. Each lane reads the inputs named in `free` from Slot.PARAMETERS on.

    Raises NotCompilableError for a model that only PyBaMM's own solver can run.
    """
    equations, rest_state = _export_equations(model, options, values, free)
    step = (exponential if model == "ECM" else rosenbrock).step_function(equations)
    settle = rosenbrock.settle_function(equations)
    object_code, scratch_rows = compile_functions([step, settle])
    halfway = rest_state.at(np.full((rest_state.per_stoichiometry.shape[1], 1), 0.5))
    linear = model != "ECM" and not free and rosenbrock.is_linear(equations, settle, halfway)
    return CompiledKernel(object_code, rest_state, scratch_rows, len(free), linear)


def _export_equations(
    model_name: str, options: dict[str, Any], values: Any, free: Sequence[str]
) -> tuple[Equations, RestState]:
    cell = driven(model_name, options, without_tables(values))
    built, materials = cell.discretised(_MESH[model_name]), cell.materials
    export = Export(built, cell.observed, materials, free)
    export.expand()

    x, z = ca.SX.sym("x", export.differential), ca.SX.sym("z", export.algebraic)
    drive, inputs = ca.SX.sym("drive", 2), ca.SX.sym("free", len(free))
    # PyBaMM measures potentials from their initial values. Fixing those frees the equations from the start.
    halfway = [0.5] * materials
    rhs, algebraic, _, _, *variables = export(x, z, drive, halfway, inputs)
    outputs, heat = cell.outputs_and_heat(variables)

    # Counters such as "Discharge capacity" feed nothing.
    live = np.flatnonzero(ca.which_depends(ca.vertcat(rhs, algebraic, outputs), x, 1, False)).tolist()
    arguments = [ca.vertcat(x[live], z), drive, inputs]
    followers = [rows[0].start for state, rows in built.y_slices.items() if state.name in cell.followers]
    is_potential = np.zeros(built.len_rhs_and_alg)
    for state, rows in built.y_slices.items():
        is_potential[rows[0]] = state.name.endswith("[V]")
    equations = Equations(
        residual=ca.Function("residual", arguments, [ca.cse(ca.vertcat(rhs[live], algebraic))]),
        outputs=ca.Function("outputs", arguments, [ca.cse(outputs)]),
        heat=ca.Function("heat", arguments, [ca.cse(heat)]),
        differential=len(live),
        volts_per_unit=is_potential[export.differential :].tolist(),
        free=tuple(free),
        followers=tuple(map(live.index, followers)),
    )
    return equations, export.rest_state(live)
