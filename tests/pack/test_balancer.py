"""The passive balancer, against hand calculations."""

import re

import numpy as np
import pytest
from pytest import approx

import twin
from tests.hard import broken_balances
from tests.packs import ISOTHERMAL, charger, happened, lasting, scenario

BALANCER = {"start_V": 4.1, "resistance_ohm": 47}
BOARD = {"part": "HTL6035AAC", "sense_ohm": 0.002}
ONE_HIGH_V = [4.0, 4.0, 4.15, 4.0, 4.0]


def balanced(*steps, pack=None, balancer=None, protection=BOARD, **tables):
    start = {} if "soc" in (pack or {}) else {"cell_voltage_V": ONE_HIGH_V}
    pack = {"cell": "lg-m50", "series": 5} | start | (pack or {})
    return scenario(*steps, pack=pack, protection=protection, balancer=BALANCER | (balancer or {}), **tables)


def run(*steps, **tables):
    return twin.run(balanced(*steps, **tables))


def each(result, key):
    return [position[key] for position in result.summary["balancer"]["positions"]]


def integral(result, values):
    return np.trapezoid(values, result.trace.time_s)


@pytest.mark.parametrize("cell", ["lg-m50", "Chen2020"])
def test_its_charge_is_the_integral_of_voltage_over_resistance(cell):
    result = run(lasting(1000), pack={"cell": cell})
    summary, cell_V = result.summary, result.trace.cell3_V
    assert each(result, "on_s") == [0, 0, 1000, 0, 0]
    assert summary["balancer_Ah"] == approx(integral(result, cell_V / 47) / 3600, rel=1e-4)
    assert summary["balancer"]["heat_Wh"] == approx(integral(result, cell_V**2 / 47) / 3600, rel=2e-4)
    assert result.trace.balancer_W.to_numpy() == approx(cell_V.to_numpy() ** 2 / 47)
    assert summary["balancer"]["resistor_W"] == approx(4.15**2 / 47, rel=2e-3)
    lost_soc = result.trace.iloc[0] - result.trace.iloc[-1]
    lost_Ah = (lost_soc.cell3_soc - lost_soc.cell2_soc) * summary["capacity_Ah"]
    assert lost_Ah == approx(summary["balancer_Ah"], rel=1e-3)
    assert not broken_balances(result)


def test_its_heat_is_on_the_board_and_not_in_its_cell():
    result = run(lasting(600), balancer={"resistance_ohm": 10}, pack={"parallel": 8})
    assert result.summary["heat"]["made_J"] == approx(600 * 4.14**2 / 10, rel=0.02)
    end = result.trace.iloc[-1]
    assert end.cell2_degC > 25.1 and end.cell3_degC == approx(end.cell2_degC, abs=0.02)


def test_it_stops_at_the_start_level_less_the_hysteresis_and_switches_just_twice():
    result = run(lasting(10 * 3600), balancer={"hysteresis_V": 0.023})
    assert each(result, "switchings") == [0, 0, 2, 0, 0]
    bleeding = result.trace[result.trace.cell3_bleeding == 1]
    assert bleeding.cell3_V.iloc[-1] == approx(4.1 - 0.023, abs=1e-4)


def test_it_starts_one_delay_after_a_slow_rise_passes_its_level():
    step = lasting(900, charger=charger(1, 21))
    result = run(
        step, pack={"cell_voltage_V": [3.8, 3.8, 3.9, 3.8, 3.8]}, balancer={"start_V": 3.98, "delay_s": 7}
    )
    before = result.trace[result.trace.cell3_bleeding == 0]
    passed_s = np.interp(3.98, before.cell3_V, before.time_s)
    assert each(result, "first_on_s")[2] == approx(passed_s + 7, abs=0.5)


def test_it_lifts_the_usable_capacity_by_what_it_takes_from_the_fullest_cell():
    """That cell ends the charge, and the others end the discharge. So they gain what it loses."""
    steps = [
        lasting(86400),
        lasting(86400, charger=charger(0.5, 22), on_trip="next"),
        lasting(86400, current_A=0.5, on_trip="next"),
    ]
    pack, balancer = {"cell_voltage_V": [3.6, 3.6, 4.15, 3.6, 3.6]}, {"start_V": 4.0, "resistance_ohm": 330}
    fitted = balanced(*steps, pack=pack, balancer=balancer, thermal=ISOTHERMAL)
    result, plain = twin.run(fitted), twin.run(fitted, {"balancer": None})
    assert [cause for _, cause, _ in happened(result, "trip")][:2] == ["overvoltage", "undervoltage"]
    # It bleeds at about 4.12 V, through the day's rest and the charge.
    by_hand_Ah = 4.12 / 330 * result.summary["steps"][1]["end_s"] / 3600
    assert result.summary["discharged_Ah"] - plain.summary["discharged_Ah"] == approx(by_hand_Ah, rel=0.02)
    assert plain.summary["balancer_Ah"] == 0 and "balancer_W" not in plain.trace


