"""A Monte Carlo study of the shared workload against PyBaMM's step loop, and two workers against one.

python benchmarks/study.py [SAMPLES] [SECONDS]

Times are wall seconds, with the results saved and the workers' start included. The step loop runs the
first SECONDS of the workload, all 1,800 by default. Both are scaled up if they are cut short.
"""

import sys
import tempfile
import time

import workload

import twin

SAMPLES = 1000


def timed_study(scenario, samples, workers):
    with tempfile.TemporaryDirectory() as out:
        started_s = time.perf_counter()
        study = twin.montecarlo(scenario, samples=samples, seed=1, workers=workers, out=out)
        elapsed_s = time.perf_counter() - started_s
    assert study.summary["runs"]["finished"] == samples
    return study.table, elapsed_s


def main(samples=SAMPLES, seconds=workload.SECONDS):
    with tempfile.TemporaryDirectory() as folder:
        scenario = workload.scenario(folder)
        twin.run(scenario)  # compiles, if the cache is cold
        one, one_s = timed_study(scenario, samples, 1)
        two, two_s = timed_study(scenario, samples, 2)
    assert one.equals(two)
    solver, loop_s = workload.pybamm_step_loop(seconds=seconds)
    print(f"One worker: {one_s:.1f} s for {samples:,} samples, {1e3 * one_s / samples:.0f} ms each")
    print(f"Two workers: {two_s:.1f} s, {one_s / two_s:.2f} times as fast, and the same rows")
    print(f"PyBaMM's step loop with {solver}: {loop_s:.1f} s for one sample")
    print(
        f"{SAMPLES:,} samples on one worker take as long as {one_s * SAMPLES / samples / loop_s:.2f} of those"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
