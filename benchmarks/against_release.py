"""PWM, and scenarios of the first release, against that release. Each side is a process of its own.

git worktree add ../first 62a7309
python benchmarks/against_release.py ../first
"""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pairs
import workload

# Reads a scenario on each line, and answers with the CPU time of its whole run, and the time in its solver.
SERVER = """
import json, sys, time, twin
for line in sys.stdin:
    scenario = twin.Scenario(**json.loads(line))
    started_s = time.process_time()
    solve_s = twin.run(scenario).summary["solve_s"]
    print(time.process_time() - started_s, solve_s, flush=True)
"""
DRILL = {
    "pack": {"cell": "Chen2020", "series": 3, "parallel": 8, "soc": 0.9},
    "protection": {"part": "DH03AE", "sense_ohm": 0.001},
}
EXAMPLES = ("ebike-commute", "drill-stall", "saw-overheat", "inrush", "shelf", "unbalanced-charge")


class Side:
    def __init__(self, folder):
        self.process = subprocess.Popen(
            [sys.executable, "-c", SERVER],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def timer(self, tables, solver_only=False):
        def time_s():
            print(json.dumps(tables), file=self.process.stdin, flush=True)
            return float(self.process.stdout.readline().split()[solver_only])

        return time_s


def main(release):
    ours, theirs = Side(Path(__file__).parents[1]), Side(Path(release).resolve())
    with tempfile.TemporaryDirectory() as folder:
        wave = Path(folder) / "wave.csv"
        wave.write_text("time_s,current_A\n0,60\n0.000045,0\n0.00005,0\n")
        played = DRILL | {"step": [{"profile": str(wave), "discharge": "positive", "repeat": 20_000}]}
        chopped = DRILL | {
            "protection": DRILL["protection"] | {"sense_filter_s": 0.001},
            "step": [{"current_A": 60, "pwm": {"frequency_Hz": 20_000, "duty": 0.9}, "duration_s": 1}],
        }
        print("A second of 20 kHz:", pairs.compare(ours.timer(chopped), theirs.timer(played)), flush=True)
        print("In the solver alone:", pairs.compare(ours.timer(chopped, True), theirs.timer(played, True)))
        tables = workload.scenario(folder).model_dump(exclude_unset=True)
        print("The 1 Hz workload:", pairs.compare(ours.timer(tables), theirs.timer(tables), 9), flush=True)
    for name in EXAMPLES:
        tables = tomllib.loads((Path(release) / "examples" / f"{name}.toml").read_text("utf-8"))
        print(f"{name}:", pairs.compare(ours.timer(tables), theirs.timer(tables)), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
