"""Each kind of fault."""

import pytest
from pytest import approx

from tests.packs import at, charger, happened, lasting, noticed, run


def fault(kind, at_s=10, **keys):
    return [{"kind": kind, "at_s": at_s, **keys}]


def test_a_broken_tap_cuts_both_ways_until_it_is_mended():
    result = run(lasting(60, current_A=2), fault=fault("open_wire", position=3, duration_s=30))
    assert happened(result) == [("trip", "open_wire", 11), ("release", "open_wire", 40.001)]
    assert happened(result, "fault", "fault_end") == [
        ("fault", "open_wire", 10),
        ("fault_end", "open_wire", 40),
    ]
    assert result.summary["trips"][0]["cell"] == 3
    assert [at(result, t).current_A for t in (5, 20, 50)] == [2, 0, 2]


@pytest.mark.parametrize("port", ["common", "split_negative"])
@pytest.mark.parametrize("step", [{"rest": True}, {"charger": charger(2)}], ids=["rest", "charger"])
def test_a_short_draws_by_its_resistance_beside_whatever_is_plugged_in(port, step):
    board = {"port": port, "fet_ohm": 0, "sense_ohm": 0.001}
    result = run(lasting(20, **step), fault=fault("external_short", resistance_ohm=9.999), protection=board)
    row = at(result, 15)
    assert row.current_A == approx(row.voltage_V / 10 - 2 * ("charger" in step), rel=2e-4)


def test_a_leak_empties_and_warms_one_position():
    result = run(lasting(3610), fault=fault("cell_leak", position=4, resistance_ohm=10))
    trace = result.trace[result.trace.time_s > 10]
    last = trace.iloc[-1]
    assert (last.cell1_soc - last.cell4_soc) * result.summary["capacity_Ah"] == approx(
        trace.cell4_V.mean() / 10, rel=1e-3
    )
    assert trace.heat_W.mean() == approx(trace.cell4_V.mean() ** 2 / 10, rel=0.01)
    assert result.summary["hottest_cell"]["cell"] == 4


def test_a_disconnected_cell_leaves_its_position_with_less_capacity():
    result = run({"current_A": 8}, pack={"parallel": 4}, fault=fault("cell_disconnected", at_s=0, position=6))
    last = result.trace.iloc[-1]
    assert result.summary["trips"][0]["cell"] == 6
    assert 0.6 - last.cell6_soc == approx((0.6 - last.cell1_soc) * 4 / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "current_A", "cause", "trip_s"),
    [
        ("thermistor_open", 0, "charge_undertemp", 15),
        ("thermistor_open", 5, "discharge_undertemp", 13),
        ("thermistor_short", 5, "discharge_overtemp", 13),
    ],
)
def test_a_broken_thermistor_reads_as_very_cold_or_very_hot(kind, current_A, cause, trip_s):
    result = run(lasting(20, current_A=current_A), fault=fault(kind, at_s=10.5))
    assert happened(result)[0] == ("trip", cause, trip_s)


def test_a_stuck_fet_lets_the_current_through_a_trip():
    result = run(
        lasting(5, current_A=60),
        pack={"parallel": 8},
        fault=fault("fet_stuck_on", 0, fet="discharge", duration_s=3),
    )
    assert happened(result)[0] == ("trip", "overcurrent_1", 1)
    assert result.events.query("event == 'trip'").discharge_fet.iloc[0] == 1
    # The trip stays in force, and cuts off as soon as the FET is free. The pull-down takes about 0.1 mA.
    assert result.summary["discharged_Ah"] * 3600 == approx(60 * 3, abs=1e-3)
    assert noticed(result, "fet_stuck_on")


def test_cells_driven_past_their_model_go_on_as_damaged():
    result = run(lasting(20_000, current_A=3), fault=fault("fet_stuck_on", fet="discharge"))
    assert (result.summary["status"], result.summary["damage"][0]["cause"]) == ("finished", "over_discharged")
    assert not result.trace.isna().any(axis=None)


def test_a_charger_with_too_high_a_voltage_is_cut_off():
    step = {"charger": charger(2, cutoff_A=0.1)}
    assert happened(run(step)) == []
    assert happened(run(step, fault=fault("charger_overvoltage", voltage_V=60)))[0][:2] == (
        "trip",
        "overvoltage",
    )


def test_a_reversed_charger_is_a_short_circuit():
    result = run({"charger": charger(cutoff_A=0.1)}, pack={"parallel": 4}, fault=fault("charger_reversed"))
    before = result.trace.query("time_s == 10.00025").iloc[0]
    assert happened(result) == [("trip", "short_circuit", 10.00025)]
    assert before.current_A == approx(before.voltage_V / (0.1 + 0.008), rel=1e-3)


@pytest.mark.parametrize("faults", [fault("open_wire", 99, position=1), fault("charger_reversed", 1)])
def test_a_fault_that_never_acts_is_said(faults):
    assert noticed(run(lasting(5), fault=faults), "fault_never_acted")
