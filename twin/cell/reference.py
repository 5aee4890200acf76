"""Run PyBaMM's own solver on its default mesh as a second back end, behind the same two kernels.

It is thousands of times slower. It runs models that do not compile, and checks those that do.
"""

import ctypes
import functools
from typing import Any

import casadi as ca
import numpy as np

from twin.arrays import Floats
from twin.cell import model as names
from twin.cell.driven import Driven
from twin.cell.export import Export
from twin.cell.quiet import pybamm
from twin.kernel.kernel import Kernel
from twin.kernel.layout import KERNEL, LANES, Slot

_INSTANT_S = 1e-7
# The change of current, in C, from which slopes are taken.
_NUDGE_C = 1e-3
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_OUTPUT_ROWS = [Slot.VOLTAGE_V, Slot.ANODE_V, Slot.ELECTROLYTE, Slot.SURFACE_MIN, Slot.SURFACE_MAX]


class ReferenceKernel(Kernel):
    def __init__(self, model_name: str, options: dict[str, Any], values: Any) -> None:
        cell = Driven(model_name, options, values)
        values = cell.values
        ramp = pybamm.InputParameter
        values["Current function [A]"] = ramp(names.CURRENT_INPUT) + ramp("A_per_s") * pybamm.t
        values["Ambient temperature [K]"] = ramp(names.TEMPERATURE_INPUT) + ramp("K_per_s") * pybamm.t
        self._model = cell.discretised({})
        self._solver = pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-8, options={"max_num_steps": 20000})
        self._fixed = dict.fromkeys(names.stoichiometry_inputs(cell.materials), 0.5)
        self._nudge_A = _NUDGE_C * values["Nominal cell capacity [A.h]"]
        self._failure: BaseException | None = None
        # Cells that are alike are solved once.
        self._lane = functools.lru_cache(maxsize=64)(self._solve_with_slope)

        export = Export(self._model, cell.observed, cell.materials, ["A_per_s", "K_per_s"])
        self.rest_state = export.rest_state(range(export.differential))
        y, drive = ca.MX.sym("y", len(self.rest_state.empty)), ca.MX.sym("drive", 2)
        x, z = ca.vertsplit(y, [0, export.differential, y.size1()])
        variables = export(x, z, drive, list(self._fixed.values()), [0, 0])[4:]
        self._observe = ca.Function("observe", [y, drive], list(cell.outputs_and_heat(variables)))
        self._callbacks = [KERNEL(functools.partial(self._run, timed)) for timed in (True, False)]
        self.step, self.settle = (ctypes.cast(each, ctypes.c_void_p).value or 0 for each in self._callbacks)

    def check(self) -> None:
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _run(self, timed: bool, *arguments: int) -> None:
        size, blocks = len(self.rest_state.empty), arguments[-1]
        state, new_state, slope, io = (
            np.ctypeslib.as_array(
                ctypes.cast(pointer, ctypes.POINTER(ctypes.c_double)), (blocks, rows, LANES)
            ).transpose(0, 2, 1)
            for pointer, rows in zip(arguments, (size, size, size, int(Slot.PARAMETERS)), strict=False)
        )
        io[..., Slot.ERROR] = np.nan
        try:
            for cell in zip(*np.nonzero(io[..., Slot.END_K]), strict=True) if self._failure is None else ():
                rows = io[cell]
                start_A, end_A, start_K, end_K, step_s = rows[: Slot.STEP_S + 1]
                drive = (start_A, end_A, start_K, end_K, step_s) if timed else (end_A, end_A, end_K, end_K, 0)
                new_state[cell], slope[cell], outputs, ohm, heat_W = self._lane(state[cell].tobytes(), *drive)
                rows[_OUTPUT_ROWS], rows[Slot.RESISTANCE_OHM], rows[Slot.ERROR] = outputs, ohm, 0
                if timed:
                    rows[Slot.HEAT_W] = heat_W
        except pybamm.SolverError:
            pass  # the NaN in ERROR makes the pack try a shorter step
        except BaseException as error:  # Ctrl-C too: nothing can be raised through compiled code
            self._failure = error

    def _solve_with_slope(
        self, state: bytes, start_A: float, end_A: float, start_K: float, end_K: float, step_s: float
    ) -> tuple[Floats, Floats, Floats, float, float]:
        y = np.frombuffer(state).copy()
        new_y, outputs, heat_W = self._solve(y, (start_A, start_K), (end_A, end_K), step_s)
        nudged = (end_A + self._nudge_A, end_K)
        other_y, other, _ = self._solve(y, (start_A, start_K) if step_s else nudged, nudged, step_s)
        slope, ohm = (other_y - new_y) / self._nudge_A, (outputs[0] - other[0]) / self._nudge_A
        return new_y, slope, outputs, ohm, heat_W

    def _solve(
        self, y: Floats, start: tuple[float, float], end: tuple[float, float], step_s: float
    ) -> tuple[Floats, Floats, float]:
        step_s = max(step_s, _INSTANT_S)
        rates = np.subtract(end, start) / step_s
        keys = (names.CURRENT_INPUT, names.TEMPERATURE_INPUT, "A_per_s", "K_per_s")
        inputs = self._fixed | dict(zip(keys, (*start, *rates), strict=True))
        times_s = np.array([0, *((_GAUSS_POINTS + 1) / 2), 1]) * step_s
        before = pybamm.Solution(np.zeros(1), y[:, None], self._model, inputs)
        solution = self._solver.step(before, self._model, step_s, inputs=inputs, t_interp=times_s, save=False)
        states = np.array(solution.all_ys[-1])
        if states.shape[1] != len(times_s):
            raise pybamm.SolverError("the solver stopped early")
        outputs, heats_W = self._observe(states, np.array(start)[:, None] + np.outer(rates, times_s))
        mean_W = float(np.array(heats_W)[0, 1:-1] @ _GAUSS_WEIGHTS / 2)
        return states[:, -1], np.array(outputs)[:, -1], mean_W
