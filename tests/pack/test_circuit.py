"""Loads, chargers and the power path, against Ohm's law."""

import numpy as np
import pytest
from pytest import approx

from tests.packs import ISOTHERMAL, at, charger, happened, lasting, noticed, run

PATH_OHM = 0.002 + 2 * 0.003
STEADY = {"fet_tempco_per_K": 0}
# So many cells that they are a voltage source.
STIFF = {"parallel": 300, "capacity_factor": 100}


def terminal_V(trace):
    return (trace.voltage_V - PATH_OHM * trace.current_A).to_numpy()


@pytest.mark.parametrize("power_W", [300, -150])
def test_a_power_is_met_at_the_terminals(power_W):
    result = run(lasting(600, power_W=power_W), protection=STEADY)
    assert terminal_V(result.trace) * result.trace.current_A.to_numpy() == approx(power_W, rel=1e-4)
    lost_Wh = (result.trace.current_A**2).mean() * PATH_OHM / 6
    assert result.summary["discharged_Wh"] - result.summary["charged_Wh"] == approx(
        power_W / 6 + lost_Wh, rel=2e-4
    )


def test_a_resistor_and_its_wiring():
    trace = run(lasting(60, resistance_ohm=9, wiring_ohm=1), protection=STEADY).trace
    assert terminal_V(trace) == approx(10 * trace.current_A.to_numpy(), rel=1e-9)


def test_too_much_power_collapses_to_the_maximum_power_point():
    result = run(lasting(1, power_W=5000, wiring_ohm=1 - PATH_OHM), pack=STIFF, protection=STEADY)
    first = result.trace.iloc[0]
    assert first.current_A == approx(first.voltage_V / 2, rel=1e-4)
    assert noticed(result, "load_not_met")


def test_a_charger_holds_its_current_and_then_its_voltage():
    trace = run({"charger": charger(3, cutoff_A=0.1)}, protection=STEADY).trace
    constant = trace.current_A == -3
    assert 1000 < constant.sum() < len(trace) - 1000
    assert terminal_V(trace).max() < 54.602
    assert terminal_V(trace[~constant])[1:] == approx(54.6, abs=1e-4)


def test_a_charger_below_the_pack_sinks_nothing():
    result = run(lasting(100, charger=charger(voltage_V=45)))
    assert (result.trace.current_A == 0).all()


def test_refused_regeneration_lifts_the_terminal_and_is_counted():
    result = run(lasting(11, power_W=-360, clamp_V=70), pack={"cell_voltage_V": 4.24, "parallel": 4})
    row = at(result, 5)
    assert happened(result) == [("trip", "overvoltage", 1.0)]
    assert (row.current_A, row.voltage_V - row.vmon_V) == (0, approx(70))
    assert result.summary["refused_Wh"] == approx(1.0, rel=1e-6)


def test_a_dead_load_and_the_pull_down_divide_the_stack_and_drain_it():
    result = run(lasting(3601, current_A=60, off_ohm=5000), pack=STIFF)
    row = at(result, 100)
    assert row.vmon_V == approx(row.voltage_V * 20 / 25, rel=1e-6)
    assert result.summary["standby_Ah"] == approx(row.voltage_V / 25e3 + 27.8e-6, rel=1e-3)


@pytest.mark.parametrize(
    ("ohm", "micro_henry"), [(0.5, None), (0.5, 20), (0.5, 1000)], ids=["RC", "damped", "ringing"]
)
def test_inrush_is_that_of_a_series_rlc_circuit(ohm, micro_henry):
    farad, henry = 1e-3, (micro_henry or 0) * 1e-6
    load = lasting(0.008, current_A=0, capacitance_uF=1000, wiring_ohm=ohm - PATH_OHM, wiring_uH=micro_henry)
    result = run(load, pack=STIFF, protection=STEADY, output={"interval_s": 1e-5})
    t, volts = result.trace.time_s.to_numpy(), result.trace.voltage_V.iloc[-1]
    if henry:
        slow, fast = np.roots([henry, ohm, 1 / farad]).astype(complex)
        expected_A = (volts / henry * (np.exp(slow * t) - np.exp(fast * t)) / (slow - fast)).real
    else:
        expected_A = volts / ohm * np.exp(-t / (ohm * farad))
    assert result.trace.current_A.to_numpy() == approx(expected_A, abs=2e-3 * expected_A.max())


