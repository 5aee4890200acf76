"""Measurements made with plain PyBaMM, so that the truth behind them is known."""

import numpy as np
import pandas as pd
import pybamm
import pytest

CHEN_SURFACE_M2 = 0.00531


@pytest.fixture(scope="session")
def measure(tmp_path_factory):
    """Gives a function that writes Chen2020's SPM, with changes, on a discharge to 2.6 V and a rest."""
    folder = tmp_path_factory.mktemp("measurements")

    def write(name, current_A, cooling_W_per_K=0.1, **changes):
        values = pybamm.ParameterValues("Chen2020")
        values.update({"Total heat transfer coefficient [W.m-2.K-1]": cooling_W_per_K / CHEN_SURFACE_M2})
        values.update(changes)
        model = pybamm.lithium_ion.SPM(
            {"thermal": "lumped", "heat of mixing": "true", "contact resistance": "true"}
        )
        steps = ["Rest for 1 second", f"Discharge at {current_A} A until 2.6 V", "Rest for 10 minutes"]
        experiment = pybamm.Experiment(steps, period=f"{20 / current_A} seconds")
        solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-9)
        simulation = pybamm.Simulation(model, parameter_values=values, experiment=experiment, solver=solver)
        solution = simulation.solve(initial_soc=0.95, calc_esoh=False)
        edges = np.r_[0, np.abs(np.diff(solution["Current [A]"].entries)) > 0.01]
        columns = {
            "time_s": solution.t + 1e-3 * np.cumsum(edges),
            "current_A": -solution["Current [A]"].entries,
            "voltage_V": solution["Voltage [V]"].entries,
            "temperature_degC": solution["Volume-averaged cell temperature [C]"].entries,
        }
        pd.DataFrame(columns).to_csv(folder / name, index=False, float_format="%.6f")
        return folder / name

    return write


@pytest.fixture(scope="session")
def stock(measure):
    return measure("stock.csv", 5)
