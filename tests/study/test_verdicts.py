"""What every study's verdict must tell: hazards, and runs that changed model."""

import re

import pytest

import twin
from tests.study.packs import NEVER, load, pack
from twin import simulation

# 4.62 V a cell, through a FET that cannot turn off. The IC trips, as expected.
DAMAGED = pack(
    {"charger": {"current_A": 5, "voltage_V": 60.06}, "duration_s": 14400},
    name="Damaged",
    fault=[{"kind": "fet_stuck_on", "fet": "charge"}],
).changed({"pack.soc": 0.9})
MILD = pack(load(5), name="Mild", expect=NEVER)
STUDIES = {
    "corners": lambda given: twin.corners(given, workers=1),
    "montecarlo": lambda given: twin.montecarlo(given, samples=2, workers=1),
    "sweep": lambda given: twin.sweep(given, {"thermal.ambient_degC": [20, 25]}, workers=1),
    "designs": twin.designs,
}


@pytest.mark.parametrize("expect", [{"trips": ["overvoltage"]}, None])
@pytest.mark.parametrize("kind", STUDIES)
def test_a_hazard_comes_first_and_nothing_is_met(kind, expect):
    study = STUDIES[kind]([MILD, DAMAGED.changed({"expect": expect})])
    verdict, rows = study.summary["verdict"], study.table.query("scenario == 'Damaged'")
    assert re.match(r"Hazard: Damaged: \d+ cells are damaged: overcharged at", verdict)
    assert not re.search(r"(are|were) met|None of .* missed", verdict)
    assert not study.summary["expect"]["met"]
    assert set(rows["hazard"]) == {"cell_damaged"}
    if expect:
        assert set(rows["expect_met"]) == {0}
        assert set(rows["misses"].str.count("damaged")) == {1}


def test_a_hazard_comes_before_a_run_that_failed(monkeypatch):
    simulate = simulation.simulate
    monkeypatch.setattr(simulation, "simulate", lambda s, **k: simulate(s, **k) if s.fault else 1 / 0)
    verdict = twin.sweep([MILD, DAMAGED], {"pack.soc": [0.9]}, workers=1).summary["verdict"]
    assert re.match("Hazard: .* Incomplete: 1 of 2 runs", verdict)


def test_a_study_tells_which_runs_changed_model(tmp_path):
    """A Chen2020 cell at 3C runs out of electrolyte on SPMe within a minute or two."""
    stall = pack(load(15, 90), cell="Chen2020", board={"part": "HTL60413AAA", "sense_ohm": 0.001})
    stall = stall.changed({"pack.parallel": 1, "pack.soc": 0.95})
    twin.sweep(stall, {"step.1.current_A": [2, 15]}, workers=1, out=tmp_path)
    study = twin.load(tmp_path)
    assert study.table["model"].tolist() == ["SPMe", "DFN"]
    assert "Run 2 changed cell model, from SPMe to DFN." in study.summary["verdict"]
    assert study.summary["model_changes"] == [{"from": "SPMe", "to": "DFN", "runs": [2]}]


def test_the_longest_label_stands_apart_from_its_text():
    printed = str(twin.montecarlo([MILD, pack(load(45), name="Stall")], samples=30, workers=1))
    assert re.search(r"^Influence (Mild|Stall): ", printed, re.MULTILINE)
    assert re.search(r"^Trips     Stall: ", printed, re.MULTILINE)
