"""One `connect` and `advance` on 13 cells, against one step of 13 PyBaMM simulations.

python benchmarks/stepping.py
"""

import tempfile
import time
from functools import partial

import pairs
import workload

import twin

STEPS = 100


def main():
    with tempfile.TemporaryDirectory() as folder:
        scenario = workload.scenario(folder).changed({"step": None})

    def ours(step_s):
        sim = twin.Simulation(scenario)
        sim.advance(1)
        currents_A, started_s = workload.cell_currents_A()[:STEPS].tolist(), time.process_time()
        for current_A in currents_A:
            sim.connect(current_A=current_A)
            sim.advance(step_s)
        return (time.process_time() - started_s) / STEPS

    def theirs(step_s):
        return workload.step_loop_s("SPMe", "DiffsolSolver", workload.SERIES, STEPS, step_s) / STEPS

    for step_s in (0.1, 1.0):
        print(f"Steps of {step_s:g} s:", pairs.compare(partial(ours, step_s), partial(theirs, step_s)))


if __name__ == "__main__":
    main()
