import numpy as np
import pandas as pd
import pytest

import twin
from tests.study.packs import load, pack
from twin.study.sweep import parse_axes


def test_the_grid_trips_where_the_datasheet_says(command, saved, tmp_path):
    axes = ("--vary", "step.1.current_A=15:75:30", "--vary", "protection.sense_ohm=0.001,0.003,0.006")
    assert command("sweep", saved(pack(load(1))), *axes, "--out", "out")[0] == 0
    table = pd.read_csv("out/sweep.csv").fillna({"first_trip": ""})
    sensed_V = table["step.1.current_A"] * table["protection.sense_ohm"]
    causes = np.array(["", "overcurrent_1", "overcurrent_2", "short_circuit"])
    assert len(table) == 9
    assert list(table["first_trip"]) == list(causes[np.searchsorted([0.1, 0.2, 0.4], sensed_V)])
    assert (tmp_path / "out/plot.png").read_bytes().startswith(b"\x89PNG")


def test_any_key_can_be_swept_over_several_scenarios(tmp_path):
    vary = {
        "protection.corner": ["early", "late"],
        "protection.capacitors_uF": [{"DOCT1": 0.1}, {"DOCT1": 0.2}],
        "pack.parallel": np.arange(3, 5),
    }
    study = twin.sweep([pack(load(45)), pack(load(10))], vary, out=tmp_path)
    assert list(study.table["overcurrent_1_time_s"][:8:2]) == pytest.approx([0.7, 1.4, 1.3, 2.6])
    assert study.summary["trip_count"]["overcurrent_1"] == 8
    assert study.scenario(15).pack.parallel == 4


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5", [1, 2.5]),
        ("[1, 2]", [1, 2]),
        ("early, late,", ["early", "late"]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("40:-10:-20", [40, 20, 0]),
        (".5,1.", [0.5, 1.0]),
        ("[0.5, 0.6],[0.7, 0.8]", [[0.5, 0.6], [0.7, 0.8]]),
        (r"C:\a.csv,b.csv", [r"C:\a.csv", "b.csv"]),
    ],
)
def test_values_as_people_type_them(text, values):
    parsed = parse_axes([f"key = {text}"])["key"]
    assert (parsed, [*map(type, parsed)]) == (values, [*map(type, values)])


@pytest.mark.parametrize(
    ("vary", "named"),
    [
        ([], "--vary"),
        (["pack.soc"], "KEY=VALUES"),
        (["pack.sock=0.1,0.2"], "Did you mean 'soc'"),
        (["pack.soc=0.5,1.5"], "1.5 cannot be used"),
        (["pack.soc=0.5,nan"], "finite"),
        (["pack.soc=0:1:0"], "FROM:TO:STEP"),
        (["pack.soc=0:1:11"], "FROM:TO:STEP"),
        (["pack.soc=0:1:1e-12"], "Ask for fewer"),
        (["pack.soc=0.1", "pack.soc=0.2"], "twice"),
        (["tolerance.soc=0,0.1"], "changes nothing"),
    ],
)
def test_a_bad_grid_is_refused(command, saved, vary, named):
    status, printed = command("sweep", saved(pack(load(1))), *(f"--vary={axis}" for axis in vary))
    assert status == 2
    assert named in printed
