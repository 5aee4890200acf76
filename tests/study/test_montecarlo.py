import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import twin
from tests.study.packs import BOARD, NEVER, load, pack, tells
from twin.result.studies.statistics import interval
from twin.start.preparation import set_up
from twin.study.sampling import draw_packs, sample_changes

LEVEL = "protection.values.overcurrent_1_V"


@pytest.fixture(scope="module")
def in_the_band():
    """32 A through 3 mΩ is 96 mV, which is above 30 % of the levels from 90 to 110 mV."""
    return twin.montecarlo(pack(load(32), expect=NEVER), samples=300, seed=1, workers=1)


def test_the_probability_agrees_with_the_closed_form(in_the_band):
    summary = in_the_band.summary
    low, high = summary["trip_interval"]["overcurrent_1"]
    assert low < 0.3 < high < low + 0.11
    assert summary["trip_probability"]["overcurrent_1"] == in_the_band.table["overcurrent_1_trips"].mean()
    assert summary["trip_probability"]["overcurrent_2"] == 0
    assert summary["expect"]["miss"]["probability"] == summary["trip_probability"]["overcurrent_1"]


def test_every_sample_trips_as_its_own_values_say(in_the_band):
    table = in_the_band.table
    tripped = table["overcurrent_1_trips"] == 1
    assert list(tripped) == list(32 * table["protection.sense_ohm"] > table[LEVEL])
    delay_s = table["protection.values.overcurrent_1_delay_s"] * table["protection.capacitors_uF.DOCT1"] / 0.1
    assert list(table["overcurrent_1_time_s"][tripped]) == pytest.approx(list(delay_s[tripped]), abs=1e-8)


def test_it_names_what_matters_and_nothing_else(in_the_band):
    found = in_the_band.summary["scenarios"][0]["sensitivity"]
    assert found["overcurrent_1_trips"][0]["input"] == LEVEL
    assert found["overcurrent_1_trips"][0]["weight"] < -0.7
    assert [driver["input"] for driver in found["overcurrent_1_time_s"]] == [
        "protection.values.overcurrent_1_delay_s",
        "protection.capacitors_uF.DOCT1",
    ]


def test_a_sample_is_the_same_pack_at_any_count_and_in_every_scenario(in_the_band):
    both = twin.montecarlo([pack(load(32), expect=NEVER), pack(load(70))], samples=6, seed=1)
    first, second = (rows.reset_index(drop=True) for _, rows in both.table.groupby("scenario"))
    assert first[LEVEL].equals(in_the_band.table[LEVEL][:6])
    assert first["discharged_Wh"].equals(in_the_band.table["discharged_Wh"][:6])
    assert first[LEVEL].equals(second[LEVEL])
    assert both.summary["trip_count"]["overcurrent_2"] == second["overcurrent_2_trips"].sum() > 0
    assert not first[LEVEL].equals(twin.montecarlo(pack(load(32)), samples=6, seed=2).table[LEVEL])


def test_with_every_tolerance_at_zero_each_sample_is_the_scenario():
    names = ("sense", "resistor", "capacitor", "fet", "capacity", "resistance")
    scenario = pack(load(45), tolerance={f"{name}_percent": 0 for name in names} | {"soc": 0, "ic": False})
    study = twin.montecarlo(scenario, samples=3)
    assert list(study.table["discharged_Wh"]) == [twin.run(scenario).summary["discharged_Wh"]] * 3


def test_cell_spread_builds_on_the_scenarios_own_odd_cells():
    odd = [{"position": 2, "capacity_factor": 0.8}, {"position": 3, "branch": 1, "soc": 0.3}]
    scenario = pack(load(1)).changed({"pack.override": odd, "pack.soc": 1.0})
    setup = set_up(scenario)
    drawn = draw_packs(setup, 1, 0).iloc[0].to_dict()
    cells = {(o.position, o.branch): o for o in scenario.changed(sample_changes(setup, drawn)).pack.override}
    assert cells[2, None].capacity_factor == 0.8 * drawn["cell2_capacity_factor"] != 0.8
    assert cells[3, 1].soc == 0.3 + drawn["cell3_soc_shift"]
    assert [cells[n, None].soc for n in range(1, 14)] == [
        min(1, 1 + drawn[f"cell{n}_soc_shift"]) for n in range(1, 14)
    ]


