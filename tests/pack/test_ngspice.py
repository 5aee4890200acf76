"""The power path against ngspice. `pytest -rP` prints each difference."""

import shutil

import numpy as np
import pytest

import twin
from tests.pack import spice
from tests.pack.spice import OFF, ON, TRIPS, crossings_s, integral
from tests.packs import charger, happened, lasting
from twin.protection.pins import Pin

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

PORTS = ["common", "split_negative", "split_positive"]
TOLERANCES = {"current": 0.02, "voltage": 0.02, "energy": 0.05, "time": 0.02}
PROBES = {"current_A": "i(Vpack)", "pin_V": "v(pin)", "top_V": "v(top)"}


def agree(kind, ours, theirs, least=0.0):
    """As a share of ngspice's largest value, or of `least` where that is next to nothing."""
    difference = np.abs(np.subtract(ours, theirs)).max() / max(np.abs(theirs).max(), least)
    print(f"{kind}: {difference:.3%}")
    assert difference <= TOLERANCES[kind], (ours, theirs)


def agree_in_shape(kind, trace, column, waves, probe, edges_s=()):
    """At every row but those on an edge, where a nanosecond decides."""
    rows = trace[np.abs(trace.time_s.to_numpy()[:, None] - [0, *edges_s]).min(axis=1) > 1e-7]
    rows = rows[rows.time_s < trace.time_s.max()]
    agree(kind, rows[column].to_numpy(), np.interp(rows.time_s, waves.time_s, waves[probe]))


def delivered_Wh(summary):
    return summary["discharged_Wh"] - summary["charged_Wh"]


@pytest.mark.parametrize("port", PORTS)
@pytest.mark.parametrize(
    ("capacitance_uF", "wiring_ohm", "wiring_uH", "pack_uH"),
    [(2200, 0.033, 0, 0), (1500, 0.012, 2.7, 0), (820, 0.004, 3.3, 0.9), (1000, 0.02, 0, 1.3)],
)
def test_inrush(port, capacitance_uF, wiring_ohm, wiring_uH, pack_uH):
    plus, minus = spice.terminals(port)[0].split()
    load = f"""
Rwire {plus} a {wiring_ohm}
{spice.coil("wire", "a b", wiring_uH)}
Cload b {minus} {capacitance_uF}u
Rload b {minus} 13"""
    waves = spice.solve(spice.board(port, pack_uH=pack_uH) + load, 1.5e-3, 5e-7, **PROBES)
    wiring = {"capacitance_uF": capacitance_uF, "wiring_ohm": wiring_ohm, "wiring_uH": wiring_uH}
    result = twin.run(
        spice.scenario(
            lasting(1.5e-3, resistance_ohm=13, **wiring),
            pack_uH=pack_uH,
            protection={"port": port},
            output={"interval_s": 5e-6},
        )
    )
    margin = result.summary["margins"]["short_circuit"]
    assert not happened(result)
    agree_in_shape("current", result.trace, "current_A", waves, "current_A")
    agree("current", margin["closest"], waves.current_A.max())
    agree("energy", delivered_Wh(result.summary) * 3600, integral(waves, waves.current_A * waves.top_V))
    level_V, delay_s = TRIPS["short_circuit"]
    *rise_s, fall_s = crossings_s(waves[waves.time_s > 1e-7], "pin_V", level_V)
    agree("time", margin["delay_used"] * delay_s, fall_s - sum(rise_s))


