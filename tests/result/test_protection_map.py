"""The map against closed-loop runs."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin
from tests.packs import ISOTHERMAL, charger, lasting, run, scenario
from twin.pack.devices.fuse_curve import melting_s
from twin.report.protection_map import unprotected
from twin.result.protection_map import always_cut_A, fuse_heats, trip_time_s

WRONG = Path(__file__).parents[1] / "cases" / "wrong"
STIFF = {"parallel": 100}
ONE_CELL = {"sense_ohm": None, "fet_ohm": 0.021, "fet_tempco_per_K": 0}
BOARDS = {
    "HTL60413": (13, {"sense_ohm": 0.0023, "capacitors_uF": {"DOCT1": 0.068, "DOCT2": 0.22}}),
    "filtered": (13, {"sense_filter_s": 0.0047, "corner": "late", "values": {"overcurrent_1_V": 0.12}}),
    "HTL6035": (5, {"part": "HTL6035AAA", "sense_ohm": 0.00091, "values": {"overcurrent_2_delay_s": 0.05}}),
    "HT11FG": (1, {"part": "HT11FGAB", **ONE_CELL}),
}


def stepped(name, current_A):
    series, board = BOARDS[name]
    pack = STIFF | {"series": series, "soc": 0.3}
    return scenario(
        lasting(0.1), lasting(2.5, current_A=current_A), pack=pack, protection=board, thermal=ISOTHERMAL
    )


@pytest.mark.parametrize("name", BOARDS)
def test_the_band_is_where_the_corners_trip(name):
    band = twin.run(stepped(name, 0)).summary["protection_map"]
    levels_A = [level["level_A"] for side in ("early", "late") for level in band[side]["levels"].values()]
    for current_A in np.outer(levels_A, [0.99, 1.013]).ravel().tolist():
        table = twin.corners(stepped(name, current_A), workers=1).table.set_index("corner")
        for side in ("early", "late"):
            cause, time_s = table.loc[side, ["cut_off_by", "run_time_s"]]
            ran_s = math.inf if pd.isna(cause) else time_s - 0.1
            assert trip_time_s(band[side], current_A) == pytest.approx(ran_s, rel=1e-3), (side, current_A)


def test_the_fuses_curve_is_where_it_blows():
    summary = run(lasting(9, current_A=31.7), pack=STIFF, fuse={"rating_A": 25, "melting_A2s": 1900}).summary
    heats = fuse_heats(summary["protection_map"]["fuse"], "typ")
    assert melting_s(heats, 31.7 / 25) == pytest.approx(summary["fuse"]["blown_s"], rel=1e-4)


def loads(*steps, **tables):
    return np.array(run(*steps, pack=STIFF, **tables).summary["protection_map"]["loads"])


def test_steps_join_up_and_end_where_they_are_cut_off():
    steps = lasting(7.3, current_A=11), lasting(0.4, current_A=42), lasting(1), lasting(5, current_A=120)
    assert loads(*steps) == pytest.approx(np.array([(120, 0.12), (42, 0.4), (11, 7.7)]))


def test_a_profile_counts_by_its_samples_and_not_by_the_traces_rows():
    """The peak lies on a row of the trace, and would seem to last a second."""
    log = pd.DataFrame({"time_s": [0, 0.98, 1.05, 2, 3], "current_A": [5, 45, 5, 0, 0]})
    step = {"profile": log, "discharge": "positive", "repeat": 4}
    assert loads(step) == pytest.approx(np.array([(45, 0.07), (5, 2)]))


def test_pwm_counts_by_its_pulse_and_by_its_mean():
    step = lasting(3, current_A=40, pwm={"frequency_Hz": 1000, "duty": 0.3})
    assert loads(step) == pytest.approx(np.array([(40, 3e-4), (12, 3)]))


def held_s(points, current_A):
    return max((time_s for drawn_A, time_s in points if drawn_A >= current_A), default=0)


def assert_follows(points, time_s, current_A, rel=0.01):
    """The line is compared with evenly spaced samples of the true current, within its 2 % of current."""

    def true_s(level_A):
        edges = np.flatnonzero(np.diff(current_A >= level_A, prepend=False, append=False))
        return np.diff(edges)[::2].max(initial=0) * (time_s[1] - time_s[0])

    for level_A in np.linspace(0.05, 1.05, 41) * current_A.max():
        least_s, most_s = true_s(1.03 * level_A) * (1 - rel), true_s(0.98 * level_A) * (1 + rel)
        assert least_s <= held_s(points, level_A) <= most_s, level_A


def test_a_short_is_drawn_at_its_current_until_it_is_cut_off():
    summary = twin.run(WRONG / "map-short.toml").summary
    points, short = summary["protection_map"]["loads"], summary["margins"]["short_circuit"]
    assert points[0][0] == pytest.approx(329, rel=0.01)
    assert held_s(points, 300) == pytest.approx(short["delay_s"], rel=0.15)


def test_cycles_of_a_profile_join_up():
    points = twin.run(WRONG / "map-cycles.toml").summary["protection_map"]["loads"]
    assert np.array(points) == pytest.approx(np.array([(30, 50)]))


@pytest.mark.parametrize("keys", [{"wiring_ohm": 0.2}, {"charger": charger(5)}], ids=str)
def test_a_power_profile_counts_its_wires_and_a_charger(keys):
    """So large a pack keeps its voltage, and the load's current solves P = I (V - I R)."""
    log = pd.DataFrame({"time_s": [0, 2, 5], "power_W": [1500, 0, 0]})
    result = run({"profile": log, "discharge": "positive", **keys}, pack=STIFF)
    stack_V, ohm = result.trace.voltage_V[1], keys.get("wiring_ohm", 0) + 0.002
    true_A = (stack_V - math.sqrt(stack_V**2 - 4 * ohm * 1500)) / (2 * ohm) - 5 * ("charger" in keys)
    assert result.summary["protection_map"]["loads"][-1] == pytest.approx((true_A, 2), rel=0.01)