@pytest.mark.parametrize(("hysteresis_V", "delay_s"), [(0, 1), (0.0013, 0.37)])
def test_a_drop_larger_than_the_hysteresis_cycles_no_faster_than_the_delay(hysteresis_V, delay_s):
    """A cold cell falls by tens of millivolts under 0.6 A."""
    balancer = {"start_V": 4.141, "resistance_ohm": 6.8, "hysteresis_V": hysteresis_V, "delay_s": delay_s}
    output = {"interval_s": 0.01}
    result = run(lasting(100), balancer=balancer, thermal={"ambient_degC": -10}, output=output)
    trace = result.trace
    switched_s = trace.time_s[trace.cell3_bleeding.diff().abs() == 1]
    assert len(switched_s) > 10 and switched_s.diff().min() >= delay_s - 0.0101
    assert list(result.events.cause) == ["rest", "charge_undertemp"] and len(trace) <= 10_003
    late = trace[trace.time_s > 50]
    assert late.cell3_V[late.cell3_bleeding == 1].max() < 4.141 - hysteresis_V < late.cell3_V.max()
    bled_Ah = integral(result, trace.cell3_bleeding * trace.cell3_V / 6.8) / 3600
    assert result.summary["balancer_Ah"] == approx(bled_Ah, rel=0.01)
    assert not broken_balances(result)


def test_pwm_counts_by_its_mean():
    """The level lies inside the swing for the whole run."""
    pack, balancer = {"cell_voltage_V": 4.15}, {"start_V": 4.09}
    chopped = run(
        lasting(6, current_A=4, pwm={"frequency_Hz": 19_531, "duty": 0.5}), pack=pack, balancer=balancer
    )
    steady = run(lasting(6, current_A=2), pack=pack, balancer=balancer)
    assert each(chopped, "switchings") == each(steady, "switchings") == [2] * 5
    assert each(chopped, "on_s") == approx(each(steady, "on_s"), rel=0.05)
    assert not broken_balances(chopped)


def test_a_leak_on_the_same_position_adds_to_it_and_is_not_counted_as_its_charge():
    leak = {"kind": "cell_leak", "position": 3, "resistance_ohm": 47, "at_s": 100, "duration_s": 200}
    result = run(lasting(400), fault=[leak])
    assert result.summary["balancer_Ah"] == approx(
        integral(result, result.trace.cell3_V / 47) / 3600, rel=1e-4
    )
    end, start = result.trace.iloc[-1], result.trace.iloc[0]
    lost_Ah = ((start - end).cell3_soc - (start - end).cell2_soc) * result.summary["capacity_Ah"]
    assert lost_Ah == approx(1.5 * result.summary["balancer_Ah"], rel=2e-3)


def test_a_broken_tap_stops_the_two_resistors_that_share_it():
    faults = [
        {"kind": "open_wire", "position": 2, "at_s": 10, "duration_s": 30},
        {"kind": "open_wire", "position": 5, "at_s": 20},
    ]
    result = run(lasting(100), pack={"cell_voltage_V": 4.15}, fault=faults)
    assert each(result, "on_s") == approx([100, 70, 70, 100, 20])


def test_unequal_parallel_cells_share_one_resistor():
    odd = [{"position": 3, "branch": 1, "capacity_factor": 0.71, "resistance_factor": 1.9}]
    result = run(lasting(1000), pack={"parallel": 3, "override": odd})
    assert result.summary["balancer_Ah"] == approx(
        integral(result, result.trace.cell3_V / 47) / 3600, rel=1e-4
    )
    assert not broken_balances(result)


def test_stepping_gives_the_same_as_a_run():
    given = balanced(lasting(300, current_A=0.7), balancer={"start_V": 4.125})
    sim = twin.Simulation(given)
    for _ in range(41):
        sim.advance(7.3)
        assert sim.result().summary["balancer_Ah"] > 0
    stepped, whole = sim.run(), twin.run(given)
    assert each(stepped, "switchings") == each(whole, "switchings") == [0, 0, 2, 0, 0]
    assert stepped.summary["balancer_Ah"] == approx(whole.summary["balancer_Ah"], rel=0.01)


def test_the_digest_and_the_stored_result_tell_what_it_did(tmp_path):
    result = run(lasting(3600))
    assert re.search(r"It removed 0\.08[78]\d* Ah from position 3, in 1 h", str(result))  # 4.13 V / 47 Ω
    assert "never turned on" in str(run(lasting(1), balancer={"start_V": 4.2}))
    result.save(tmp_path)
    loaded = twin.load(tmp_path)
    assert loaded.trace.equals(result.trace) and str(loaded) == str(result)


def test_a_charge_that_it_keeps_above_the_cutoff_names_it():
    with pytest.raises(twin.InputError, match=r"cutoff_A above the 0\.089 A that the balancer takes"):
        run({"charger": charger(2, 21, cutoff_A=0.02)}, pack={"cell_voltage_V": 4.0})  # 4.2 V / 47 Ω


def test_a_study_can_vary_it():
    """A tenth of the resistance makes ten times the heat."""
    table = twin.sweep(balanced(lasting(600)), {"balancer.resistance_ohm": [47, 470]}, workers=1).table
    rise_K = table["hottest_degC"] - 25
    assert rise_K[0] == approx(10 * rise_K[1], rel=0.1)


def test_a_replay_says_that_it_leaves_the_balancer_out():
    log = {"time_s": [0, 1], "current_A": [1, 1]} | {f"cell{n}_V": [4.15, 4.15] for n in range(1, 6)}
    result = twin.replay(log, {"protection": BOARD, "balancer": BALANCER, "log": {"discharge": "positive"}})
    assert any("[balancer] has no effect" in note for note in result.summary["notes"])
    assert not any("balancer" in warning for warning in result.summary["warnings"])
