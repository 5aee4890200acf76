"""A secondary and a thermal cut-off in a life."""

import twin
from tests.study.lifetime.lives import SHELF, pack

WARM = {"ambient_degC": 45, "isothermal": True}


def kinds(study):
    return {(first["kind"], first["check"]): first for first in study.summary["firsts"]}


def test_a_one_shot_cut_off_ends_the_life():
    study = twin.life(pack(SHELF, thermal=WARM, thermal_cutoff={"opens_degC": 40}), years=0.02)
    assert study.summary["ended_early"] and study.summary["first_failure"]["cause"] == "thermal_cutoff"
    assert "routine-thermal_cutoff" in study.summary["points"]


def test_a_cut_off_that_can_close_stays_open_from_day_to_day():
    """It opens on the first day's warm cells, and the air at 45 °C never closes it."""
    cutoff = {"opens_degC": 50, "closes_degC": 40}
    thermal = {"ambient_degC": 45, "initial_degC": 55}
    load = {"current_A": 0.1, "duration_s": 3600}
    study = twin.life(pack(load, thermal=thermal, thermal_cutoff=cutoff), years=4 / 365)
    assert not study.summary["ended_early"] and study.table["discharged_Ah"].max() < 1e-3
    assert study.summary["points"]["day-2"]["opened"] == ["thermal_cutoff"]
    assert "cut-off" in str(study) and "fuse" not in str(study).lower()


def test_the_checks_get_the_changes_to_a_secondary():
    secondary = {"overvoltage_V": 4.35, "delay_s": 4, "opens": "charge"}
    routine = pack(SHELF, pack={"soc": 0.6}, secondary=secondary)
    check = pack({"rest": True, "duration_s": 5}, secondary=secondary, name="Check")
    study = twin.life(routine, 2 / 365, check, changes={"secondary.overvoltage_V": 3.7})
    assert kinds(study)["secondary", 1]["time_s"] == kinds(study)["secondary", None]["time_s"] == 4
    assert not study.summary["ended_early"]
