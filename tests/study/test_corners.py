import json

import pandas as pd
import pytest

import twin
from tests.study.packs import BOARD, NEVER, load, pack, within

EXACT = dict.fromkeys(("sense_percent", "capacitor_percent", "resistor_percent", "fet_percent"), 0)


def margins(study, cause, key):
    return [corner["margins"][cause][key] for corner in study.summary["scenarios"][0]["corners"][:3]]


def test_levels_and_delays_take_in_the_components_tolerances():
    study = twin.corners(pack(load(45)))
    assert list(study.table["corner"]) == ["early", "typ", "late"]
    assert margins(study, "overcurrent_1", "level") == pytest.approx([90 / 3.03, 100 / 3, 110 / 2.97])
    assert list(study.table["overcurrent_1_time_s"]) == pytest.approx([0.7 * 0.9, 1, 1.3 * 1.1])
    # 1 % of a 103AT's resistance is 0.3 K at 51 °C and 0.22 K at 0 °C. Each limit takes its own worst side.
    assert margins(study, "charge_overtemp", "level") == pytest.approx([45.7, 51, 56.3], abs=0.02)
    assert margins(study, "charge_undertemp", "level") == pytest.approx([5.22, 0, -5.22], abs=0.02)


def test_without_tolerances_they_are_the_datasheets_corners_but_for_what_is_fixed():
    board = BOARD | {"corner": "late", "values": {"overcurrent_2_V": 0.3}, "capacitors_uF": {"doct1": 0.2}}
    study = twin.corners(pack(load(45), board=board, tolerance=EXACT))
    assert list(study.table["overcurrent_1_time_s"]) == pytest.approx([1.4, 2, 2.6])
    assert margins(study, "overcurrent_2", "level") == pytest.approx([100] * 3)


def test_a_pin_spelled_twice_still_gets_its_tolerance():
    study = twin.corners(pack(load(45), board=BOARD | {"capacitors_uF": {"DOCT1": 0.1, "doct1": 0.2}}))
    assert list(study.table["overcurrent_1_time_s"]) == pytest.approx([1.26, 2, 2.86])


def test_the_fets_are_the_shunt_of_a_one_cell_board():
    board = {"part": "HT11FGAB", "fet_ohm": 0.025}
    study = twin.corners(pack(load(0.5), series=1, cell="a123-lfp", board=board))
    assert margins(study, "overcurrent_1", "level") == pytest.approx([0.085 / 0.06, 2, 0.115 / 0.04])


def test_a_mixed_corner_finds_a_miss_that_no_plain_corner_has():
    """Over-current 2 is slower at each plain corner, but its 1.2 × 0.7 × 0.9 s can beat 1.3 × 0.6 × 1.1 s."""
    board = BOARD | {"capacitors_uF": {"DOCT1": 0.06, "DOCT2": 1.0}}
    table = twin.corners(pack(load(80), expect=within(2), board=board)).table
    assert list(table["expect_met"][:3]) == [1, 1, 1]
    assert list(table["first_trip"][3:]) == ["overcurrent_2"] * 2
    assert table["overcurrent_2_time_s"][4] == pytest.approx(0.63)


def test_the_ride_uses_35_percent_of_the_delay(data):
    study = twin.corners(pack({"profile": str(data / "logs/vesc/ride.csv")}, expect=NEVER))
    assert study.table["overcurrent_1_delay_used"][1] == pytest.approx(0.35, abs=0.005)
    assert "35 % of its delay" in str(study)


def test_the_command_tells_a_miss_and_runs_one_corner_again(command, saved, tmp_path):
    path = saved(pack(load(32), expect=NEVER))
    status, printed = command("corners", path, "--out", "out")
    assert status == 1
    assert "In run 1 (early), it trips at 630 ms: its level is 29.7 A" in printed
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == [
        "corners.csv",
        "report.html",
        "summary.json",
    ]
    assert list(pd.read_csv("out/corners.csv")["overcurrent_1_trips"]) == [1, 0, 0, 1]

    assert command("corners", path, "--out", "out", "--rerun", 1)[0] == 1
    assert twin.load("out/run-1").summary["trips"][0]["time_s"] == pytest.approx(0.63)
    assert json.loads((tmp_path / "out/summary.json").read_text())["study"] == "corners"
    assert command("corners", path, "--set", "protection.sense_ohm=0.002")[0] == 0
    assert (tmp_path / "out/pack-corners/report.html").exists()