@pytest.mark.parametrize("port", PORTS)
@pytest.mark.parametrize(
    ("short_ohm", "short_uH", "pack_uH", "filter_s", "beside"),
    [
        (0.013, 2.2, 0.47, 0, None),
        (0.047, 18, 0, 0, None),
        (0.004, 0, 1.1, 68e-6, None),
        (0.021, 3.9, 0.6, 22e-6, "resistor"),
        (0.021, 3.9, 0.6, 0, "capacitors"),
        (0.021, 3.9, 0, 0, "charger"),
        (0.021, 3.9, 0.6, 0, "charger"),
    ],
)
def test_a_short_through_wiring_and_its_turn_off(port, short_ohm, short_uH, pack_uH, filter_s, beside):
    plus, minus = spice.terminals(port)[0].split()
    start_s, end_s, breakdown_V = 4e-4, 1.2e-3, 43
    step, others = {
        None: ({}, ""),
        "resistor": ({"resistance_ohm": 1.9}, f"Rload {plus} {minus} 1.9"),
        "capacitors": (
            {"resistance_ohm": 47, "capacitance_uF": 330, "wiring_ohm": 0.11},
            f"Rwire {plus} b 0.11\nCload b {minus} 330u IC=18.43\nRload b {minus} 47",
        ),
        "charger": ({"charger": charger(3.3, 21)}, spice.charger(port, 3.3, 21)),
    }[beside]

    def solved(off_s):
        board = spice.board(port, off_s, pack_uH=pack_uH, breakdown_V=breakdown_V, filter_s=filter_s)
        short = f"""
Vgate gate 0 PWL(0 0 {start_s} 0 {start_s + 1e-9} 1)
Bshort {plus} a I = v({plus},a) * v(gate) / {short_ohm}
{spice.coil("short", f"a {minus}", short_uH)}
{others}"""
        probes = {"fet_A": "i(Vdfet)", "fet_V": "v(middle,shunt)"}
        return spice.solve(board + short, end_s, 2e-7, **PROBES, **probes)

    level_V, delay_s = TRIPS["short_circuit"]
    crossing_s = crossings_s(solved(ON), "pin_V", level_V)[0]
    before_s = 0.02  # the twin's capacitors start empty
    waves = solved(crossing_s + delay_s)
    short = {
        "kind": "external_short",
        "resistance_ohm": short_ohm,
        "wiring_uH": short_uH,
        "at_s": before_s + start_s,
    }
    result = twin.run(
        spice.scenario(
            lasting(before_s + end_s, **step),
            pack_uH=pack_uH,
            protection={"port": port, "fet_breakdown_V": breakdown_V, "sense_filter_s": filter_s},
            fault=[short],
            output={"interval_s": 2e-6},
        )
    )
    ((_, cause, trip_s),) = happened(result, "trip")
    trace = result.trace.assign(time_s=result.trace.time_s - before_s).query(f"time_s > {start_s}")
    after, turn_off = waves[waves.time_s > crossing_s + delay_s], result.summary["turn_off"]
    assert cause == "short_circuit"
    agree("time", trip_s - before_s - start_s - delay_s, crossing_s - start_s)
    agree("current", turn_off["current_A"], np.interp(crossing_s + delay_s, waves.time_s, waves.current_A))
    agree("energy", turn_off["energy_J"], integral(after, after.fet_A * after.fet_V))
    agree("voltage", turn_off["peak_V"], after.fet_V.max())
    agree_in_shape("current", trace, "current_A", waves, "current_A", [start_s, trip_s - before_s])


@pytest.mark.parametrize(
    ("cause", "load_ohm", "frequency_Hz", "duty", "filter_s"),
    [
        ("overcurrent_2", 0.13, 16_300, 0.71, 0.0022),
        ("overcurrent_2", 0.11, 2100, 0.58, 0.0047),
        ("overcurrent_2", 0.12, 430, 0.83, 0.0033),
        ("short_circuit", 0.03, 21_700, 0.66, 0.00047),
    ],
)
def test_filtered_pwm_trips(cause, load_ohm, frequency_Hz, duty, filter_s):
    level_V, delay_s = TRIPS[cause]
    period_s = 1 / frequency_Hz
    load = f"""
Vgate gate 0 PULSE(0 1 0 1n 1n {duty * period_s - 1e-9} {period_s})
Bload plus minus I = v(plus,minus) * v(gate) / {load_ohm}"""
    waves = spice.solve(spice.board(filter_s=filter_s) + load, 7 * filter_s, period_s / 50, **PROBES)
    step = lasting(0.15, resistance_ohm=load_ohm, pwm={"frequency_Hz": frequency_Hz, "duty": duty})
    result = twin.run(spice.scenario(step, protection={"sense_filter_s": filter_s}))
    ((_, tripped, trip_s),) = happened(result, "trip")
    assert tripped == cause
    # The ripple takes the pin back under the level a few times. The delay runs from the last.
    agree("time", trip_s - delay_s, crossings_s(waves, "pin_V", level_V)[-1])


