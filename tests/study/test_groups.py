"""Expectations for any over-current, or for any cut-off."""

from pathlib import Path

import pytest

import twin
from tests.study.packs import BOARD, load, pack, tells, within

TOOL = sorted((Path(__file__).parents[1] / "cases" / "design").glob("*.toml"))


def tool_margin(sense_mohm, cuvt_uF):
    """60 A for 0.3 s must pass and 100 A for 2 s must not, from HTL6035's limits."""
    early, late, scale = 1 / (1.01 * sense_mohm), 1 / (0.99 * sense_mohm), cuvt_uF / 0.1
    passes = min(max(45 * early / 60, 0.63 * scale / 0.3), max(80 * early / 60, 0.063 * scale / 0.3))
    cuts = max(min(100 / (55 * late), 2 / (1.43 * scale)), min(100 / (120 * late), 2 / (0.143 * scale)))
    return min(passes, cuts) - 1


def test_the_tool_passes_whichever_level_cuts_it_off():
    study = twin.corners(TOOL, changes={"protection.sense_ohm": 0.00091})
    assert study.summary["expect"]["met"]
    overload = study.table[study.table["scenario"] == "Overload 100 A"]
    assert set(overload["first_trip"]) == {"overcurrent_1", "overcurrent_2"}


def test_the_tool_is_sized_without_slowing_a_level_down():
    summary = twin.size(TOOL).summary
    chosen = summary["protection"]
    assert all(0.068 <= value_uF <= 0.15 for value_uF in chosen["capacitors_uF"].values())
    own = tool_margin(1e3 * chosen["sense_ohm"], chosen["capacitors_uF"]["CUVT"])
    assert tool_margin(0.91, 0.1) < summary["margin"] <= own
    assert not any(item["implied"] for item in summary["margins"])


@pytest.mark.slow
@pytest.mark.parametrize("group", ["overcurrent", "discharge_off"])
def test_a_group_meets_loads_that_no_one_level_could(group):
    scenarios = [pack(load(current_A), expect=within(2, group)) for current_A in (30, 90)]
    study = twin.size([*scenarios, pack(load(12), expect={"never": [group]})])
    sense_mohm = 1e3 * study.summary["protection"]["sense_ohm"]
    own = min(90 / (1.01 * sense_mohm) / 12, 30 / (110 / (0.99 * sense_mohm))) - 1
    assert 0.3 <= study.summary["margin"] <= own
    assert study.summary["protection"]["rvth_ohm"] == 20_000
    assert study.summary["search_runs"] < 300


def test_charge_off_frees_whatever_cuts_the_charge():
    """The early charge level is 15 mV, and the early cold limit 5 °C."""
    cool = {"ambient_degC": 3, "isothermal": True}
    chosen = twin.size(pack(load(-8, 20), expect={"never": ["charge_off"]}, thermal=cool)).summary[
        "protection"
    ]
    assert chosen["sense_ohm"] < 0.015 / 8 and chosen["rvth_ohm"] > 20_000


def test_a_missed_group_names_the_cause():
    scenarios = [
        pack(load(32), name="Hill", expect={"never": ["discharge_off"]}),
        pack(load(35), name="Drag", expect=within(1.2, "overcurrent")),
    ]
    told = "".join(str(twin.corners(scenario)) for scenario in scenarios)
    assert tells(told, "2", "4", "early", "overcurrent_1", "630 ms", "29.7 A")
    assert tells(told, "late", "overcurrent_1", "37 A")


def test_samples_count_a_group(tmp_path):
    """60 A is around over-current 2 here, and always past over-current 1."""
    scenario = pack(load(60), board=BOARD | {"sense_ohm": 0.0033}, expect=within(0.5, "discharge_off"))
    summary = twin.montecarlo(scenario, samples=12, workers=1, out=tmp_path).summary
    assert summary["trip_count"]["discharge_off"] == 12
    assert 0 < summary["expect"]["miss"]["count"] == summary["trip_count"]["overcurrent_1"] < 12


def test_no_board_cuts_off_through_a_fet_that_is_stuck_on():
    stuck = [{"kind": "fet_stuck_on", "fet": "discharge"}]
    summary = twin.size(pack(load(80), expect=within(2, "discharge_off"), fault=stuck)).summary
    assert summary["protection"] is None and tells(
        summary["conflict"][0]["why"], "overcurrent_1", "630 ms", "FET"
    )
    assert summary["search_runs"] < 100
