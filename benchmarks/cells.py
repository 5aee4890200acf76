"""The ECM against SPMe, what a double layer costs, and the time of a fit. See docs/performance.md.

    python benchmarks/cells.py [models] [layer] [fit]

Times are CPU time. A ratio is the median over pairs that run in turn. `fit` needs $TWIN_DATA.
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import workload

import twin

PAIRS = 9


def cpu_s(action):
    started_s = time.process_time()
    action()
    return time.process_time() - started_s


def report(title, first, second):
    for scenario in (first, second):  # loads or compiles the cell
        assert twin.run(scenario).summary["status"] == "finished"
    pairs = [[cpu_s(lambda s=s: twin.run(s)) for s in (first, second)] for _ in range(PAIRS)]
    first_s, second_s = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    print(f"{title}: {first_s:.3f} s and {second_s:.3f} s, {ratio:.2f} times")


def models(folder):
    scenarios = {
        "13 unequal cells": workload.scenario(folder),
        "13S4P, every cell different": workload.scenario(folder, parallel=4),
        "ebike-commute": twin.Scenario.load("ebike-commute"),
    }
    for title, scenario in scenarios.items():
        both = [scenario.changed({"pack.cell": "lg-m50", "pack.model": model}) for model in ("SPMe", "ECM")]
        report(f"{title}, SPMe against the ECM", *both)


def layer(folder):
    bare = Path(folder) / "bare.toml"
    bare.write_text('base = "molicel-p45b"\ndouble_layer_s = 0')
    scenarios = {
        "13 unequal cells": workload.scenario(folder).changed({"pack.cell": "molicel-p45b"}),
        **{name: twin.Scenario.load(name) for name in ("saw-overheat", "drill-stall")},
    }
    for title, scenario in scenarios.items():
        report(
            f"{title}, with and without the double layer",
            scenario,
            scenario.changed({"pack.cell": str(bare)}),
        )


def fit(folder):
    data = Path(os.environ.get("TWIN_DATA", "data"))
    files = [file for file in sorted(data.glob("lg-hg2/*.csv")) if "US06" not in file.name]
    taken_s = cpu_s(lambda: twin.fit(files, Path(folder) / "hg2.toml", model="ECM"))
    print(f"The ECM fit of the HG2's {len(files)} files: {taken_s:.0f} s")


if __name__ == "__main__":
    measures = {measure.__name__: measure for measure in (models, layer, fit)}
    if unknown := set(sys.argv[1:]) - set(measures):
        sys.exit(f"cannot measure {', '.join(unknown)}. Choose from: {', '.join(measures)}")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or measures:
            measures[name](folder)
