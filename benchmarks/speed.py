"""The speed and memory figures of docs/performance.md. Each is a ratio, measured side by side.

    python benchmarks/speed.py [loop] [dfn] [cells] [cycles] [rest] [start] [--liionpack PYTHON]

Run it on an idle machine. Without names it measures everything, which takes about ten minutes.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import workload

import twin

BIKE = {
    "pack": {"cell": "lg-m50", "series": 13, "parallel": 4, "soc": 0.95},
    "protection": {"part": "HTL60413AAA", "sense_ohm": 0.003},
}


def solve_s(scenario, repeats=5):
    """The best of a few runs, after one that loads or compiles the cell."""
    summaries = [twin.run(scenario).summary for _ in range(repeats + 1)]
    assert summaries[0]["status"] == "finished"
    return min(summary["solve_s"] for summary in summaries[1:])


def wall_s(action, repeats=5):
    times_s = []
    for _ in range(repeats + 1):
        started_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s[1:])


def against_pybamm(folder, model, target, repeats, seconds):
    scenario = workload.scenario(folder, model)
    assert twin.run(scenario).summary["trips"] == []
    # On both sides of the long loop, so that a busy moment cannot hit only ours.
    before_s = solve_s(scenario, repeats)
    solver, theirs_s = workload.pybamm_step_loop(model, seconds)
    ours_s = min(before_s, solve_s(scenario, repeats))
    print(f"{model}: {ours_s:.4f} s; PyBaMM step loop ({solver}) {theirs_s:.1f} s", end="")
    print(f": {theirs_s / ours_s:.0f} times faster (target {target})")


def loop(folder):
    against_pybamm(folder, "SPMe", 500, 20, workload.SECONDS)


def dfn(folder):
    """PyBaMM steps through the first tenth, and its time is scaled up."""
    against_pybamm(folder, "DFN", 20, 2, workload.SECONDS // 10)


def liionpack(folder, python):
    script = Path(__file__).with_name("with_liionpack.py")
    printed = subprocess.run([python, script], capture_output=True, text=True, check=True).stdout
    theirs_s, ours_s = float(printed.split()[-1]), solve_s(workload.scenario(folder))
    print(f"SPMe: {ours_s:.4f} s; liionpack {theirs_s:.1f} s: {theirs_s / ours_s:.0f} times faster")


def cells(folder):
    few_s, many_s = (solve_s(workload.scenario(folder, parallel=parallel)) for parallel in (4, 40))
    print(
        f"Unequal cells: 13S4P {few_s:.3f} s, 13S40P {many_s:.3f} s: {many_s / few_s:.1f} times (at most 11)"
    )
    one_s, forty_s = (
        solve_s(workload.scenario(folder, parallel=parallel).changed({"pack.override": None}))
        for parallel in (1, 40)
    )
    print(f"Identical cells: 13S1P {one_s:.4f} s, 13S40P {forty_s:.4f} s: {forty_s / one_s:.2f} times")


def cycles(_):
    """Each in a process of its own, whose peak memory is then its own."""
    measured = []
    for count in (10, 100):
        command = [sys.executable, __file__, "--cycle", str(count)]
        measured.append([float(word) for word in subprocess.check_output(command).split()])
    (ten_s, _), (hundred_s, peak_MB) = measured
    print(f"Full cycles: 10 in {ten_s:.2f} s, 100 in {hundred_s:.2f} s", end="")
    print(f": {hundred_s / ten_s:.1f} times (at most 11), in {peak_MB:.0f} MB (under 500)")


def cycle(count):
    scenario = twin.Scenario.load("ebike-commute", {"cycles": count})
    twin.run("ebike-commute")
    taken_s = min(twin.run(scenario).summary["solve_s"] for _ in range(max(1, 30 // count)))
    # Linux only. getrusage would report the parent's peak, which a child inherits.
    peak_kB = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(taken_s, int(peak_kB) / 1000)


def rest(_):
    ride = twin.Scenario(**BIKE, step=[{"profile": "commute", "repeat": 3, "duration_s": 3600}])
    shelf_s, ride_s = solve_s("shelf"), solve_s(ride)
    print(
        f"90 days on a shelf {shelf_s:.3f} s, an hour's ride {ride_s:.3f} s: {shelf_s / ride_s:.2f} (under 1)"
    )


def start(folder):
    def command_s(*command):
        return wall_s(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))

    script = Path(sys.executable).with_name("twin")
    import_s = command_s(sys.executable, "-c", "import pybamm, matplotlib.pyplot")
    run_s, help_s = command_s(script, "run", "ebike-commute"), command_s(script, "--help")
    print(f"Importing PyBaMM and pyplot {import_s:.2f} s")
    print(f"twin run ebike-commute {run_s:.2f} s: {run_s / import_s:.1f} times (at most 4)")
    print(f"twin --help {help_s:.2f} s: {help_s / import_s:.2f} times (under 0.5)")


def main():
    measures = {measure.__name__: measure for measure in (loop, dfn, cells, cycles, rest, start)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--liionpack", metavar="PYTHON", help="an interpreter that has liionpack")
    parser.add_argument("--cycle", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(measures):
        parser.error(f"cannot measure {', '.join(unknown)}. Choose from: {', '.join(measures)}")
    if arguments.cycle:
        cycle(arguments.cycle)
        return
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names or ([] if arguments.liionpack else measures):
            measures[name](folder)
        if arguments.liionpack:
            liionpack(folder, arguments.liionpack)


if __name__ == "__main__":
    main()
