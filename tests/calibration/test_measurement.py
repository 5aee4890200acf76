"""Raw pulse tests, as cyclers write them."""

import pandas as pd
from pytest import approx

import twin
from twin.calibration.measurement import read_measurements


def table(rows, columns="time_s current_A voltage_V"):
    return pd.DataFrame(rows, columns=columns.split())


def read(rows, columns):
    return read_measurements(table(rows, columns), None, None, {"discharge": "positive"})[0]


def test_a_rest_row_that_shares_its_time_with_the_first_loaded_row_counts():
    rows = [(0, 0, 3.7), (600, 0, 3.7), (600, 5, 3.55), (610, 5, 3.5), (610, 0, 3.65), (1200, 0, 3.69)]
    comparison = twin.compare("lg-m50", table(rows), ambient_degC=25)
    assert comparison.traces[0].discharged_Ah.iloc[-1] == approx(50 / 3600, rel=0.003)
    assert comparison.pulses[["first_second_ohm", "pulse_ohm"]].to_numpy().tolist() == [
        approx([0.031, 0.04], rel=0.002)
    ]


def test_a_counter_in_mah_places_a_step_fills_a_gap_and_may_restart():
    rows = [
        (0, 0, 4.1, 0),
        (100, 3.6, 4.0, 80),
        (110, 3.6, 4.0, 90),
        (1110, 3.6, 3.8, 1090),
        (1110.1, 0, 3.9, 1090),
    ]
    rows += [(5000, 0, 3.7, 1590), (5060, 0, 3.7, 0), (5120, 0, 3.7, 0)]
    measured = read(rows, "time_s current_A voltage_V Capacity(mAh)")
    assert measured.discharged_Ah[measured.logged][[1, -1]] == approx([0.08, 1.59], rel=0.002)


def test_a_jump_at_rest_without_a_counter_is_warned_of():
    rows = [(0, 0, 4.1), (1, 3, 4.0), (11, 3, 3.98), (12, 0, 4.05), (100, 0, 4.09), (4000, 0, 3.95)]
    for kept, is_missing in ((rows, True), (rows[:-1], False)):
        codes = [notice.code for notice in read(kept, "time_s current_A voltage_V").warnings]
        assert ("charge_missing" in codes) == is_missing


def test_a_cell_that_warms_at_rest_is_held_at_its_measured_temperature():
    rows = [(0, 0, 3.8, 0), (1, 3, 3.65, 0), (100, 3, 3.6, 1), (101, 0, 3.7, 1), (2000, 0, 3.78, 24)]
    comparison = twin.compare("Chen2020", table(rows, "time_s current_A voltage_V temp_degC"), model="SPM")
    assert comparison.errors.cooling_from[0] == "held"
    assert comparison.traces[0].model_degC.iloc[-1] > 12
    assert comparison.notices[0].code == "chamber_moved"
