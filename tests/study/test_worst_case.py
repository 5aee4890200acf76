"""A study's report must not look better than its worst run."""

import json
import re

import pytest

import twin
from tests.study.packs import BOARD, NEVER, counts, load, pack, tells, within
from tests.study.test_verdicts import DAMAGED, MILD, sentences
from twin import words
from twin.notice import alert, warning
from twin.report.protection_map import map_sections
from twin.report.studies.measures import MEASURES
from twin.report.studies.sweep_map import sweep_map
from twin.result.studies.notices import worst_of_each_kind
from twin.result.studies.rows import table_rows

STUCK = {"kind": "fet_stuck_on", "fet": "discharge", "at_s": 100}
DRAINED = pack(load(20, 7200), name="Drained", fault=[STUCK], expect=NEVER)
# 18 A in 3 mΩ is 0.972 W.
HOT_SHUNT = BOARD | {"sense_rating_W": 0.5}


@pytest.mark.parametrize(
    ("subject", "name", "values", "worst"),
    [
        ("overvoltage", "cell_V", [4.213, 5.1, 4.3], 5.1),
        ("undervoltage", "cell_V", [2.4, -0.3, 1.0], -0.3),
        ("min_degC", "reached", [5, -20, -10], -20),
        ("", "anode_V", [-0.01, -0.05, -0.02], -0.05),
        ("", "gate_V", [6, 3, 5], 3),
    ],
)
def test_the_worst_of_a_kind_went_furthest(subject, name, values, worst):
    (kept,) = worst_of_each_kind(warning("code", "", subject=subject, **{name: value}) for value in values)
    assert kept.values == {name: worst}


def test_an_alert_outranks_a_warning_and_then_the_soonest_is_worst():
    notices = [warning("code", "", time_s=1), alert("code", "", time_s=3), alert("code", "", time_s=2)]
    assert worst_of_each_kind(notices) == [notices[2]]


def test_a_merged_notice_has_the_highest_voltage():
    """Each charge ends at the charger's voltage, shared by 13 groups."""
    study = twin.sweep(DAMAGED, {"step.1.charger.voltage_V": [58.5, 60.06, 59.15]}, workers=1)
    (notice,) = [n for n in study.summary["notices"] if n["code"] == "cell_past_rated_voltage"]
    assert notice["runs"] == 3 and notice["values"]["cell_V"] == pytest.approx(60.06 / 13, abs=0.01)


def test_hazards_of_different_causes_stand_apart_and_are_timed_from_the_fault():
    study = twin.designs([DRAINED, DAMAGED, MILD])
    hazards = {n["subject"]: n for n in study.summary["notices"] if n["code"] == "cell_damaged"}
    assert hazards["overcharged"]["scenarios"] == {"Damaged": 1}
    drained = hazards["over_discharged"]
    assert drained["scenarios"] == {"Drained": 1}
    assert drained["values"]["after_fault_s"] == pytest.approx(drained["time_s"] - 100)
    assert tells(study, "Drained", words.duration(drained["time_s"] - 100), "fault")


def test_each_notice_stands_under_its_own_severity():
    study = twin.corners(pack(load(45, 0.5), load(18, 9), board=HOT_SHUNT), workers=1)
    assert {("sense_resistor_overloaded", ""), ("outside_calibrated_range", "discharge_A")} <= {
        *counts(study)
    }
    blocks = {block.split()[0]: block for block in re.split(r"\n+(?=\S)", str(study))}
    for notice in study.summary["notices"]:
        assert [key for key in ("Alert", "Warning") if notice["text"] in blocks[key]] == [
            notice["severity"].title()
        ]


def test_a_tile_that_misses_by_not_tripping_has_its_own_colour():
    scenarios = [pack(load(5), name="Misses", expect=within(2)), MILD]
    study = twin.sweep(scenarios, grid := {"step.1.current_A": [5]}, workers=1)
    charts = sweep_map(grid, table_rows(study.table, study.summary), MEASURES["first_trip"], None).charts
    (red, green, _), (met_red, met_green, _) = (bytes.fromhex(c.tiles[0][0][0][1:]) for c in charts)
    assert red > green and met_green > met_red


def test_a_life_with_an_alert_has_a_verdict_of_two_sentences():
    charge = {"charger": {"current_A": 4, "voltage_V": 52, "cutoff_A": 1}}
    study = twin.life(pack(load(18, 60), charge, board=HOT_SHUNT), years=0.01)
    (notice,) = [n for n in study.summary["notices"] if n["code"] == "sense_resistor_overloaded"]
    verdict = study.summary["verdict"]
    assert len(sentences(verdict)) == 2 and tells(verdict, "alert") and "0.972" not in verdict
    assert notice["text"] in str(study)


def test_twelve_loads_on_a_protection_map_all_look_different():
    board = twin.run(MILD).summary["protection_map"]
    (section,) = map_sections({f"Load {n}": board for n in range(12)})
    traces = json.loads(re.search(r'json">(.*?)</script>', section.pieces[0])[1])["data"]
    assert len({str(trace["line"]) for trace in traces if trace["name"].startswith("Load")}) == 12


def test_a_sizing_shows_what_to_change_and_what_it_left_alone(tmp_path):
    """40 A must pass, and the given 3 mΩ trips at 33 A."""
    scenario = pack(load(40, 30), expect=NEVER, fuse={"rating_A": 100, "melting_A2s": 20000})
    study = twin.size(scenario, keep=["part", "capacitors_uF", "rvth_ohm"], workers=1, out=tmp_path)
    page, chosen = (tmp_path / "report.html").read_text(), study.summary["protection"]["sense_ohm"]
    assert chosen < 0.09 / 40 and tells(page, "sense resistor", "3 mΩ", f"{1e3 * chosen:g} mΩ")
    assert "[fuse]." in page
