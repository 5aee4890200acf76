"""Prints the seconds that liionpack takes for the workload, set-up excluded.

It needs an environment of its own:

    python -m venv liion && liion/bin/pip install liionpack==0.4.0 pybamm==24.11.2 casadi==3.6.7 'pandas<2.3'
    python benchmarks/speed.py --liionpack liion/bin/python
"""

import time

import numpy as np
import workload  # first, to turn PyBaMM's telemetry off

# isort: split
import liionpack
import pybamm


def solve_s(seconds):
    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_stoichiometries(float(workload.SOC.mean()))
    cycle = np.column_stack([np.arange(seconds + 1), workload.cell_currents_A()[: seconds + 1]])
    started_s = time.perf_counter()
    output = liionpack.solve(
        netlist=liionpack.setup_circuit(Np=1, Ns=workload.SERIES, I=1.0),
        sim_func=liionpack.thermal_simulation,
        parameter_values=values,
        experiment=pybamm.Experiment([pybamm.step.current(cycle)], period="1 second"),
        # Its cells are made unequal by their cooling, the input that its thermal model offers.
        inputs={"Total heat transfer coefficient [W.m-2.K-1]": 10 * workload.CAPACITY_FACTOR},
    )
    assert len(output["Time [s]"]) >= seconds
    return time.perf_counter() - started_s


if __name__ == "__main__":
    solve_s(2)
    set_up_s = solve_s(2)
    print(solve_s(workload.SECONDS) - set_up_s)
