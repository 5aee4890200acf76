"""A short circuit that a real MOSFET model turns off through a gate resistor: in ngspice, and in the twin.

The models are ngspice's VDMOS. Their charges and voltages are like those of common protection FETs, and their
thresholds and gains are assumed.
"""

import math
from typing import NamedTuple

from scipy.integrate import quad
from scipy.optimize import brentq

import twin
from tests.pack import spice

ON_OHM, GATE_V = 0.002, 10.5
_STEEPNESS = 0.5  # VDMOS's `a`, for how the gate-drain capacitance falls with the voltage


class Mosfet(NamedTuple):
    breakdown_V: float
    threshold_V: float
    gain_A_per_V2: float
    gate_source_nF: float
    gate_drain_nC: float
    least_gate_drain_pF: float
    test_A: float  # at which a datasheet would draw its gate charge

    @property
    def plateau_V(self):
        return self.threshold_V + math.sqrt(2 * self.test_A / self.gain_A_per_V2)

    def model(self):
        """The largest gate-drain capacitance is the one that gives Q_gd at half the breakdown voltage."""
        least_F = self.least_gate_drain_pF * 1e-12

        def excess_nC(most_F):
            span_F = (most_F - least_F) / (1 + math.pi / 2)

            def capacitance_nF(volts):
                return 1e9 * (
                    most_F - span_F + span_F * (math.tanh if volts > 0 else math.atan)(_STEEPNESS * volts)
                )

            return quad(capacitance_nF, 3 - self.breakdown_V / 2, 3)[0] - self.gate_drain_nC

        return (
            f".model power VDMOS(Vto={self.threshold_V} Kp={self.gain_A_per_V2} Rd=1m Rs=0.3m Rg=1 "
            f"Cgs={self.gate_source_nF}n Cgdmin={least_F} Cgdmax={brentq(excess_nC, least_F, 1e-7)} "
            f"a={_STEEPNESS} Cjo=1n Bv={self.breakdown_V} Ibv=1m Nbv=1 Rb=1m Is=1p)"
        )


# The twin's curve of current was fitted to these.
FITTED = {
    "60 V, logic level": Mosfet(60, 1.9, 240, 3.3, 6.7, 15, 28),
    "100 V, large": Mosfet(100, 3.0, 400, 12, 34, 80, 100),
    "100 V, older": Mosfet(100, 3.0, 170, 9.4, 43, 250, 75),
}
LEFT_OUT = {
    "80 V": Mosfet(80, 2.7, 200, 3.8, 8.6, 17, 19),
    "40 V": Mosfet(40, 2.0, 300, 5.0, 15, 100, 50),
}


def in_ngspice(fet, gate_ohm, short_ohm, short_uH, count=1):
    """The energy and the peak voltage of the turn-off."""
    loop_ohm = short_ohm + 4 * spice.LINK_OHM + spice.SENSE_OHM + ON_OHM / count
    plateau_s = count * fet.gate_drain_nC * 1e-9 * gate_ohm / fet.plateau_V
    off_s = 12e-6 * short_uH / loop_ohm + 14 * plateau_s
    end_s = off_s + 14 * plateau_s + 3e-5
    fets = "\n".join(f"M{n} drain gate 0 power" for n in range(count))
    netlist = f"""
Vcells plus 0 {5 * spice.CELL_V}
Rloop plus wire {loop_ohm}
Lwire wire lead {short_uH}u
Racross wire lead 100
Vdrain lead drain 0
{fets}
Vdriver driver 0 PWL(0 0 1n {GATE_V} {off_s} {GATE_V} {off_s + 1e-8} 0)
Rgate driver gate {gate_ohm}
.ic v(gate)={GATE_V}
{fet.model()}"""
    waves = spice.solve(netlist, end_s, end_s / 10_000, current_A="i(Vdrain)", drain_V="v(drain)")
    waves = waves[waves.time_s > off_s]
    waves = waves[waves.drain_V > 1.5 * waves.drain_V.iloc[0]]  # from when it leaves full conduction
    return spice.integral(waves, waves.current_A * waves.drain_V), waves.drain_V.max()


def in_the_twin(fet, gate_ohm, short_ohm, short_uH, count=1):
    keys = {"fet_ohm": ON_OHM, "fet_count": count, "fet_breakdown_V": fet.breakdown_V, "gate_ohm": gate_ohm}
    keys |= {"fet_gate_drain_nC": fet.gate_drain_nC, "fet_plateau_V": fet.plateau_V}
    short = {"kind": "external_short", "resistance_ohm": short_ohm, "wiring_uH": short_uH}
    scenario = spice.scenario({"rest": True, "duration_s": 0.005}, protection=keys, fault=[short])
    turn_off = twin.run(scenario).summary["turn_off"]
    return turn_off["energy_J"], turn_off["peak_V"]
