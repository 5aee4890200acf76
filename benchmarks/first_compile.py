"""The first compile of the P45B's DFN, against another copy of packtwin such as an earlier release.

python benchmarks/first_compile.py OTHER_FOLDER [PAIRS]

Each side runs in a fresh process with an empty cache. Time is CPU seconds and memory is the peak resident
size, both of the whole process. The figures are medians of PAIRS alternating pairs, 3 unless given.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

COMPILE = """
import resource, sys, time
from pathlib import Path
from twin.cell.cell import prepare_cell
from twin.cell.definition import load_cell

assert Path(sys.modules["twin"].__file__).is_relative_to(Path.cwd()), "this folder holds no packtwin"
assert prepare_cell(load_cell("molicel-p45b", Path()), "DFN").backend == "compiled"
unit_bytes = 1 if sys.platform == "darwin" else 1024
print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6)
"""


def measure(folder):
    with tempfile.TemporaryDirectory() as cache:
        settings = {"PYTHONPATH": str(folder), "TWIN_CACHE": cache, "PYBAMM_DISABLE_TELEMETRY": "true"}
        printed = subprocess.check_output(
            [sys.executable, "-c", COMPILE], cwd=folder, env=os.environ | settings, text=True
        )
    return [float(word) for word in printed.split()]


def main(other, pairs="3"):
    folders = Path(other).resolve(), Path(__file__).resolve().parents[1]
    theirs, ours = np.median([[measure(folder) for folder in folders] for _ in range(int(pairs))], axis=0)
    print(f"{'':<10}{'CPU s':>8}{'MB':>8}")
    print(f"{'the other':<10}{theirs[0]:>8.1f}{theirs[1]:>8.0f}")
    print(f"{'this one':<10}{ours[0]:>8.1f}{ours[1]:>8.0f}")
    print(f"{'ratio':<10}{ours[0] / theirs[0]:>8.2f}{ours[1] / theirs[1]:>8.2f}")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
