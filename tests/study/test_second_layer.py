"""The tolerances of the devices and the FETs, in every study."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

import twin
from tests.study.packs import BOARD, load, pack, tells

CASES = Path(__file__).parents[1] / "cases" / "board"
# At 60 % an M50 rests near 3.85 V, so the secondary's delay starts at once.
SECONDARY = {"overvoltage_V": 3.7, "delay_s": {"typ": 4, "plus_minus": 0.8}, "opens": "fuse"}
HEATED = {"rating_A": 30, "melting_A2s": 9000, "heater_ohm": 95, "heater_s": {"min": 5, "typ": 10, "max": 20}}
TIMED = {"rating_A": 10, "melting_A2s": 100, "opens_s": [[2, 1, 16]]}
REST = {"rest": True, "duration_s": 30}
# Two FETs of 40 mΩ in parallel, in each of the two switches, make a shunt of 40 mΩ at any gate over 2 V.
TABLE = {"part": "HT11FGAB", "fet_ohm_by_gate_V": [[1.5, 0.06], [2, 0.04], [4.5, 0.04]], "fet_count": 2}


def heated(**tables):
    return pack(REST, secondary=SECONDARY, fuse=HEATED, **tables)


@pytest.mark.parametrize("changes", [{}, {"tolerance.ic": False, "protection.corner": "late"}])
def test_corners_put_each_device_on_its_side(changes, tmp_path):
    table = twin.corners(heated(), changes=changes, out=tmp_path).table
    assert list(table["secondary_time_s"]) == pytest.approx([3.2, 4, 4.8])
    assert list(table["fuse_time_s"]) == pytest.approx([8.2, 14, 24.8])
    assert twin.load(tmp_path).scenario(1).fuse.lateness == 0


def test_a_device_goes_apart_with_its_group_and_with_the_fuse_that_it_blows():
    for expect, delay_s in [({"never": ["secondary"]}, 3.2), ({"never": ["fuse"]}, 3.2)]:
        assert twin.corners(heated(expect=expect)).table["secondary_time_s"][3] == pytest.approx(delay_s)
    table = twin.corners(heated(expect={"within_s": {"charge_off": 20}})).table
    assert list(table["charge_off_time_s"][3:]) == pytest.approx([24.8, 24.8])
    assert list(table["expect_met"]) == [1, 1, 0, 0, 0]


def test_corners_meet_a_fuses_opening_times_unless_it_is_fixed():
    scenario = pack(load(20, 20), fuse=TIMED)
    assert list(twin.corners(scenario).table["fuse_time_s"]) == pytest.approx([1, 4, 16], rel=1e-3)
    fixed = twin.corners(scenario, changes={"fuse.lateness": -1}).table
    assert list(fixed["fuse_time_s"]) == pytest.approx([1, 1, 1], rel=1e-3)
    table = twin.montecarlo(scenario, samples=6, workers=1).table
    assert list(table["fuse_time_s"]) == pytest.approx(list(4 * 4 ** table["fuse.lateness"]), rel=1e-3)


def test_a_thermal_cutoff_is_told_in_degrees():
    cutoff = {"opens_degC": {"typ": 47, "plus_minus": 5}}
    thermal, expect = {"ambient_degC": 45, "isothermal": True}, {"never": ["thermal_cutoff"]}
    study = twin.corners(pack(load(1), thermal=thermal, thermal_cutoff=cutoff, expect=expect))
    assert list(study.table["thermal_cutoff_margin"]) == pytest.approx([-3, 2, 7, -3])
    assert tells(study, "thermal_cutoff", "opens", "42 °C", "45 °C")
    assert "fuse" not in str(study) and "secondary" not in str(study)


def test_samples_draw_each_device_and_leave_the_other_draws_alone(command, saved):
    arguments = "montecarlo", saved(heated()), "--samples", 5, "--workers", 1, "--out", "out"
    command(*arguments)
    table = twin.load("out").table
    delays_s, heater_s = table["secondary.delay_s"], table["fuse.heater_s"]
    assert 3.2 <= delays_s.min() < delays_s.max() <= 4.8 and 5 <= heater_s.min() < heater_s.max() <= 20
    assert list(table["fuse_time_s"]) == pytest.approx(list(delays_s + heater_s))
    bare = twin.montecarlo(pack(REST), samples=5, workers=1).table.loc[:, :"status"].iloc[:, :-1]
    pd.testing.assert_frame_equal(table.iloc[:, : bare.shape[1]], bare)
    command(*arguments, "--rerun", 3)
    assert twin.load("out/sample-3").summary["fuse"]["blown_s"] == table["fuse_time_s"][2]


def test_fets_that_are_the_shunt_vary_with_a_table_too():
    board = TABLE | {"values": {"overcurrent_1_V": 0.15}, "fet_tempco_per_K": 0}
    scenario = pack(load(1, 0.1), series=1, cell="a123-lfp", board=board)
    study, levels_A = twin.corners(scenario), [0.15 / 0.048, 0.15 / 0.04, 0.15 / 0.032]
    assert list(study.table["overcurrent_1_margin"] + 1) == pytest.approx(levels_A, rel=1e-3)
    mapped = study.summary["scenarios"][0]["protection_map"]
    sides = [mapped[side]["levels"]["overcurrent_1"]["level_A"] for side in ("early", "typ", "late")]
    assert sides == pytest.approx(levels_A)
    table = twin.montecarlo(scenario, samples=4, workers=1).table
    levels_A = 0.15 / 0.04 / table["protection.fet_ohm_factor"]
    assert list(table["overcurrent_1_margin"] + 1) == pytest.approx(list(levels_A), rel=1e-3)
    sized = twin.size(scenario.changed({"step.1.current_A": 3.4, "expect.never": ["overcurrent"]}))
    assert sized.summary["conflict"]


def test_the_gate_voltage_varies_only_with_a_table():
    """The gate has 9 to 12 V, over which this FET goes from 4 to 3 mΩ."""
    board = BOARD | {"fet_ohm_by_gate_V": [[9, 0.004], [12, 0.003]]}
    drawn = [twin.montecarlo(pack(load(1), board=own), samples=2, workers=1).table for own in (BOARD, board)]
    assert ["protection.values.gate_drive_V" in table for table in drawn] == [False, True]
    late = twin.run(twin.corners(pack(load(1), board=board)).scenario(2))
    assert late.summary["board"]["fet_ohm"] == pytest.approx(0.004)


def test_the_late_corner_has_the_hottest_junction():
    """20 A in 3 mΩ warms a junction of 2 K/W by 2.4 K over its case, and by 20 % more in the worst FET."""
    board = BOARD | {"fet_ohm": 0.003, "fet_tempco_per_K": 0, "fet_foster": [[2, 1e-3]]}
    table = twin.corners(pack(load(20, 0.05), board=board)).table
    rise_K = 150 - table["fet_temperature_margin"] - table["peak_fet_degC"]
    assert list(rise_K) == pytest.approx([2.4, 2.4, 2.88], rel=0.01)


def test_corners_show_that_a_broken_tap_may_trip_nothing():
    table = twin.corners(CASES / "broken-tap.toml").table
    assert list(table["overvoltage_trips"]) == [1, 1, 0]


def test_designs_read_a_blown_fuse_from_a_result_without_cut_offs(tmp_path):
    scenario = pack(load(30), fuse={"rating_A": 20, "melting_A2s": 1600})
    twin.run(scenario).save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    del summary["cut_offs"], summary["stresses"]
    (tmp_path / "summary.json").write_text(json.dumps(summary), "utf-8")
    table = twin.designs([tmp_path, heated()]).table
    assert list(table["cut_off_by"]) == ["fuse", "fuse"]
    assert list(table["run_time_s"]) == pytest.approx([-4 * math.log(1 - (20 / 30) ** 2), 14], rel=1e-5)
