import json

import pandas as pd
import pytest

import twin
from tests.study.packs import BOARD, NEVER, load, pack, tells, within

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
    assert tells(study, "overcurrent_1", "35 %")


def test_the_command_tells_a_miss_and_runs_one_corner_again(command, saved, tmp_path):
    path = saved(pack(load(32), expect=NEVER))
    status, printed = command("corners", path, "--out", "out")
    assert status == 1
    assert tells(printed, "early", "630 ms", "29.7 A")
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


def test_a_cause_that_trips_in_anothers_place_is_given_with_its_own_figures():
    """Early, over-current 2 is 80 mV over 0.91 mΩ + 1 %, after 0.9 × 70 ms."""
    board = {"part": "HTL6035AAA", "sense_ohm": 0.00091}
    study = twin.corners(pack(load(100, 2), series=5, board=board, expect={"trips": ["overcurrent_1"]}))
    assert tells(study, "overcurrent_2", "63 ms", "87 A", "63 ms")


def test_a_trip_of_the_other_fet_is_not_taken_for_the_reason():
    cold = {"ambient_degC": -10, "isothermal": True}
    study = twin.corners(pack(load(0, 6), load(10), thermal=cold, expect={"trips": ["overcurrent_1"]}))
    assert study.table["charge_undertemp_trips"][0] == 1
    assert tells(study, "overcurrent_1", "early", "29.7 A") and not tells(study, "early", "charge_undertemp")


@pytest.mark.parametrize(
    ("tolerance", "row"),
    [
        ({}, "29.7 A to 37 A 1 s 630 ms to 1.43 s"),
        ({"ic": False, "sense_percent": 5, "capacitor_percent": 20}, "31.7 A to 35.1 A 1 s 800 ms to 1.2 s"),
    ],
)
def test_show_gives_a_scenario_the_same_corners(command, saved, tolerance, row):
    scenario = pack(load(1), tolerance=tolerance)
    rows = {
        line.split()[0]: " ".join(line.split()) for line in command("show", saved(scenario))[1].splitlines()
    }
    assert row in rows["overcurrent_1"]
    early, _, late = margins(twin.corners(scenario), "charge_overtemp", "level")
    assert f"{early:.1f} °C to {late:.1f} °C" in rows["charge_overtemp"]


@pytest.mark.parametrize(
    ("part", "values"),
    [
        ("values.overcurrent_1_V = 0.2\nvalues.short_circuit_V = 0.21", {}),
        ("", {"overcurrent_2_V": 0.102}),
        ("", {"overcurrent_1_V": 0.197}),
        ("", {"undervoltage_V": 3.1}),
        ("", {"undervoltage_release_V": 2.71}),
    ],
)
def test_no_corner_or_sample_of_a_valid_board_is_refused(tmp_path, part, values):
    (tmp_path / "mine.toml").write_text(f'extends = "HTL60413AAA"\n{part}')
    board = BOARD | {"part": str(tmp_path / "mine.toml"), "values": values}
    scenario = pack(load(1, 0.1), board=board, expect={"trips": ["overcurrent_1", "undervoltage"]})
    for study in (twin.corners(scenario), twin.montecarlo(scenario, samples=20, workers=1)):
        assert study.summary["problems"] == []


def test_a_release_varies_around_the_trip_level_that_the_scenario_fixed():
    scenario = pack(load(1, 0.1), board=BOARD | {"values": {"undervoltage_V": 2.9}})
    drawn_V = twin.montecarlo(scenario, samples=20, workers=1).table[
        "protection.values.undervoltage_release_V"
    ]
    assert 3.14 <= drawn_V.min() < 3.2 < drawn_V.max() <= 3.26


def test_no_trip_does_not_stand_alone_over_a_runs_alert():
    """An LFP cell is rated for 3.65 V at most, and this part lets it go to 4.25 V."""
    charge = {"charger": {"current_A": 4, "voltage_V": 20, "cutoff_A": 1}}
    lfp = pack(charge, series=5, cell="a123-lfp", board={"part": "HTL6035AAA", "sense_ohm": 0.002})
    summary = twin.corners(lfp).summary
    alert = summary["notices"][0]
    assert not any(corner["trip_time_s"] for corner in summary["scenarios"][0]["corners"])
    assert alert["severity"] == "alert" and alert["text"] in summary["verdict"]
