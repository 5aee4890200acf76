"""What every study's verdict must tell: hazards, and runs that changed model."""

import re

import pytest

import twin
from tests.study.packs import NEVER, counts, load, pack, tells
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


def sentences(text):
    return re.split(r"(?<=\.) ", text)


@pytest.mark.parametrize("expect", [{"trips": ["overvoltage"]}, None])
@pytest.mark.parametrize("kind", STUDIES)
def test_a_hazard_comes_first_and_nothing_is_met(kind, expect):
    study = STUDIES[kind]([MILD, DAMAGED.changed({"expect": expect})])
    verdict, rows = study.summary["verdict"], study.table.query("scenario == 'Damaged'")
    assert verdict.startswith("Hazard") and len(sentences(verdict)) <= 2
    hazard = study.summary["notices"][0]
    assert (hazard["code"], hazard["scenarios"]) == ("cell_damaged", {"Damaged": len(rows)})
    assert not re.search(r"(are|were) met|None of .* missed", verdict)
    assert not study.summary["expect"]["met"]
    assert set(rows["hazard"]) == {"cell_damaged"}
    if expect:
        assert set(rows["expect_met"]) == {0}
        assert set(rows["misses"].str.count("damaged")) == {1}


def test_a_hazard_comes_before_a_run_that_failed(monkeypatch):
    simulate = simulation.simulate
    monkeypatch.setattr(simulation, "simulate", lambda s, **k: simulate(s, **k) if s.fault else 1 / 0)
    study = twin.sweep([MILD, DAMAGED], {"pack.soc": [0.9]}, workers=1)
    first, second = sentences(study.summary["verdict"])
    assert first.startswith("Hazard") and tells(second, "1", "2")
    assert (study.summary["hazard_runs"], study.summary["undecided_runs"]) == (1, 1)
    assert counts(study)["run_unfinished", "ZeroDivisionError"] == 1


def test_a_kind_of_notice_stands_once_with_its_count():
    """The cell is calibrated up to 10 A, and there are four in parallel."""
    study = twin.sweep(
        [pack(load(1), name=name) for name in "AB"], {"step.1.current_A": [5, 45, 50]}, workers=1
    )
    (notice,) = study.summary["notices"]
    assert (notice["runs"], notice["scenarios"]) == (4, {"A": 2, "B": 2})
    assert len(study.summary["warnings"]) == str(study).count(notice["text"]) == 1


@pytest.mark.parametrize("by", ["fault", "step"])
def test_a_reaction_time_counts_from_what_set_it_off(by, tmp_path):
    """The datasheet's short-circuit delay is 100, 250 and 500 µs."""
    short = {"kind": "external_short", "resistance_ohm": 0.1, "at_s": 1}
    scenario = pack(load(0, 2), fault=[short]) if by == "fault" else pack(load(0, 1), load(250, 1))
    twin.corners(scenario, workers=1, out=tmp_path)
    (row,) = re.findall(r"^short_circuit .*", str(twin.load(tmp_path)), re.MULTILINE)
    assert re.findall(r"(\d+) µs", row) == ["100", "250", "500"] and by in row
    twin.sweep(scenario, {"protection.corner": ["early", "typ", "late"]}, workers=1, out=tmp_path / "sweep")
    sweep, delays = twin.load(tmp_path / "sweep"), ["100 µs", "250 µs", "500 µs"]
    assert re.findall(r"\d+ µs", str(sweep)) == delays
    assert [text.get_text() for text in sweep.plot().axes[0].texts] == delays
    assert list(sweep.table["short_circuit_time_s"]) == pytest.approx([1.0001, 1.00025, 1.0005], abs=2e-6)
    twin.montecarlo(scenario, samples=3, workers=1, out=tmp_path / "samples")
    study = twin.load(tmp_path / "samples")
    (histogram,) = [axes for axes in study.plot().axes if "(µs)" in axes.get_title("left")]
    assert 100 <= histogram.dataLim.x0 < histogram.dataLim.x1 <= 500
    assert study.table["short_circuit_time_s"].between(1.0001, 1.0005).all()
    (case,) = study.summary["scenarios"]
    assert (
        100e-6
        <= case["reaction_s"]["short_circuit"]["min"]
        < case["reaction_s"]["short_circuit"]["max"]
        <= 500e-6
    )


def test_a_study_tells_which_runs_changed_model(tmp_path):
    """A Chen2020 cell at 3C runs out of electrolyte on SPMe within a minute or two."""
    stall = pack(load(15, 90), cell="Chen2020", board={"part": "HTL60413AAA", "sense_ohm": 0.001})
    stall = stall.changed({"pack.parallel": 1, "pack.soc": 0.95})
    twin.sweep(stall, {"step.1.current_A": [2, 15]}, workers=1, out=tmp_path)
    study = twin.load(tmp_path)
    assert study.table["model"].tolist() == ["SPMe", "DFN"]
    assert "DFN" in sentences(study.summary["verdict"])[1]
    assert study.summary["model_changes"] == [{"from": "SPMe", "to": "DFN", "runs": [2]}]


def test_the_longest_label_stands_apart_from_its_text():
    printed = str(twin.montecarlo(pack(load(45)), samples=30, workers=1))
    assert re.search(r"^Influence \w", printed, re.MULTILINE)
    assert re.search(r"^Trips     \w", printed, re.MULTILINE)