@pytest.mark.parametrize(("share", "trips"), [(0.98, False), (1.02, True)])
def test_inrush_races_the_short_circuit_delay(share, trips):
    """V/R exp(−t/RC) stays over 200 A for RC ln(V / (R × 200 A))."""
    volts, ohm = 13 * 3.8, 0.1
    capacitance_uF = share * 250 / (ohm * np.log(volts / ohm / 200))
    load = lasting(0.01, current_A=0, capacitance_uF=float(capacitance_uF), wiring_ohm=ohm - PATH_OHM)
    result = run(load, pack=STIFF | {"cell_voltage_V": 3.8}, protection=STEADY)
    assert happened(result, "trip") == ([("trip", "short_circuit", 250e-6)] if trips else [])


def test_precharge_leaves_only_the_rest_of_the_voltage_to_rush_in():
    precharge = {"resistance_ohm": 9.9, "duration_s": 0.03}
    load = lasting(0.1, current_A=2, capacitance_uF=1000, wiring_ohm=0.1 - PATH_OHM, precharge=precharge)
    result = run(load, pack=STIFF | {"cell_voltage_V": 3.8}, protection=STEADY)
    assert result.summary["margins"]["short_circuit"]["closest"] == approx(49.4 * np.exp(-3) / 0.1, rel=5e-3)
    assert result.trace.current_A.iloc[-1] == approx(2, rel=1e-3)


def test_a_load_with_capacitors_stays_latched_after_its_trip():
    result = run(lasting(5, current_A=60, capacitance_uF=470, wiring_ohm=0.3), pack=STIFF, thermal=ISOTHERMAL)
    assert [event[:2] for event in happened(result)] == [("trip", "overcurrent_1")]


@pytest.mark.parametrize(
    ("start", "detect_V", "starts"), [("normal", 30, True), ("asleep", 30, False), ("asleep", None, True)]
)
def test_a_charger_that_waits_for_voltage_cannot_wake_a_sleeping_pack(start, detect_V, starts):
    result = run(lasting(36, charger=charger(detect_V=detect_V)), protection={"start": start})
    assert result.summary["charged_Ah"] == approx(0.04 * starts, abs=1e-5)
    assert bool(noticed(result, "charger_never_started")) != starts


@pytest.mark.parametrize(
    ("second_uF", "left"), [(100, np.exp(-1)), (101, 0)], ids=["the same load", "another"]
)
def test_capacitors_run_down_through_their_load_while_unplugged(second_uF, left):
    first, second = (
        lasting(0.01, current_A=0, capacitance_uF=uF, wiring_ohm=1 - PATH_OHM) for uF in (100, second_uF)
    )
    row = at(run(first, lasting(1), second, pack=STIFF, protection=STEADY), 1.01)
    assert row.current_A == approx(row.voltage_V * (1 - left), rel=1e-3)


def test_inrush_into_a_cold_and_empty_pack_has_a_solution():
    load = lasting(0.01, current_A=1, capacitance_uF=1000, wiring_uH=1, wiring_ohm=0.02)
    result = run(load, pack={"cell": "lg-m50", "parallel": 4, "soc": 0.02}, thermal={"ambient_degC": -25})
    assert result.summary["status"] == "finished"


def test_a_load_that_rings_for_ever_stops_the_run():
    result = run(
        lasting(60, power_W=1500, capacitance_uF=47, wiring_uH=20),
        pack={"parallel": 20, "model": "SPM"},
        protection={"sense_ohm": 0.001},
    )
    assert result.summary["stop"]["cause"] == "oscillation"