@pytest.mark.parametrize(
    ("frequency_Hz", "duty", "filter_s", "capacitance_uF", "wiring_uH"),
    [(9700, 0.37, 0.001, 0.1, 0), (9700, 0.37, 0, 2200, 1.5), (3100, 0.62, 0.00033, 680, 4.7)],
)
def test_pwm_that_is_averaged(frequency_Hz, duty, filter_s, capacitance_uF, wiring_uH):
    period_s, end_s = 1 / frequency_Hz, 0.06
    load = f"""
Vgate gate 0 PULSE(0 1 0 1n 1n {duty * period_s - 1e-9} {period_s})
Rwire plus a 0.024
{spice.coil("wire", "a b", wiring_uH)}
Cload b minus {capacitance_uF}u IC={5 * spice.CELL_V}
Bload b minus I = 31 * v(gate)"""
    waves = spice.solve(spice.board(filter_s=filter_s) + load, end_s, period_s / 50, **PROBES)
    step = {"current_A": 31, "pwm": {"frequency_Hz": frequency_Hz, "duty": duty}, "wiring_ohm": 0.024}
    step |= {"capacitance_uF": capacitance_uF, "wiring_uH": wiring_uH}
    step |= {"precharge": {"resistance_ohm": 2.2, "duration_s": 0.1}}
    fuse = {"rating_A": 1e-3, "melting_A2s": 1e3}
    sim = twin.Simulation(
        spice.scenario(lasting(0.2, **step), protection={"sense_filter_s": filter_s}, fuse=fuse)
    )
    sim.advance(0.1)
    before = sim.result().summary
    sim.advance(end_s)
    summary = sim.result().summary
    agree("voltage", summary["margins"]["overcurrent_1"]["closest"] * spice.SENSE_OHM, waves.pin_V.max())
    drawn_As = (summary["discharged_Ah"] - before["discharged_Ah"]) * 3600
    agree("current", drawn_As, integral(waves, waves.current_A.clip(lower=0)))
    delivered_J = (delivered_Wh(summary) - delivered_Wh(before)) * 3600
    agree("energy", delivered_J, integral(waves, waves.current_A * waves.top_V))
    square_A2s = (summary["fuse"]["melted"] - before["fuse"]["melted"]) * 1e3
    agree("energy", square_A2s, integral(waves, waves.current_A**2))


@pytest.mark.parametrize("cfet", [ON, OFF], ids=["cfet_on", "cfet_off"])
@pytest.mark.parametrize("voltage_V", [18.57, 21])
def test_pwm_beside_a_charger(cfet, voltage_V):
    period_s = 1 / 12_300
    load = f"""
Vgate gate 0 PULSE(0 1 0 1n 1n {0.27 * period_s - 1e-9} {period_s})
Bload plus minus I = v(plus,minus) * v(gate) / 1.7"""
    netlist = spice.board(cfet=cfet) + load + spice.charger("common", 4.3, voltage_V)
    waves = spice.solve(netlist, 10 * period_s, period_s / 200, **PROBES)
    sim = twin.Simulation(spice.scenario())
    if cfet == OFF:
        sim.hold_off("charge")
    pwm = {"frequency_Hz": 1 / period_s, "duty": 0.27}
    sim.connect(resistance_ohm=1.7, pwm=pwm, charger=charger(4.3, voltage_V))
    sim.advance(2)
    summary = sim.result().summary
    for key, sign in (("discharged_Ah", 1), ("charged_Ah", -1)):
        mean_A = integral(waves, (sign * waves.current_A).clip(lower=0)) / (10 * period_s)
        agree("current", summary[key] * 3600 / 2, mean_A, least=0.1)


def test_the_charge_fet_avalanches_when_it_stops_regeneration():
    off_s = 2e-3
    load = f"""
Rwire plus a 0.043
{spice.coil("wire", "a b", 33)}
Cload b minus 220u IC={5 * spice.CELL_V}
Bload minus b I = min(23, 1e3 * uramp(25 - v(b,minus)))"""
    netlist = spice.board(cfet=3 * off_s, breakdown_V=30) + load
    waves = spice.solve(netlist, 4 * off_s, 5e-7, **PROBES, fet_A="i(Vcfet)", fet_V="v(middle,minus)")
    after = waves[waves.time_s > 3 * off_s]
    sim = twin.Simulation(spice.scenario(protection={"fet_breakdown_V": 30}))
    sim.connect(current_A=-23, capacitance_uF=220, wiring_ohm=0.043, wiring_uH=33, clamp_V=25)
    sim.advance(0.02)
    sim.hold_off("charge")
    sim.advance(off_s)
    turn_off = sim.result().summary["turn_off"]
    assert turn_off["fet"] == "charge"
    agree("energy", turn_off["energy_J"], integral(after, after.fet_A * after.fet_V))
    agree("voltage", turn_off["peak_V"], after.fet_V.max())


