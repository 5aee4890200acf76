"""One `connect` and `advance` on 13 cells, against one step of 13 PyBaMM simulations.

python benchmarks/stepping.py
"""

import tempfile
import time

import pairs
import workload

import twin

STEPS = 100


def main():
    with tempfile.TemporaryDirectory() as folder:
        scenario = workload.scenario(folder).changed({"step": None})

    def ours():
        sim = twin.Simulation(scenario)
        sim.advance(1)
        currents_A, started_s = workload.cell_currents_A()[:STEPS].tolist(), time.process_time()
        for current_A in currents_A:
            sim.connect(current_A=current_A)
            sim.advance(1)
        return (time.process_time() - started_s) / STEPS

    def theirs():
        return workload.step_loop_s("SPMe", "DiffsolSolver", workload.SERIES, STEPS) / STEPS

    print(pairs.compare(ours, theirs))


if __name__ == "__main__":
    main()
