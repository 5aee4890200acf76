"""The map against closed-loop runs."""

import math

import numpy as np
import pandas as pd
import pytest

import twin
from tests.packs import ISOTHERMAL, lasting, run, scenario
from twin.report.protection_map import unprotected
from twin.result.protection_map import melting_time_s, trip_time_s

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
    melting_s = melting_time_s(summary["protection_map"]["fuse"], 31.7)
    assert melting_s == pytest.approx(summary["fuse"]["blown_s"], rel=1e-4)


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


def test_the_gap_above_the_cells_rating_is_named():
    """Late, over-current 1 is 110 mV over 2 mΩ less 1 %."""
    pack = {"parallel": 4, "max_discharge_A": 7.3}
    said = unprotected(run(lasting(1), pack=pack).summary["protection_map"])
    assert "Up to 55.6 A" in said and "over the cells' rated 29.2 A" in said
    fused = run(lasting(1), pack=pack, fuse={"rating_A": 25, "melting_A2s": 1900})
    assert "within the cells' rated" in unprotected(fused.summary["protection_map"])
