"""Every stress is a margin, and sizing respects it and the cells' ratings."""

import math

import pytest

import twin
from tests.study.packs import BOARD, counts, load, pack, tells, within
from tests.study.test_size import E24
from twin.result.studies.run import STRESSES

NO_CUT = {"never": ["overcurrent"]}
RATED = BOARD | {"sense_rating_W": 1.2}
FIXED = ["part", "capacitors_uF"]


def sense_W(current_A, ohm, time_s):
    """The power behind the resistor's lag of a second."""
    return current_A**2 * ohm * (1 - math.exp(-time_s))


def test_corners_have_every_stress(tmp_path):
    ratings = {"breaking_A": 500, "rating_V": 60}
    scenario = pack(
        load(20),
        board=RATED | {"fet_breakdown_V": 80, "fet_avalanche_J": 0.2},
        fuse={"rating_A": 40, "melting_A2s": 9000, **ratings},
        thermal_cutoff={"opens_degC": 77, **ratings},
    )
    study = twin.corners(scenario, out=tmp_path)
    assert {name: worst["unit"] for name, worst in study.summary["stresses"].items()} == STRESSES
    assert list(study.table.loc[:, "model":])[1:] == [f"{name}_margin" for name in STRESSES]
    margins_W = [1.2 - sense_W(20, ohm, 3) for ohm in (0.00303, 0.003, 0.00297)]
    assert list(study.table["sense_power_margin"]) == pytest.approx(margins_W, abs=1e-3)
    assert list(study.table["fuse_voltage_margin"]) == pytest.approx([60 - 13 * 4.2] * 3, abs=0.1)
    assert tells(study, "avalanche", "0.2 J") and str(twin.load(tmp_path)) == str(study)
    assert "FET avalanche" in (tmp_path / "report.html").read_text("utf-8")


def test_samples_give_the_worst_margin_and_the_share_past_the_rating():
    board = BOARD | {"sense_rating_W": sense_W(20, 0.003, 3)}
    study = twin.montecarlo(pack(load(20), board=board), samples=10, workers=1)
    ohms, worst = study.table["protection.sense_ohm"], study.summary["stresses"]["sense_power"]
    assert 0 < worst["share_past"] == (ohms > 0.003).mean() < 1
    assert worst["margin"] == pytest.approx(sense_W(20, 0.003 - ohms.max(), 3), abs=1e-3)


@pytest.mark.parametrize(
    "study",
    [
        twin.corners,
        lambda scenario: twin.montecarlo(scenario, samples=2, workers=1),
        lambda scenario: twin.sweep(scenario, {"pack.soc": [0.5]}, map_column="fet_temperature_margin"),
        lambda scenario: twin.designs([scenario, pack(load(1))]),
    ],
)
def test_no_verdict_is_green_past_a_rating(study, tmp_path):
    """A run only warns of hot FETs that have no junction. These take 45 W in each switch."""
    board = BOARD | {"fet_ohm": 0.2, "fet_rating_degC": 80}
    done = study(pack(load(15, 8), board=board, expect=NO_CUT))
    assert done.summary["expect"]["met"] and not done.summary["hazard_runs"]
    assert ("stress_past_rating", "fet_temperature") in counts(done)
    assert tells(done.summary["verdict"], "FET", "80 °C")
    done.save(tmp_path)
    assert 'class="verdict warn"' in (tmp_path / "report.html").read_text("utf-8")


def test_sizing_gives_up_margin_for_the_sense_resistors_rating():
    """More resistance gives more margin, but 60 A for the late 1.43 s put 5.96 W into 2.2 mΩ."""
    stall = pack(load(60), board=BOARD | {"sense_rating_W": 5.8}, expect=within(2))
    study = twin.size(stall, keep=FIXED)
    assert study.summary["protection"]["sense_ohm"] == 0.002
    assert study.table["sense_power_margin"].min() == pytest.approx(
        5.8 - sense_W(60, 0.00198, 1.43), abs=0.01
    )


def test_sizing_names_the_stress_that_stands_in_the_way():
    """A trip at 60 A needs 1.85 mΩ, which takes 5 W."""
    study = twin.size(pack(load(60), board=RATED, expect=within(2)), keep=FIXED)
    _, stress = study.summary["conflict"]
    assert stress["stress"] == "sense_power" and tells(stress["why"], "1.2 W")


