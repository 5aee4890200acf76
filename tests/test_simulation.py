"""The closed loop as a whole: real rides, exact delays, and what follows a trip."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import twin
from tests import plain
from tests.packs import ISOTHERMAL, at, charger, happened, lasting, profile, run, scenario


def ride(data, **protection):
    return run(
        {"profile": str(data / "logs/vesc/ride.csv")},
        pack={"cell": "lg-m50", "parallel": 4, "soc": 0.7},
        protection={"sense_ohm": 0.003, **protection},
    )


def test_the_logged_ride_does_not_trip_and_moves_its_charge(data):
    summary = ride(data).summary
    assert summary["trips"] == []
    assert summary["discharged_Ah"] - summary["charged_Ah"] == approx(0.1249, abs=5e-5)
    assert summary["margins"]["overcurrent_1"]["delay_used"] == approx(0.35, abs=0.005)


def test_the_logged_ride_trips_with_a_smaller_capacitor(data):
    assert happened(ride(data, capacitors_uF={"DOCT1": 0.022}))[0] == ("trip", "overcurrent_1", 21.642)


@pytest.fixture(scope="module")
def whole_life():
    return run(
        lasting(10, current_A=10),
        lasting(5),
        {"current_A": 8},
        lasting(1800),
        {"charger": charger(cutoff_A=0.2)},
        pack={"parallel": 2, "soc": 0.5},
        fault=[{"kind": "external_short", "resistance_ohm": 0.01, "at_s": 5, "duration_s": 1}],
    )


def test_one_run_holds_a_short_an_under_voltage_and_a_recharge(whole_life):
    short, freed, low, asleep, awake, back = happened(whole_life)
    assert short == ("trip", "short_circuit", 5.00025)
    # The short is gone at 6 s, but the dead load holds the trip until its step ends.
    assert freed == ("release", "short_circuit", 10.001)
    assert low[:2] == ("trip", "undervoltage")
    assert asleep == ("trip", "power_down", approx(low[2] + 6.2, abs=1e-9))
    assert awake == ("release", "power_down", approx(low[2] + 1800.001, abs=1e-9))
    assert back[:2] == ("release", "undervoltage")
    assert whole_life.summary["steps"][-1]["ended_by"] == "cutoff"
    assert whole_life.trace.current_A.iloc[-1] == approx(-0.2, abs=1e-6)
    assert whole_life.summary["final_soc"] > 0.99


def test_after_a_trip_no_current_flows_and_cells_relax_and_cool(whole_life):
    tripped_s = happened(whole_life)[2][2]
    rest = whole_life.trace.query(f"{tripped_s} < time_s < {tripped_s + 1800}")
    assert (rest.current_A == 0).all()
    assert np.diff(rest.cell7_V[:300]).min() > 0
    assert np.diff(rest.cell7_degC[100:]).max() < 0
    assert rest.cell7_V.iloc[-1] > 3.0  # above the release level, and still asleep
    assert (rest.discharge_fet == 0).all()


def test_an_event_has_a_row_on_each_side(whole_life):
    before, after = whole_life.trace.query("time_s == 5.00025").itertuples()
    assert (before.discharge_fet, after.discharge_fet) == (1, 0)
    assert before.current_A > 200
    assert after.current_A == 0


def test_charge_balances(whole_life):
    summary = whole_life.summary
    moved_Ah = summary["charged_Ah"] - summary["discharged_Ah"] - summary["standby_Ah"]
    held_Ah = (summary["final_soc"] - summary["initial_soc"]) * summary["capacity_Ah"]
    assert held_Ah == approx(moved_Ah, abs=1e-4 * summary["charged_Ah"])


@pytest.mark.parametrize(
    ("cause", "current_A", "delay_s"),
    [
        ("overcurrent_1", 51, 1.0),
        ("overcurrent_2", 101, 0.12),
        ("short_circuit", 201, 250e-6),
        ("charge_overcurrent", -11, 0.44),
    ],
)
@pytest.mark.parametrize("delays", [0.9, 1.0, 1.1])
def test_a_pulse_after_an_hour_trips_if_it_lasts_its_delay(tmp_path, cause, current_A, delay_s, delays):
    rows = [(0, 0), (3600, current_A), (f"{3600 + delays * delay_s:.9f}", 0), (3700, 0)]
    result = run(profile(tmp_path, rows), pack={"parallel": 8})
    trips = [("trip", cause, approx(3600 + delay_s, abs=1e-9))]
    assert happened(result, "trip") == (trips if delays >= 1 else [])
    moved_Ah = result.summary["discharged_Ah"] - result.summary["charged_Ah"]
    assert moved_Ah == approx(
        current_A * min(delays, 1) * delay_s / 3600, rel=1e-6, abs=1e-4 * (current_A < 0)
    )


@pytest.mark.parametrize(
    ("ramp_s", "cause", "trip_s"), [(100, "overcurrent_1", 100 / 6 + 1), (0.003, "short_circuit", 0.00225)]
)
def test_a_ramp_trips_one_delay_after_its_crossing(tmp_path, ramp_s, cause, trip_s):
    result = run(profile(tmp_path, [(0, 0), (ramp_s, 300)], interpolate="linear"), pack={"parallel": 8})
    assert happened(result)[0] == ("trip", cause, approx(trip_s, abs=2e-7 * max(ramp_s, 1)))


@pytest.mark.parametrize(
    ("cause", "current_A", "soc", "level_V"),
    [("undervoltage", 5, 0.3, 2.7), ("undervoltage", 10, 0.9, 2.7), ("overvoltage", -3, 0.8, 4.25)],
)
def test_a_voltage_trip_is_where_plain_pybamm_crosses(cause, current_A, soc, level_V):
    result = run({"current_A": current_A}, pack={"soc": soc}, thermal=ISOTHERMAL)
    (_, tripped, time_s), *_ = happened(result)
    crossing_s = time_s - 1
    solution = plain.simulation("Chen2020", "SPMe", soc, current=current_A).solve([0, crossing_s])
    assert tripped == cause
    assert solution["Voltage [V]"].entries[-1] == approx(level_V, abs=2e-3)


def test_no_event_moves_with_the_interval():
    base = scenario(
        {"power_W": 300}, lasting(60), {"charger": charger(4, 56, cutoff_A=1)}, pack={"parallel": 2}
    )
    first, *others = (twin.run(base, {"output.interval_s": interval_s}) for interval_s in (1, 0.07, 977))
    assert {"undervoltage", "overvoltage"} <= set(first.events.cause)
    for other in others:
        pd.testing.assert_frame_equal(first.events, other.events, check_exact=True)
        assert other.summary["margins"] == first.summary["margins"]


def test_a_row_on_a_load_edge_shows_the_value_after_it(tmp_path):
    trace = run(profile(tmp_path, [(0, 1), (2, 5), (3.5, 0), (5, 0)])).trace
    assert trace.time_s.tolist() == [0, 1, 2, 3, 4, 5]
    assert trace.current_A.tolist() == [1, 1, 5, 5, 0, 0]


@pytest.mark.parametrize("steps", [[lasting(90 * 86400)], [{"current_A": 0.01}]], ids=["known", "open-ended"])
def test_a_long_run_widens_its_own_interval(steps):
    result = run(*steps)
    interval_s = result.summary["scenario"]["output"]["interval_s"]
    on_grid = result.trace[~result.trace.time_s.isin([*result.events.time_s, result.summary["duration_s"]])]
    assert 15_000 < len(result.trace) < 100_100
    assert set(np.diff(on_grid.time_s)) == {interval_s}


def test_the_filled_in_scenario_gives_the_same_run(whole_life):
    again = twin.run(twin.Scenario(**whole_life.summary["scenario"]))
    pd.testing.assert_frame_equal(again.trace, whole_life.trace, check_exact=True)


def test_a_sleeping_ic_drains_what_its_datasheet_says():
    days = 90
    result = run(lasting(days * 86400), pack={"cell": "lg-m50"}, protection={"start": "asleep"})
    assert result.summary["standby_Ah"] == approx(2.2e-6 * 24 * days, rel=1e-6)
    # Self-discharge, at 2 % of what is left a month, comes on top.
    left = 0.6 * 0.98**3 - result.summary["standby_Ah"] / result.summary["capacity_Ah"]
    assert at(result, days * 86400).soc == approx(left, abs=2e-4)
    lost_Ah = result.summary["self_discharge_Ah"] + result.summary["standby_Ah"]
    assert (0.6 - result.summary["final_soc"]) * result.summary["capacity_Ah"] == approx(lost_Ah, rel=1e-6)
