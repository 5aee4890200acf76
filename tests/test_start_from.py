"""pack.start_from: a run that goes on from a result."""

from pathlib import Path

import pytest

import twin
from tests.packs import charger, happened, lasting, run, scenario

WORN = {"parallel": 2, "capacity_factor": 0.9, "override": [{"position": 4, "capacity_factor": 0.7}]}
RELEASED = Path(__file__).parent / "released"


@pytest.fixture(scope="module")
def asleep():
    return run({"current_A": 9}, lasting(20, current_A=9), pack=WORN)


def after(start, *steps, **changes):
    return twin.run(scenario(*steps, pack={"parallel": 2}), {"pack.start_from": start} | changes)


@pytest.mark.parametrize("saved", [False, True])
def test_it_keeps_charge_heat_wear_and_trips(asleep, saved, tmp_path):
    if saved:
        asleep.save(tmp_path)
    result = after(tmp_path if saved else asleep, lasting(5, current_A=1), lasting(600, charger=charger()))
    kept = r"cell\d+_(soc|degC)|ntc_degC|fet_degC"
    end, start = asleep.trace.filter(regex=kept).iloc[-1], result.trace.filter(regex=kept).iloc[0]
    assert start.tolist() == pytest.approx(end.tolist())
    assert end["cell4_degC"] > 28
    assert result.summary["capacity_Ah"] == pytest.approx(asleep.summary["capacity_Ah"])
    assert result.summary["discharged_Ah"] == 0
    assert [event[:2] for event in happened(result)] == [
        ("release", "power_down"),
        ("release", "undervoltage"),
    ]
    assert "began with under-voltage and power-down" in str(result)
    heat = result.summary["heat"]
    assert heat["made_J"] == pytest.approx(heat["stored_J"] + heat["cooled_J"])


def test_two_halves_make_the_whole():
    ride, rest, more = lasting(900, current_A=8), lasting(1800), {"current_A": 6}
    whole = run(ride, rest, more, pack=WORN)
    second = after(run(ride, rest, pack=WORN), more)
    assert 2700 + second.summary["duration_s"] == pytest.approx(whole.summary["duration_s"], rel=1e-4)


@pytest.mark.parametrize("saved", [False, True])
def test_a_disconnected_cell_keeps_its_own_charge(saved, tmp_path):
    fault = {"kind": "cell_disconnected", "position": 2, "branch": 2}
    first = run(lasting(1800, current_A=4), pack={"parallel": 2}, fault=[fault])
    first.save(tmp_path)
    fallen = 2 / first.summary["capacity_Ah"]
    start = tmp_path if saved else first
    still = after(start, lasting(1), fault=[fault]).summary["final_cell_socs"]
    assert still[0] + still[1] == pytest.approx([0.6 - fallen, 0.6 - fallen, 0.6 - 2 * fallen, 0.6], abs=1e-3)
    # Once it is connected again, the two share the charge that is left.
    mended = after(start, lasting(36_000)).summary["final_cell_socs"]
    assert mended[1] == pytest.approx([0.6 - fallen] * 2, abs=0.01)


def test_unequal_parallel_cells_go_on_as_in_one_run():
    odd = {"parallel": 2, "override": [{"position": 3, "branch": 1, "resistance_factor": 8}]}
    ride, more = lasting(900, current_A=12), lasting(600, current_A=2)
    whole, second = run(ride, more, pack=odd), after(run(ride, pack=odd), more)
    true = whole.summary["final_cell_socs"][2]
    assert true[0] - true[1] > 0.1
    assert second.summary["final_cell_socs"][2] == pytest.approx(true, abs=0.01)


def test_trips_pass_through_a_run_in_which_nothing_happens(asleep):
    assert twin.Simulation(
        scenario(pack={"parallel": 2}), {"pack.start_from": after(asleep, lasting(1))}
    ).advance(1).tripped == ("undervoltage", "power_down")


def test_the_scenarios_own_temperature_and_wear_come_first(asleep):
    result = after(asleep, lasting(1), **{"thermal.initial_degC": 5, "pack.capacity_factor": 1.0})
    assert result.trace.cell4_degC.iloc[0] == pytest.approx(5)
    assert result.summary["capacity_Ah"] > asleep.summary["capacity_Ah"] / 0.9


def test_a_study_can_start_from_it(tmp_path):
    run(lasting(900, current_A=8), pack=WORN).save(tmp_path)
    given = scenario({"current_A": 6}, pack={"parallel": 2}).changed({"pack.start_from": tmp_path})
    alone_s = twin.run(given).summary["duration_s"]
    durations_s = twin.montecarlo(given, samples=4).table["duration_s"]
    assert durations_s.tolist() == pytest.approx([alone_s] * 4, rel=0.05)


def test_what_does_not_fit_is_refused(asleep, tmp_path):
    with pytest.raises(twin.InputError, match="13S2P"):
        after(asleep, lasting(1), **{"pack.parallel": 3})
    with pytest.raises(twin.InputError, match="no such folder"):
        after(tmp_path / "missing", lasting(1))
    with pytest.raises(twin.InputError, match="start_from also"):
        scenario(pack={"start_from": "out"})


def test_a_bleed_that_is_on_stays_on_under_its_start_level():
    balancer = {"start_V": 4.1, "resistance_ohm": 20, "hysteresis_V": 0.1}
    whole, half = (run(lasting(s), pack={"cell_voltage_V": 4.11}, balancer=balancer) for s in (7200, 3600))
    assert half.trace["cell1_V"].iloc[-1] < 4.095
    second = twin.run(scenario(lasting(3600), balancer=balancer), {"pack.start_from": half})
    bled_Ah = half.summary["balancer_Ah"] + second.summary["balancer_Ah"]
    assert bled_Ah == pytest.approx(whole.summary["balancer_Ah"], rel=1e-3)
