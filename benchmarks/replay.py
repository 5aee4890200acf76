"""A million-row replay of 13 cells, against another checkout of packtwin.

python benchmarks/replay.py OTHER_CHECKOUT

Times are CPU seconds of twin.replay on a CSV file, in a warm process: medians of alternating pairs.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

ROWS, PAIRS = 1_000_000, 3
TIMED = """
import sys, time, twin
twin.replay(sys.argv[1] + "/short.csv", sys.argv[1] + "/board.toml")
start = time.process_time()
twin.replay(sys.argv[1] + "/long.csv", sys.argv[1] + "/board.toml")
print(time.process_time() - start)
"""


def write(folder, peak_A):
    """Over-current 1 is 50 A, so a higher peak wakes the IC at each crossing."""
    current_A = np.random.default_rng(1).uniform(0, peak_A, ROWS).round(3)
    cells = {f"cell{n}_V": (3.8 + 0.001 * n - 0.004 * current_A).round(3) for n in range(1, 14)}
    log = pd.DataFrame({"time_s": np.arange(ROWS) / 100, "current_A": current_A} | cells)
    log.to_csv(folder / "long.csv", index=False)
    log[:100].to_csv(folder / "short.csv", index=False)
    (folder / "board.toml").write_text('[protection]\npart = "HTL60413AAA"\nsense_ohm = 0.002\n')


def cpu_s(checkout, folder):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return float(
        subprocess.check_output([sys.executable, "-c", TIMED, folder], cwd=checkout, env=environment)
    )


if __name__ == "__main__":
    checkouts = Path(__file__).resolve().parents[1], Path(sys.argv[1]).resolve()
    for name, peak_A in (("quiet", 40), ("near the level", 50.5)):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), peak_A)
            pairs = [[cpu_s(checkout, folder) for checkout in checkouts] for _ in range(PAIRS)]
        here_s, other_s = map(statistics.median, zip(*pairs, strict=True))
        print(f"{name}: {here_s:.2f} s here, {other_s:.2f} s there")