def agree_at_rest(sim, port, netlist, floating=False):
    """The pack's current, and both negative terminals."""
    load_minus, charger_minus = (pair.split()[1] for pair in spice.terminals(port))
    probes = {"load_V": f"v({load_minus})", "charger_V": f"v({charger_minus})", "fet_A": "i(Vdfet)"}
    waves = spice.solve(netlist, 1e-3, 1e-6, **PROBES, **probes).iloc[-1]
    agree("current", sim.state.current_A, waves.fet_A, least=0.01)
    agree("voltage", sim._loop.pack[Pin.VCS_V], waves.pin_V, least=1e-4)
    agree("voltage", sim._loop.pack[Pin.VMON_LOAD_V], waves.load_V, least=0.01)
    if not floating:
        agree("voltage", sim._loop.pack[Pin.VMON_CHARGER_V], waves.charger_V, least=0.01)


@pytest.mark.parametrize("port", PORTS)
@pytest.mark.parametrize("dfet", [ON, OFF], ids=["dfet_on", "dfet_off"])
@pytest.mark.parametrize("cfet", [ON, OFF], ids=["cfet_on", "cfet_off"])
def test_a_charger_with_a_load(port, dfet, cfet):
    sim = twin.Simulation(spice.scenario(protection={"port": port}))
    for name, state in (("discharge", dfet), ("charge", cfet)):
        if state == OFF:
            sim.hold_off(name)
    # A charger that is stronger than the load, a weaker one, one at its voltage, and one under the pack's.
    for load_ohm, current_A, voltage_V in ((8.2, 4.3, 21), (2.7, 1.9, 21), (8.2, 9, 18.6), (5.6, 4.3, 16.8)):
        sim.connect(resistance_ohm=load_ohm, charger=charger(current_A, voltage_V))
        sim.advance(0.01)
        load = f"Rload {spice.terminals(port)[0]} {load_ohm}\n"
        netlist = spice.board(port, dfet, cfet) + load + spice.charger(port, current_A, voltage_V)
        # Nothing sets the voltage of an idle charger's own terminal behind an off FET.
        floating = port == "split_negative" and cfet == OFF and voltage_V < 5 * spice.CELL_V
        agree_at_rest(sim, port, netlist, floating)


@pytest.mark.parametrize("port", PORTS)
@pytest.mark.parametrize(
    ("causes", "cell_V", "load_ohm", "current_A", "time_s"),
    [
        (["overcurrent_2"], 3.7, 0.17, 2.3, 0.2),
        (["undervoltage"], 2.6, 3.3, 1.2, 2),
        (["undervoltage", "power_down"], 2.6, 3.3, 0.4, 9),
        (["overvoltage"], 4.27, 9.1, 3.1, 2),
        (["charge_overcurrent"], 3.7, 9.1, 67, 0.5),
    ],
)
def test_a_charger_with_a_load_after_a_trip(port, causes, cell_V, load_ohm, current_A, time_s):
    step = lasting(10, resistance_ohm=load_ohm, charger=charger(current_A, 24))
    sim = twin.Simulation(spice.scenario(step, cell_V=cell_V, protection={"port": port}))
    assert sorted(sim.advance(time_s).tripped) == sorted(causes)
    (_, load_minus), (charger_plus, charger_minus) = (pair.split() for pair in spice.terminals(port))
    pull_down, pull_up = f"Rdown {load_minus} 0 20k\n", f"Rup top {charger_minus} 300k\n"
    dfet, cfet, pull = {
        "overcurrent_2": (OFF, ON, pull_down),
        "undervoltage": (OFF, ON, pull_down),
        "power_down": (OFF, ON, pull_up),
        "overvoltage": (ON, OFF, ""),
        "charge_overcurrent": (ON, OFF, f"Rdown {charger_plus} 0 20k\n" if "pos" in port else pull_up),
    }[causes[-1]]
    load = f"Rload {spice.terminals(port)[0]} {load_ohm}\n"
    netlist = spice.board(port, dfet, cfet, cell_V=cell_V) + load + pull + spice.charger(port, current_A, 24)
    agree_at_rest(sim, port, netlist)