def test_soc_spread_moves_a_pack_that_is_given_by_its_voltage():
    changes = {"pack.soc": None, "pack.cell_voltage_V": 3.7, "tolerance.soc": 0.05}
    scenario = pack({"rest": True, "duration_s": 1}).changed(changes)
    study = twin.montecarlo(scenario, samples=1)
    shifts = twin.run(study.scenario(0)).trace.iloc[0] - twin.run(scenario).trace.iloc[0]
    assert list(shifts.filter(regex=r"cell\d+_soc")) == pytest.approx(
        list(study.table.filter(like="shift").iloc[0]), abs=1e-6
    )


def test_a_normal_distribution_has_its_limits_at_three_sigma():
    scenario = pack(
        load(1), board=BOARD | {"values": {"overvoltage_V": 4.25}}, tolerance={"distribution": "normal"}
    )
    drawn = draw_packs(set_up(scenario), 2000, 0)
    assert stats.kstest(drawn[LEVEL], stats.truncnorm(-3, 3, 0.1, 0.01 / 3).cdf).pvalue > 0.01
    assert np.median(drawn["protection.values.short_circuit_delay_s"]) == pytest.approx(250e-6, rel=0.03)
    assert "protection.values.overvoltage_V" not in drawn


@pytest.mark.parametrize("count", [0, 1, 37, 100])
def test_the_interval_is_clopper_and_pearsons(count):
    assert interval(count, 0, 100) == pytest.approx(list(stats.binomtest(count, 100).proportion_ci()))


def test_a_stopped_sample_is_never_taken_for_a_safe_one(command, saved, tmp_path):
    path = saved(pack(load(16, 600), expect={"never": ["short_circuit"]}))
    too_hard = ["--set", "pack.model=SPMe", "--set", "pack.parallel=1", "--set", "pack.soc=0.95"]
    status, printed = command("montecarlo", path, "--samples", 3, "--out", "out", *too_hard)
    summary, table = json.loads((tmp_path / "out/summary.json").read_text()), pd.read_csv("out/samples.csv")
    assert status == 3
    assert summary["undecided_runs"] == 3 and tells(summary["verdict"], "3", "3")
    assert summary["verdict"] in printed
    assert summary["runs"] == {"total": 3, "finished": 0, "stopped": 3, "failed": 0}
    assert summary["trip_undecided"]["short_circuit"] == 3
    assert summary["trip_interval"]["short_circuit"] == [0, 1]
    assert not summary["expect"]["met"]
    assert table["short_circuit_trips"].isna().all()
    assert table["problem"].notna().all()


def test_any_sample_runs_again_alone(command, saved):
    path = saved(pack(load(45)))
    options = (path, "--samples", 5, "--out", "out", "--seed")
    assert command("montecarlo", *options, 7)[0] == command("montecarlo", *options, 7, "--rerun", 4)[0] == 0
    row, alone = (
        pd.read_csv("out/samples.csv", dtype=str).iloc[3],
        twin.load("out/sample-4"),
    )
    assert alone.summary["trips"][0]["time_s"] == float(row["overcurrent_1_time_s"])
    assert alone.summary["discharged_Wh"] == float(row["discharged_Wh"])
    status, printed = command("montecarlo", *options, 8, "--rerun", 4)
    assert status == 2
    assert "--seed 7" in printed


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--samples", 0], "samples"),
        (["--samples", 10**9], "samples"),
        (["--seed", -1], "seed"),
        (["--workers", 0], "workers"),
        (["--rerun", 0], "--rerun"),
        (["--set", "tolerance.sense_percent=-1"], "tolerance.sense_percent"),
        (["--set", "protection.part=HTL6035AAA"], "pack.series"),
        (["--set", "step.1={profile='lost.csv'}"], "step.1.profile"),
        (["--out", "pack.toml"], "need a folder"),
    ],
)
def test_bad_input_is_refused_before_any_run(command, saved, tmp_path, options, named):
    status, printed = command("montecarlo", saved(pack(load(1))), *options)
    assert status == 2
    assert named in printed
    assert not (tmp_path / "out").exists()
