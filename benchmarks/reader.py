"""The log reader against pandas.read_csv, and its growth from one to ten million rows.

python benchmarks/reader.py

Times are CPU seconds, the best of five. Memory is the peak that a fresh process gains by reading.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from twin.logs.log import read_log

MILLION = 1_000_000
# The columns beside the current, and how pandas writes and reads the file.
FORMS = {
    "time and current": (lambda s, V: {"time_s": s}, {}),
    "with a voltage": (lambda s, V: {"time_s": s, "voltage_V": V}, {}),
    "decimal commas": (lambda s, V: {"time_s": s, "voltage_V": V}, {"sep": ";", "decimal": ","}),
    "epoch times": (lambda s, V: {"time_s": s + 1.7e9, "voltage_V": V}, {}),
    "dates": (lambda s, V: {"date": np.rint(s * 1e3 + 1.7e12).astype("M8[ms]"), "voltage_V": V}, {}),
    "with a counter": (lambda s, V: {"time": s, "voltage_V": V, "mAh": (s * 12.5 / 3.6).round()}, {}),
    "13 cells": (lambda s, V: {"time_s": s} | {f"cell{n}_V": (V / 13).round(3) for n in range(1, 14)}, {}),
}


def write(path, form, millions):
    columns, options = FORMS[form]
    random = np.random.default_rng(1)
    for block in range(millions):
        time_s = (block * MILLION + np.arange(MILLION)) / 100
        current_A = random.uniform(0, 25, MILLION).round(3)
        frame = pd.DataFrame(columns(time_s, (50 - 0.1 * current_A).round(3)) | {"current_A": current_A})
        frame.to_csv(path, index=False, header=not block, mode="a" if block else "w", **options)


def cpu_s(action):
    start = time.process_time()
    action()
    return time.process_time() - start


def peak_MB():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(path, form):
    need = ("current", "cells") if form == "13 cells" else ("current",)
    before_MB = peak_MB()
    read_log(path, need=need)
    gained_MB = peak_MB() - before_MB
    # In turns, so that other work on the machine weighs on both alike.
    # Both turn dates into times.
    options = FORMS[form][1] | ({"parse_dates": ["date"]} if form == "dates" else {})
    actions = (lambda: read_log(path, need=need), lambda: pd.read_csv(path, **options))
    return *np.min([[cpu_s(action) for action in actions] for _ in range(5)], axis=0), gained_MB


def main():
    print(f"{'file':<18}{'rows':>6}{'reader s':>10}{'pandas s':>10}{'ratio':>7}{'MB':>7}")
    results = {}
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for case in [*((form, 1) for form in FORMS), ("with a voltage", 5), ("with a voltage", 10)]:
            form, millions = case
            pool.submit(write, path, form, millions).result()
            ours_s, pandas_s, MB = results[case] = pool.submit(measure, path, form).result()
            print(
                f"{form:<18}{millions:>5}M{ours_s:>10.2f}{pandas_s:>10.2f}{ours_s / pandas_s:>7.1f}{MB:>7.0f}"
            )
    for millions in (1, 5):
        ours, theirs, memory = np.divide(results["with a voltage", 10], results["with a voltage", millions])
        print(
            f"From {millions}M to 10M rows: time × {ours:.1f} (pandas × {theirs:.1f}), memory × {memory:.1f}"
        )


if __name__ == "__main__":
    main()