@pytest.mark.parametrize("step_every_sample", [False, True])
def test_a_dense_profile_is_followed_through_every_sample(step_every_sample):
    time_s = np.arange(3000) / 10
    current_A = 12 + 9 * np.sin(time_s / 7) + np.random.default_rng(1).uniform(-6, 6, 3000)
    step = {"profile": pd.DataFrame({"time_s": time_s, "current_A": current_A}), "discharge": "positive"}
    result = run(step, pack={"parallel": 10, "step_every_sample": step_every_sample})
    assert_follows(result.summary["protection_map"]["loads"], time_s[:-1], current_A[:-1])


def test_a_ramp_is_followed_inside_one_step():
    log = pd.DataFrame({"time_s": [0, 10, 20], "current_A": [0, 30, 0]})
    points = loads({"profile": log, "discharge": "positive", "interpolate": "linear"})
    time_s = np.linspace(0, 20, 20_001)
    for level_A in (3, 10, 20, 27):
        true_s = np.ptp(time_s[np.interp(time_s, log.time_s, log.current_A) >= level_A])
        assert held_s(points, level_A) == pytest.approx(true_s, abs=0.03 * 20)


def test_inrush_is_drawn_behind_a_sense_filter():
    """The capacitor charges through the wires, which are a hundred times the rest of the circuit."""
    step = lasting(1, current_A=0, capacitance_uF=1000, wiring_ohm=2)
    result = run(step, pack=STIFF, protection={"sense_filter_s": 0.001})
    time_s = np.linspace(0, 0.02, 20_001)
    true_A = result.trace.voltage_V.iloc[-1] / 2.01 * np.exp(-time_s / 2.01e-3)
    assert_follows(result.summary["protection_map"]["loads"], time_s, true_A)


def test_pwm_beside_a_charger_counts_what_the_pack_gives():
    step = lasting(20, current_A=40, pwm={"frequency_Hz": 1000, "duty": 0.3}, charger=charger(4))
    assert loads(step) == pytest.approx(np.array([(36, 3e-4), (8, 20)]), rel=1e-3)


def test_the_mean_of_pwm_is_unbroken_behind_a_capacitor():
    step = lasting(
        20, current_A=40, capacitance_uF=2000, wiring_ohm=0.05, pwm={"frequency_Hz": 1000, "duty": 0.3}
    )
    points = loads(step | {"precharge": {"resistance_ohm": 10, "duration_s": 0.2}})
    assert held_s(points, 0.98 * 12) == pytest.approx(19.8, rel=1e-3)


def test_a_short_beside_a_profile_adds_to_it():
    log = pd.DataFrame({"time_s": [0, 1, 2], "current_A": [10, 4, 4]})
    short = {"kind": "external_short", "resistance_ohm": 5, "at_s": 0.5, "duration_s": 3}
    result = run({"profile": log, "discharge": "positive", "repeat": 3}, pack=STIFF, fault=[short])
    short_A = result.trace.voltage_V.mean() / 5
    true = [(10 + short_A, 1), (4 + short_A, 3), (10, 3.5), (4, 6)]
    assert np.array(result.summary["protection_map"]["loads"]) == pytest.approx(np.array(true), rel=0.01)


@pytest.mark.slow
def test_corners_draw_the_same_line():
    (case,) = twin.corners(WRONG / "map-cycles.toml", workers=1).summary["scenarios"]
    assert np.array(case["protection_map"]["loads"]) == pytest.approx(np.array([(30, 50)]))


def test_a_disconnected_cell_does_not_count_in_the_rating():
    fault = {"kind": "cell_disconnected", "position": 2}
    result = run(lasting(1), pack={"parallel": 4, "max_discharge_A": 7}, fault=[fault])
    assert result.summary["protection_map"]["cells"]["current_A"] == 21


def test_the_gap_above_the_cells_rating_is_named():
    """Late, over-current 1 is 110 mV over 2 mΩ less 1 %."""
    pack = {"parallel": 4, "max_discharge_A": 7.3}
    said = unprotected(run(lasting(1), pack=pack).summary["protection_map"])
    assert "Up to 55.6 A" in said and "over the cells' rated 29.2 A" in said
    # A listed fuse may carry anything under 135 % of its rating.
    for rating_A, side in ((20, "within"), (25, "over")):
        fused = run(lasting(1), pack=pack, fuse={"rating_A": rating_A, "melting_A2s": 1900})
        assert always_cut_A(fused.summary["protection_map"]) == pytest.approx(1.35 * rating_A, rel=0.01)
        assert f"{side} the cells' rated" in unprotected(fused.summary["protection_map"])
