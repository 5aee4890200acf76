"""FETs as they are bought, against closed forms and ngspice. The cells here are a fixed voltage."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import twin
from tests.pack import mosfet, spice
from tests.packs import at, charger, happened, lasting, noticed

CASES = Path(__file__).parents[1] / "cases" / "board"
PACK_V = 5 * spice.CELL_V
BOARD_OHM = 4 * spice.LINK_OHM + spice.SENSE_OHM
# The IRLB8721's datasheet.
FOSTER = [[0.17246, 72.1e-6], [0.786312, 1.227e-3], [1.368218, 7.178e-3], [0.003454, 13.69]]


def run(*steps, changes=None, fault=(), pack_uH=0, **protection):
    return twin.run(
        spice.scenario(*steps, protection=protection, fault=list(fault), pack_uH=pack_uH), changes
    )


def short(ohm=0.03, uH=0.0, length_s=0.002, **keys):
    fault = {"kind": "external_short", "resistance_ohm": ohm, "wiring_uH": uH}
    return run(lasting(length_s), fault=[fault], **keys)


def rise_K(result):
    return result.summary["peak_junction_degC"] - 25


STILL_CASE = {"thermal.fet_J_per_K": 1e9}


def test_parallel_fets_divide_the_resistance_and_on_one_cell_raise_the_trip_current():
    result = run(lasting(0.5, resistance_ohm=1), fet_count=3)
    assert at(result, 0.5).current_A == approx(PACK_V / (1 + BOARD_OHM + 2 * spice.FET_OHM / 3), rel=1e-4)
    board = twin.run(
        "lfp-lamp", {"protection.fet_ohm": 0.025, "protection.fet_count": 2, "protection.part": "HT11FGAB"}
    )
    assert board.summary["board"]["protections"]["overcurrent_1"]["level"] == approx(0.1 / 0.025)


@pytest.mark.parametrize(
    ("part", "series", "cell_V", "corner", "gate_V"),
    [
        ("HTL60413AAA", 13, 3.7, "typ", 10.5),
        ("HTL60413AAA", 13, 3.7, "late", 9),
        ("HTL6035AAA", 5, 3.7, "early", 12),
        ("DH03AE", 3, 3.1, "typ", 3 * 3.1 - 1),
        ("HT11FGAB", 1, 3.0, "typ", 3.0 - 0.02),
    ],
)
def test_the_resistance_is_that_of_the_gate_which_each_ic_drives(part, series, cell_V, corner, gate_V):
    table = [[2.5, 0.027], [4.5, 0.021], [12, 0.012]]
    pack = {
        "cell": "Chen2020",
        "series": series,
        "parallel": 300,
        "capacity_factor": 100,
        "cell_voltage_V": cell_V,
    }
    board = {"part": part, "corner": corner, "fet_ohm_by_gate_V": table, "fet_tempco_per_K": 0}
    scenario = twin.Scenario(pack=pack, protection=board, step=[lasting(0.2, current_A=1)])
    result = twin.run(scenario, {"protection.sense_ohm": 1e-6} if series > 1 else {})
    assert at(result, 0.2).vmon_V == approx(2 * np.interp(gate_V, *np.transpose(table)), rel=1e-3)


def test_a_sagging_gate_adds_resistance_or_else_a_warning():
    case, table = CASES / "low-gate-drive.toml", [[4.5, 0.006], [10, 0.003]]
    plain, tabled = twin.run(case), twin.run(case, {"protection.fet_ohm_by_gate_V": table})
    assert noticed(plain, "low_gate_drive")[0].values["gate_V"] < 4.5
    assert not noticed(tabled, "low_gate_drive") and noticed(tabled, "gate_under_table")
    row = at(tabled, 0)
    assert row.voltage_V / row.current_A - 0.131 > 2 * 0.85 * 0.005  # cold silicon has less
    assert not noticed(twin.run("drill-stall", {"step": [lasting(5, current_A=10)]}), "low_gate_drive")


@pytest.mark.parametrize(("fall_s", "uH"), [(100e-6, 0), (100e-6, 1), (20e-6, 2), (1e-3, 0.5)])
def test_a_straight_fall_into_a_short(fall_s, uH):
    """With I = I₀ (1 − t / T), the FET has V − R·I + L·I₀ / T across it."""
    result = short(uH=uH, fet_turn_off_s=fall_s, changes={"output.interval_s": 2e-6})
    off, loop_ohm = result.summary["turn_off"], 0.03 + BOARD_OHM + spice.FET_OHM
    from_A = off["current_A"]
    assert from_A == approx(PACK_V / (loop_ohm + spice.FET_OHM), rel=0.005)
    energy_J = from_A * fall_s * (PACK_V / 2 - loop_ohm * from_A / 3) + uH * 1e-6 * from_A**2 / 2
    assert off["energy_J"] == off["linear_J"] == approx(energy_J, rel=0.01)
    assert off["peak_V"] == approx(PACK_V + uH * 1e-6 * from_A / fall_s, rel=0.01)
    halfway = at(result, off["time_s"] + fall_s / 2)
    assert halfway.current_A == approx(from_A * (1 - (halfway.time_s - off["time_s"]) / fall_s), rel=0.005)
    assert (halfway.discharge_fet, at(result, 0.002).discharge_fet, at(result, 0.002).current_A) == (1, 0, 0)
    assert not noticed(result, "turn_off_time_left_out")


def test_a_cut_off_counts_to_the_end_of_the_fall():
    expect = {"expect.within_s": {"short_circuit": 3e-4, "discharge_off": 1e-3}}
    summary = short(fet_turn_off_s=1e-3, changes=expect).summary
    assert summary["expect"]["reaction_s"] == approx({"short_circuit": 250e-6, "discharge_off": 1250e-6})
    assert summary["cut_offs"]["discharge_off"]["time_s"] == approx(1250e-6) and not summary["expect"]["met"]


def test_two_off_fets_begin_no_avalanche_beside_a_short_that_a_braking_load_feeds():
    step = lasting(1.2, power_W=-12, charger=charger(2.7, 22))
    faults = [
        {"kind": "open_wire", "position": 2},
        {"kind": "external_short", "resistance_ohm": 0.05, "at_s": 1.1},
    ]
    result = run(step, fault=faults, pack_uH=0.35, fet_breakdown_V=28)
    assert result.summary["status"] == "finished" and (result.trace.query("time_s > 1").current_A == 0).all()


def test_a_fast_fall_is_the_avalanche_that_it_was():
    at_once, fast = (short(uH=2, fet_breakdown_V=40, **keys) for keys in ({}, {"fet_turn_off_s": 1e-7}))
    assert fast.summary["turn_off"]["energy_J"] == approx(at_once.summary["turn_off"]["energy_J"], rel=0.01)
    assert fast.summary["turn_off"]["peak_V"] == 40
    assert noticed(at_once, "turn_off_time_left_out") and noticed(at_once, "junction_left_out")
    mild = short(ohm=0.15, length_s=0.2)
    assert happened(mild)[0][1] == "overcurrent_2" and noticed(mild, "turn_off_time_left_out")


@pytest.mark.parametrize("load", [{"current_A": 40}, {"power_W": 600}])
def test_a_set_load_leaves_the_whole_voltage_on_the_fet(load):
    off = run(lasting(1.1, **load), fet_turn_off_s=1e-3).summary["turn_off"]
    across_V = PACK_V - 2 / 3 * off["current_A"] * (BOARD_OHM + spice.FET_OHM)
    assert off["energy_J"] == approx(across_V * off["current_A"] * 1e-3 / 2, rel=0.01)


@pytest.mark.parametrize("port", ["common", "split_negative", "split_positive"])
def test_the_charge_fet_has_its_own_time(port):
    step = lasting(0.6, charger=charger(70, 30))
    off = run(step, fet_turn_off_s=1e-5, charge_turn_off_s=4e-3, port=port).summary["turn_off"]
    across_V = 30 - PACK_V - 2 / 3 * 70 * (BOARD_OHM + spice.FET_OHM)
    assert (off["fet"], off["energy_J"]) == ("charge", approx(across_V * 70 * 4e-3 / 2, rel=0.01))


def test_the_slow_turn_off_of_a_real_pack_lies_between_a_resistor_and_an_inductor():
    off = twin.run(CASES / "slow-turn-off.toml", {"protection.fet_turn_off_s": 100e-6}).summary["turn_off"]
    assert 0.7 < off["linear_J"] < 2.2 and off["peak_V"] < 80


@pytest.mark.parametrize(("count", "share"), [(1, 1), (2, 1), (8, 0.25)])
def test_the_worst_of_parallel_fets_takes_twice_the_mean_of_an_avalanche(count, share):
    keys = {"uH": 2, "fet_breakdown_V": 40, "fet_count": count}
    whole_J = short(**keys).summary["turn_off"]["energy_J"]
    for factor in (0.98, 1.02):
        result = short(**keys, fet_avalanche_J=factor * share * whole_J)
        assert bool(happened(result, "fet_failed")) == (factor < 1)
        assert result.summary["stresses"]["fet_avalanche"]["peak"] == approx(share * whole_J, rel=0.01)


def test_a_failure_during_the_fall_keeps_the_whole_energy_and_the_current_goes_on():
    whole_J = short(uH=1, fet_turn_off_s=1e-4).summary["turn_off"]["energy_J"]
    result = short(uH=1, fet_turn_off_s=1e-4, fet_avalanche_J=whole_J / 3)
    assert result.summary["turn_off"]["energy_J"] == approx(whole_J, rel=0.02)
    assert result.summary["cut_offs"]["discharge_off"] is None and at(result, 0.002).current_A > 200


@pytest.mark.parametrize("length_s", [1e-5, 1e-4, 1e-3, 0.01, 0.1, 20])
@pytest.mark.parametrize("count", [1, 3])
def test_the_junction_after_a_step_of_power(length_s, count):
    result = run(lasting(length_s, current_A=25), fet_foster=FOSTER, fet_count=count, changes=STILL_CASE)
    impedance = sum(K_per_W * -np.expm1(-length_s / lag_s) for K_per_W, lag_s in FOSTER)
    assert rise_K(result) == approx((25 / count) ** 2 * spice.FET_OHM * impedance, rel=1e-3)


def test_the_junction_peaks_inside_a_turn_off():
    """The power falls evenly from P to 0, so a term rises by R·P · ((1 + τ/T) (1 − e^(−t/τ)) − t/T)."""
    stiff = STILL_CASE | {"pack.link_ohm": 0.0, "protection.fet_ohm": 1e-6}
    result = run(lasting(1.1, current_A=35), fet_foster=FOSTER, fet_turn_off_s=2e-4, changes=stiff)
    times_s = np.linspace(0, 2e-4, 1000)
    shapes = [R * ((1 + lag_s / 2e-4) * -np.expm1(-times_s / lag_s) - times_s / 2e-4) for R, lag_s in FOSTER]
    assert rise_K(result) == approx(35 * PACK_V * sum(shapes).max(), rel=0.01)


@pytest.mark.parametrize(("frequency_Hz", "is_averaged"), [(50, False), (20_000, True)])
def test_the_junction_under_pwm(frequency_Hz, is_averaged):
    """On the mean it errs high, by less than its own ripple."""
    step = lasting(1, current_A=28, pwm={"frequency_Hz": frequency_Hz, "duty": 0.4})
    result = run(step, fet_foster=FOSTER[:3], changes=STILL_CASE)
    K_per_W, lags = np.transpose(FOSTER[:3]) * [[1], [frequency_Hz]]
    crests_K = 28**2 * spice.FET_OHM * K_per_W * np.expm1(-0.4 / lags) / np.expm1(-1 / lags)
    ripple_K = (crests_K * -np.expm1(-0.6 / lags)).sum()
    assert 0.999 * crests_K.sum() < rise_K(result) < 1.001 * crests_K.sum() + is_averaged * ripple_K


def test_a_hot_junction_raises_its_own_resistance():
    """In the steady state θ = R_th · I² · R · (1 + α · θ)."""
    result = run(
        lasting(0.9, current_A=50), fet_foster=[[3, 0.01]], fet_tempco_per_K=0.005, changes=STILL_CASE
    )
    cold_K = 3 * 50**2 * spice.FET_OHM
    assert rise_K(result) == approx(cold_K / (1 - 0.005 * cold_K), rel=0.005)


def test_the_junction_decides_a_failure_while_the_case_stays_cool():
    keys = {"fet_foster": FOSTER, "fet_avalanche_J": 0.05, "length_s": 0.0015}
    quick, slow = short(fet_turn_off_s=2e-6, **keys), short(fet_turn_off_s=1e-3, **keys)
    assert not quick.summary["damage"] and quick.summary["cut_offs"]["discharge_off"]
    assert (
        happened(slow, "fet_failed")[0][1] == "junction"
        and noticed(slow, "fet_failed")[0].severity == "hazard"
    )
    assert slow.trace.junction_degC.max() == approx(250, abs=1) and slow.trace.discharge_fet.all()
    assert slow.summary["peak_fet_degC"] < 26 and slow.summary["cut_offs"]["discharge_off"] is None


def test_the_peak_includes_the_jump_that_fails_a_junction():
    result = short(uH=20, length_s=0.003, fet_junction_K_per_W=5)
    failure = result.events.query("event == 'fet_failed'").iloc[0]
    assert result.summary["peak_junction_degC"] == failure.value > 260


def test_a_whole_resistance_gives_the_same_steady_junction_as_a_table():
    result = run(lasting(0.5, current_A=25), fet_junction_K_per_W=2.3, changes=STILL_CASE)
    assert rise_K(result) == approx(2.3 * 25**2 * spice.FET_OHM, rel=1e-3)
    assert run(lasting(0.5, current_A=25)).summary["peak_junction_degC"] is None


@pytest.mark.parametrize(
    ("step", "share"),
    [
        (lasting(30, current_A=25), 1),
        (lasting(0.1, current_A=25), -np.expm1(-0.1)),
        (lasting(12, current_A=25, pwm={"frequency_Hz": 20_000, "duty": 0.5}), 0.5),
    ],
)
def test_the_sense_resistor_against_its_rating(step, share):
    result = run(step, sense_rating_W=0.8)
    power_W = share * 25**2 * spice.SENSE_OHM
    assert result.summary["stresses"]["sense_power"]["margin"] == approx(0.8 - power_W, abs=0.01 * power_W)
    assert bool(noticed(result, "sense_resistor_overloaded")) == (power_W > 0.8)


def test_a_replay_follows_the_gate_and_the_count():
    """Two FETs of 27 mΩ in parallel, in each switch, put 100 mV on CS at 3.70 A. At 21 mΩ it takes 4.76 A."""
    board = {"part": "HT11FGAB", "fet_count": 2, "fet_ohm_by_gate_V": [[2.48, 0.027], [3.48, 0.021]]}
    for cell_V, trips in ((2.5, 1), (3.5, 0)):
        log = pd.DataFrame({"time_s": [0, 1], "current_A": [4.2, 4.2], "cell1_V": [cell_V, cell_V]})
        replayed = twin.replay(log, {"protection": board, "log": {"discharge": "positive"}})
        assert len(replayed.summary["trips"]) == trips


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"fet_ohm_by_gate_V": [[4.5, 0.005], [10, 0.003]]}, "fet_ohm"),
        ({"fet_ohm": None, "fet_ohm_by_gate_V": [[4.5, 0.003], [10, 0.005]]}, "fet_ohm_by_gate_V"),
        ({"fet_ohm_factor": 1.2}, "fet_ohm_factor"),
        ({"fet_turn_off_s": 1e-5, "gate_ohm": 100, "fet_gate_drain_nC": 9}, "fet_gate_drain_nC"),
        ({"gate_ohm": 100}, "fet_gate_drain_nC"),
        ({"fet_gate_drain_nC": 9}, "gate_ohm"),
        ({"fet_plateau_V": 4}, "fet_plateau_V"),
        ({"fet_foster": FOSTER, "fet_junction_K_per_W": 2}, "fet_junction_K_per_W"),
    ],
)
def test_contradictory_keys_are_refused_by_name(keys, named):
    with pytest.raises(twin.InputError) as refusal:
        run(lasting(1), **keys)
    assert refusal.value.key == f"protection.{named}"


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize(
    ("name", "count"), [("40 V", 1), ("40 V", 3), pytest.param("100 V, large", 1, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("gate_ohm", [30, 300, 1000, 3000, 10_000])
def test_a_gate_resistor_against_a_real_mosfet_model(name, count, gate_ohm):
    """From avalanche-bound to gate-bound. `benchmarks.turn_off` has more FETs, and their few misses."""
    case = (mosfet.FITTED | mosfet.LEFT_OUT)[name], gate_ohm, 0.03, 1.0, count
    (energy_J, peak_V), (their_J, their_V) = mosfet.in_the_twin(*case), mosfet.in_ngspice(*case)
    assert (energy_J, peak_V) == (approx(their_J, rel=0.2), approx(their_V, rel=0.1))
