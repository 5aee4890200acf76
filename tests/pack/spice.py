"""A 5S board as an ngspice netlist, and the same board as a scenario. Node 0 is the bottom of the stack.

The cells are so large that each is a fixed voltage, and the links between them are the stack's resistance.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import twin

CELL_V, LINK_OHM, SENSE_OHM, FET_OHM, DIODE_V = 3.7, 0.0115, 0.0017, 0.0042, 0.7
# HTL6035AAA's datasheet: the level on VCS, and the delay.
TRIPS = {
    "overcurrent_1": (0.05, 1.0),
    "overcurrent_2": (0.1, 0.1),
    "short_circuit": (0.2, 250e-6),
    "charge_overcurrent": (-0.1, 0.45),
}
ON, OFF = np.inf, 0.0  # a FET is given as the time at which it turns off


def scenario(*steps, pack_uH=0, cell_V=CELL_V, protection=None, **tables):
    cells = {"cell": "Chen2020", "series": 5, "parallel": 500, "capacity_factor": 100}
    board = {"part": "HTL6035AAA", "sense_ohm": SENSE_OHM, "fet_ohm": FET_OHM, "fet_tempco_per_K": 0}
    return twin.Scenario(
        pack=cells | {"cell_voltage_V": cell_V, "link_ohm": LINK_OHM, "inductance_uH": pack_uH},
        protection=board | (protection or {}),
        thermal={"isothermal": True},
        step=list(steps),
        **tables,
    )


def terminals(port):
    """The load's two nodes, and the charger's."""
    return {
        "common": ("plus minus", "plus minus"),
        "split_negative": ("plus middle", "plus minus"),
        "split_positive": ("plus middle", "cplus middle"),
    }[port]


def coil(name, nodes, uH):
    """The resistor is too large to matter, but gives the solver a voltage once the current has stopped."""
    return f"L{name} {nodes} {uH}u\nRacross{name} {nodes} 1k" if uH else f"Vno{name} {nodes} 0"


def fet(name, source, drain, off_s, breakdown_V):
    """A channel, a body diode and an avalanche, each with a sharp knee. `V<name>` measures its current.

    The diode conducts only while the channel is off: so sharp a knee would bypass it, as no real diode does.
    """
    gate = "1" if off_s == ON else "0" if off_s == OFF else f"PWL(0 1 {off_s} 1 {off_s + 1e-9} 0)"
    across = f"v({name},{source})"
    return f"""
V{name} {drain} {name} 0
V{name}gate {name}gate 0 {gate}
C{name} {name} {source} 100p
B{name} {name} {source} I = {across} * (v({name}gate) / {FET_OHM} + 1e-11)
+ + 1e4 * (uramp({across} - {breakdown_V}) - (1 - v({name}gate)) * uramp(-{across} - {DIODE_V}))"""


def board(port="common", dfet=ON, cfet=ON, pack_uH=0, cell_V=CELL_V, breakdown_V=1e3, filter_s=0):
    """`Vpack` measures the discharge current, and `pin` is VCS."""
    source, drain = ("plus", "cplus") if port == "split_positive" else ("minus", "middle")
    return f"""
Vcells cells 0 {5 * cell_V}
Rlinks cells top {4 * LINK_OHM}
Vpack top lead 0
{coil("pack", "lead plus", pack_uH)}
Rsense shunt 0 {SENSE_OHM}
Rfilter shunt pin 1k
Cfilter pin 0 {filter_s / 1e3}
{fet("dfet", "shunt", "middle", dfet, breakdown_V)}
{fet("cfet", source, drain, cfet, breakdown_V)}
"""


def charger(port, current_A, voltage_V):
    """The capacitor helps the solver, and the resistor takes away its overshoot."""
    plus, minus = terminals(port)[1].split()
    return f"""
Bcharger {minus} {plus} I = min({current_A}, 1e4 * uramp({voltage_V} - v({plus},{minus})))
Ccharger {plus} {minus} 100p
Rcharger {plus} {minus} 1meg
"""


def solve(netlist, end_s, step_s, **probes):
    """The probes against `time_s`. Every capacitor and inductor starts empty, unless it has an IC."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "board.cir").write_text(
            f"board\n{netlist}\n.options method=gear reltol=1e-4 abstol=1e-7 itl4=200\n.control\n"
            f"set wr_singlescale\nset numdgt=12\ntran {step_s} {end_s} 0 {step_s} uic\n"
            f"wrdata out.txt {' '.join(probes.values())}\nquit\n.endc\n.end\n"
        )
        done = subprocess.run(
            ["ngspice", "-b", "board.cir"], cwd=folder, capture_output=True, text=True, timeout=15
        )
        assert Path(folder, "out.txt").exists(), done.stdout + done.stderr
        waves = pd.DataFrame(np.loadtxt(Path(folder, "out.txt")), columns=["time_s", *probes])
    assert waves.time_s.iloc[-1] > 0.999 * end_s, done.stdout + done.stderr
    return waves


def crossings_s(waves, column, level):
    time_s, over = waves.time_s.to_numpy(), waves[column].to_numpy() - level
    rows = np.flatnonzero(over[:-1] * over[1:] < 0)
    return time_s[rows] + (time_s[rows + 1] - time_s[rows]) * over[rows] / (over[rows] - over[rows + 1])


def integral(waves, values):
    return float(np.trapezoid(values, waves.time_s))