def test_a_stress_that_no_board_changes_leaves_an_answer_with_an_alert():
    fuse = {"rating_A": 40, "melting_A2s": 9000, "rating_V": 32}
    study = twin.size(pack(load(10), fuse=fuse, expect=NO_CUT))
    assert study.summary["protection"] and ("stress_unavoidable", "fuse_voltage") in counts(study)
    assert tells(study.summary["verdict"], "alerts")


def test_sizing_keeps_the_late_level_under_the_cells_rated_current():
    """The late level is 110 mV over 99 % of the resistor, so 40 A need 2.78 mΩ."""
    ride = pack(load(20), expect=NO_CUT, board=BOARD | {"sense_ohm": 0.001})
    study = twin.size(ride, changes={"pack.max_discharge_A": 10}, keep=FIXED)
    assert study.summary["protection"]["sense_ohm"] == 0.003 and not study.summary["alerts"]
    study = twin.size(ride, changes={"pack.max_discharge_A": 5.5}, keep=FIXED)
    notice = study.summary["notices"][0]
    assert (notice["code"], notice["subject"]) == ("cell_rating_passed", "overcurrent")
    level_A = 0.11 / 0.99 / study.summary["protection"]["sense_ohm"]
    assert notice["values"] == pytest.approx({"level_A": level_A, "rated_A": 22})


@pytest.mark.parametrize(
    ("part", "cause", "level_V"), [("HTL6035AAH", "undervoltage", 2.42), ("HTL6035AAB", "overvoltage", 4.325)]
)
def test_sizing_leaves_a_part_whose_late_level_is_past_the_cells_voltages(part, cause, level_V):
    """The M50 is rated from 2.5 to 4.2 V."""
    ride = pack(load(5), series=5, board={"part": part, "sense_ohm": 0.002}, expect=NO_CUT)
    free = twin.size(ride).summary
    assert free["protection"]["part"] in ("HTL6035AAA", "HTL6035AAC") and not free["alerts"]
    kept = {notice["subject"]: notice for notice in twin.size(ride, keep="part").summary["notices"]}
    assert kept[cause]["code"] == "cell_rating_passed"
    assert kept[cause]["values"]["level_V"] == pytest.approx(level_V)


def test_sizing_can_be_asked_only_to_spare_the_fuse():
    """The early fuse takes 1 s at 40 A, so the late IC must be faster."""
    fuse = {"rating_A": 20, "melting_A2s": 400, "opens_s": [[2, 1, 16]]}
    study = twin.size(pack(load(40), fuse=fuse, expect={"never": ["fuse"]}), keep="part")
    assert study.summary["expect"]["met"] and study.table["overcurrent_1_time_s"].max() < 1


FUSE = {"rating_A": 20, "melting_A2s": 400, "opens_s": [[2, 1, 16]]}
SECONDARY = {"overvoltage_V": 3.6, "delay_s": {"typ": 1, "percent": 50}, "opens": "charge"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("current_A", "expect", "tables"),
    [
        (40, {"never": ["fuse"]}, {"fuse": FUSE}),
        (40, {"trips": ["fuse"]}, {"fuse": FUSE}),
        (40, {"within_s": {"discharge_off": 2}}, {"fuse": FUSE}),
        (40, {"within_s": {"discharge_off": 2}}, {"fuse": FUSE, "board": BOARD | {"sense_rating_W": 3.6}}),
        (40, {"within_s": {"overcurrent": 2}}, {"board": BOARD | {"sense_rating_W": 0.3}}),
        (10, {"trips": ["secondary"], "never": ["discharge_off"]}, {"secondary": SECONDARY}),
    ],
)
def test_the_search_agrees_with_brute_force(current_A, expect, tables):
    """Wherever it starts, it finds a board if and only if some resistor passes every corner."""
    scenario = pack(load(current_A, 18), expect=expect, **tables)
    passing = []
    for ohm in [round(value * decade, 6) for decade in (1e-3, 1e-2) for value in E24]:
        summary = twin.corners(scenario, changes={"protection.sense_ohm": ohm}, workers=1).summary
        if summary["expect"]["met"] and all(own["margin"] >= 0 for own in summary["stresses"].values()):
            passing.append(ohm)
    for start_ohm in (0.001, 0.05):
        found = twin.size(
            scenario, changes={"protection.sense_ohm": start_ohm}, keep=FIXED, workers=1
        ).summary
        chosen = found["protection"] and found["protection"]["sense_ohm"]
        assert (chosen in passing or (chosen < 0.001 and 0.001 in passing)) if passing else not chosen
