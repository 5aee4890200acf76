"""A turn-off through a gate resistor, against ngspice's MOSFET model: `python -m benchmarks.turn_off`."""

from itertools import product

import numpy as np

from tests.pack.mosfet import FITTED, LEFT_OUT, in_ngspice, in_the_twin

GATES_OHM = (30, 100, 300, 600, 1000, 2000, 3000, 6000, 10_000, 30_000)
SHORTS = ((0.03, 1.0), (0.01, 0.3), (0.02, 3.0))  # Ω and µH

if __name__ == "__main__":
    for name, fet in (FITTED | LEFT_OUT).items():
        cases = [(fet, gate_ohm, *short) for gate_ohm, short in product(GATES_OHM, SHORTS)]
        energy, peak = np.array([np.divide(in_the_twin(*case), in_ngspice(*case)) - 1 for case in cases]).T
        print(
            f"{name}{' (left out of the fit)' * (name in LEFT_OUT)}: "
            f"energy {energy.min():+.0%} to {energy.max():+.0%}, peak {peak.min():+.0%} to "
            f"{peak.max():+.0%}, {(abs(peak) > 0.1).sum()} of {len(cases)} peaks over 10 %"
        )
