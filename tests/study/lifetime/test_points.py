"""A saved life: its files, its points as the start of other work, and resuming."""

import json
import math
import sys

import pandas as pd
import pytest
import tomli_w

import twin
from tests.study.lifetime.lives import CHARGE, RIDE, SHELF, SPREADS, by_position, cell, notices, pack
from twin.cli import main

ROUTINE = pack(
    RIDE,
    CHARGE,
    pack={"override": [{"position": 2, "capacity_factor": 0.9}]},
    life=SPREADS,
    expect={"never": ["overvoltage"]},
    name="=<b>worn</b> $x$",
)
DRAIN = pack({"current_A": 2}, expect={"trips": ["undervoltage"], "never": ["overcurrent"]})


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("life")
    twin.life(ROUTINE, 1, DRAIN, interval_days=200, out=folder)
    return folder


def test_it_loads_and_is_saved_unchanged(out, tmp_path):
    study = twin.load(out)
    study.save(tmp_path)
    for name in ("life.csv", "summary.json", "year-1/summary.json"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()
    assert list(study.table)[:5] == ["day", "cycles", "capacity_Ah", "resistance_ohm", "soc_spread"]
    assert "<b>worn</b> $x$" not in (out / "report.html").read_text("utf-8")
    assert (out / "plot.png").stat().st_size


@pytest.mark.parametrize("own", [{}, {"pack.override": [{"position": 2, "capacity_factor": 0.9}]}])
def test_a_run_starts_from_a_point_with_all_its_wear(out, own, tmp_path):
    last = twin.load(out).table.iloc[-1]
    result = twin.run(DRAIN, own | {"pack.start_from": out / "year-1"})
    assert result.summary["capacity_Ah"] == pytest.approx(last["mean_capacity_Ah"])
    assert by_position(result.trace.iloc[0], "soc") == pytest.approx(by_position(last, "soc"))
    assert result.summary["discharged_Ah"] == pytest.approx(last["check1_discharged_Ah"], rel=1e-3)
    assert "wear" in notices(result)
    again = twin.run(pack(CHARGE), {"pack.start_from": result})
    assert again.summary["capacity_Ah"] == result.summary["capacity_Ah"]


def test_wear_from_moves_the_whole_string_to_the_scenarios_own_charge(out):
    last = twin.load(out).table.iloc[-1]
    own = {"pack.wear_from": out / "year-1", "thermal.ambient_degC": 3}
    full, empty = (twin.run(pack(SHELF), own | {"pack.soc": soc}).trace.iloc[0] for soc in (1.0, 0.0))
    assert (max(by_position(full, "soc")), min(by_position(empty, "soc"))) == pytest.approx((1, 0))
    for n in range(1, 6):
        moved_Ah = (full[f"cell{n}_soc"] - empty[f"cell{n}_soc"]) * last[f"cell{n}_capacity_Ah"]
        assert moved_Ah == pytest.approx(last["capacity_Ah"])
    assert full["cell1_degC"] == pytest.approx(3)


@pytest.mark.parametrize("key", ["pack.start_from", "pack.wear_from"])
def test_studies_start_from_a_point(out, key):
    changes = {key: out / "year-1"}
    worn_Ah = twin.run(DRAIN, changes).summary["discharged_Ah"]
    assert worn_Ah < 0.85 * twin.run(DRAIN).summary["discharged_Ah"]
    for study in (
        twin.corners(DRAIN, changes=changes, workers=1),
        twin.montecarlo(DRAIN, samples=4, changes=changes, workers=1),
        twin.size(DRAIN, keep=["part", "capacitors_uF", "rvth_ohm"], changes=changes, workers=1),
    ):
        assert study.table["discharged_Ah"].to_numpy() == pytest.approx(worn_Ah, rel=0.04)
        assert "wear" in notices(study)


def test_the_first_failure_plays_again(out):
    study = twin.load(out)
    failure = study.summary["first_failure"]
    (trip, *_) = twin.run(ROUTINE, {"pack.start_from": out / "first-failure"}).summary["trips"]
    assert (trip["cause"], trip["cell"]) == (failure["cause"], failure["cell"])
    assert trip["time_s"] == pytest.approx(failure["time_s"], rel=1e-3)
    assert twin.run(study.scenario(0)).summary["expect"]["met"]
    assert not twin.run(study.scenario("first-failure")).summary["expect"]["met"]
    assert "typical" in study.summary["verdict"] and "corner=early" in str(study)


def test_a_point_has_its_season(tmp_path):
    steps = {"rest": True, "duration_s": 600}, SHELF | {"ambient_degC": 30}
    routine = pack(*steps, thermal={"ambient_degC": 20}, life={"season_K": 8})
    study = twin.life(routine, 0.1, interval_days=365, out=tmp_path)
    start = {"pack.start_from": tmp_path / "year-0.1"}
    offset_K = 8 * math.sin(2 * math.pi * study.table["day"].iloc[-1] / 365)
    result = twin.run(routine, start)
    stored = twin.Scenario(**result.summary["scenario"])
    for own in (result, twin.run(twin.load(tmp_path).scenario("year-0.1")), twin.run(stored)):
        assert own.summary["scenario"]["thermal"]["ambient_degC"] == pytest.approx(20 + offset_K)
        assert own.trace["cell1_degC"].iloc[-1] == pytest.approx(30 + offset_K, abs=0.01)
    assert "point_season" in notices(twin.run(routine, {"pack.wear_from": tmp_path / "year-0.1"}))
    again = twin.life(routine, 0.002, changes=start)
    assert again.table["hottest_degC"][0] == pytest.approx(30 + offset_K, abs=0.01)


def test_it_warns_when_a_point_replaces_the_charge_and_the_cold(out):
    cold = pack(RIDE, pack={"soc": 0.9}, thermal={"ambient_degC": 5})
    start = {"pack.start_from": out / "year-1"}
    codes = {"point_charge", "point_temperature"}
    for told in (twin.run(cold, start), twin.corners(cold, changes=start, workers=1)):
        assert codes <= notices(told).keys()
    assert codes.isdisjoint(notices(twin.run(cold, {"pack.wear_from": out / "year-1"})))
    assert codes.isdisjoint(notices(twin.run(DRAIN, start)))


def test_it_says_when_a_balancer_rescues_a_tripped_pack(out):
    changes = {"pack.start_from": out / "year-1", "balancer": {"start_V": 4.18, "resistance_ohm": 30}}
    study = twin.life(ROUTINE, 0.1, changes=changes)
    assert study.table["expect_met"].iloc[[0, -1]].tolist() == [0, 1]
    assert f"day {study.summary['recovered_day']}" in study.summary["verdict"]
    assert "life_starts_tripped" in notices(study)
    assert twin.load(out).summary["recovered_day"] is None


def test_sizing_names_the_voltage_that_its_margin_does_not_cover(out):
    ride = pack(RIDE, pack={"soc": 0.7}, expect={"never": ["discharge_off"]})
    changes = {"pack.wear_from": out / "year-1"}
    study = twin.size(ride, keep=["part", "capacitors_uF", "rvth_ohm"], changes=changes, workers=1)
    nearest_V = study.table["undervoltage_margin"].min()
    assert study.summary["nearest_voltage"]["margin_V"] == pytest.approx(nearest_V)


def test_a_life_goes_on_from_a_point(tmp_path):
    routine = pack(SHELF, cell=cell(tmp_path))
    first = twin.life(routine, 0.2, interval_days=365)
    second = twin.life(routine, 0.2, interval_days=365, changes={"pack.start_from": first.point("year-0.2")})
    new_Ah, worn_Ah = first.table["mean_capacity_Ah"][0], second.table["mean_capacity_Ah"].iloc[-1]
    assert worn_Ah / new_Ah == pytest.approx(1 - 0.004 * 146**0.5)
    with pytest.raises(twin.InputError, match="another law"):
        twin.life(pack(SHELF), changes={"pack.start_from": first.point("year-0.2")})


def test_what_is_no_point_is_refused(out, tmp_path):
    with pytest.raises(twin.InputError, match="whole life"):
        twin.run(DRAIN, {"pack.start_from": out})
    with pytest.raises(twin.InputError, match=r"no point 'year-5'.*year-1.*first-failure.*day-200"):
        twin.run(DRAIN, {"pack.wear_from": out / "year-5"})
    with pytest.raises(twin.InputError, match="point of a life"):
        twin.load(out / "year-1")
    with pytest.raises(twin.InputError, match="would replace"):
        twin.life(ROUTINE, changes={"pack.start_from": out / "year-1"}, out=out)
    stored = json.loads((out / "year-1/summary.json").read_bytes())
    stored["point"]["wear"]["capacity_factors"].pop()
    (tmp_path / "summary.json").write_text(json.dumps(stored))
    with pytest.raises(twin.InputError, match="damaged"):
        twin.run(DRAIN, {"pack.start_from": tmp_path})


@pytest.mark.slow
def test_it_resumes_to_the_same_result(out, tmp_path):
    def kill(day, _):
        if day > 250:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        twin.life(ROUTINE, 1, DRAIN, interval_days=200, out=tmp_path, progress=kill)
    with (tmp_path / "unfinished.jsonl").open("a") as journal:
        journal.write('\n["cut sho')
    days = []
    twin.life(ROUTINE, 1, DRAIN, interval_days=200, out=tmp_path, progress=lambda day, _: days.append(day))
    assert min(days) > 200
    assert not (tmp_path / "unfinished.jsonl").exists()
    for name in ("life.csv", "summary.json"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()


def test_unfinished_rows_of_another_form_are_computed_again(tmp_path):
    routine = pack(SHELF)
    whole = twin.life(routine, 0.01)
    fingerprint = whole.summary["fingerprint"]
    earlier = {"front": {"moment": {"count": 1, "day": 1.0}}, "rows": [{"day": 0}], "warnings": {"#": "Old."}}
    (tmp_path / "unfinished.jsonl").write_text(json.dumps([f"{fingerprint} 0", earlier, fingerprint]))
    assert twin.life(routine, 0.01, out=tmp_path).table.equals(whole.table)
    assert not (tmp_path / "unfinished.jsonl").exists()


@pytest.mark.slow
def test_the_command_and_its_exit_statuses(tmp_path, monkeypatch):
    def status(scenario, *arguments):
        (tmp_path / "s.toml").write_text(tomli_w.dumps(scenario.model_dump(exclude_unset=True)))
        monkeypatch.setattr(sys, "argv", ["twin", "life", "s.toml", *arguments])
        with pytest.raises(SystemExit) as exited:
            main()
        return exited.value.code

    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "out/s-life"
    assert status(ROUTINE, "--years", "0.5", "--check", "s.toml") == 1
    (folder / "year-0.5/notes.txt").write_text("mine")
    assert status(ROUTINE, "--years", "0.01", "--every-cycle") == 0
    assert pd.read_csv(folder / "life.csv")["day"].tolist() == [0, 1, 2, 3, 4]
    assert not (folder / "first-failure").exists()
    assert [path.name for path in (folder / "year-0.5").iterdir()] == ["notes.txt"]
    assert status(ROUTINE, "--years", "-1") == 2
    assert status(pack(SHELF, cell=cell(tmp_path, '{ per = "day", factor = 0.5 }'))) == 3
