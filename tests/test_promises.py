"""A program written against the first release keeps working, and what it stored opens whole."""

import json
import re
import tomllib
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

import twin
from tests import surface
from twin.cell.definition import load_cell
from twin.protection.board import build_board
from twin.scenario.protection import ProtectionSettings

RELEASED = Path(__file__).parent / "released"
PROMISED = json.loads((RELEASED / "interface.json").read_bytes())
STUDIES = ["corners", "montecarlo", "sweep", "size", "conflict"]


@pytest.mark.parametrize(("name", "promised"), PROMISED["calls"].items(), ids=list(PROMISED["calls"]))
def test_every_call_still_binds_as_it_did(name, promised):
    arguments = surface.calls()[name]
    if promised is None:
        return
    positional = [argument for argument in promised if argument["kind"] != "KEYWORD_ONLY"]
    assert arguments[: len(positional)] == positional
    # An argument that was needed may since have got a default.
    needed = [{key: value for key, value in argument.items() if key != "default"} for argument in arguments]
    assert [argument for argument in promised if argument not in arguments + needed] == []
    assert [new for new in arguments if new not in promised and "default" not in new] == []


@pytest.mark.parametrize("command", PROMISED["commands"])
def test_every_command_keeps_its_flags(command):
    promised, now = PROMISED["commands"][command], surface.commands()[command]
    assert {flag for flag in promised if flag.startswith("-")} <= set(now)
    assert sum(not word.startswith("-") for word in now) >= sum(not word.startswith("-") for word in promised)


@pytest.mark.parametrize("kind", PROMISED["names"])
def test_every_key_and_shipped_name_is_still_known(kind):
    assert set(PROMISED["names"][kind]) - set(surface.names()[kind]) == set()


def test_every_output_keeps_its_files_columns_and_keys(tmp_path):
    now = surface.outputs(tmp_path)
    for file, promised in PROMISED["outputs"].items():
        assert [heading for heading in now[file] if heading in promised] == promised, file


@pytest.mark.parametrize("name", PROMISED["names"]["examples"])
def test_each_example_as_it_was_meets_its_expectations(name):
    summary = twin.run(RELEASED / "examples" / f"{name}.toml").summary
    assert (summary["status"], summary["expect"]["misses"]) == ("finished", [])


def test_a_stored_scenario_runs():
    summary = twin.run(RELEASED / "scenario.toml").summary
    assert (summary["duration_s"], summary["expect"]["met"]) == (100, True)


def test_a_stored_cell_keeps_every_value():
    stored = tomllib.loads((RELEASED / "cell.toml").read_text(encoding="utf-8"))
    loaded = load_cell("cell.toml", RELEASED).settings.model_dump(exclude_unset=True)
    assert loaded.items() >= stored.items()


def test_a_stored_part_gives_its_levels():
    settings = ProtectionSettings(part="part.toml", sense_ohm=0.001, corner="early")
    protections = build_board(settings, 6, RELEASED).describe()["protections"]
    levels = [protections[cause]["level"] for cause in ("undervoltage", "overcurrent_1", "overcurrent_2")]
    assert levels == pytest.approx([3.15, 135, 270])
    assert protections["overcurrent_2"]["delay_s"] == pytest.approx(0.05)


def test_a_stored_result_loads_and_draws(tmp_path):
    result = twin.load(RELEASED / "result")
    trip = result.events.query("event == 'trip'").iloc[0]
    assert (trip["cause"], trip["time_s"]) == ("short_circuit", 2.00025)
    assert "One trip: short circuit at 2 s." in str(result)
    result.save(tmp_path)
    assert twin.load(tmp_path).summary == result.summary


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_study_loads_draws_and_is_saved_unchanged(tmp_path, name):
    folder = RELEASED / "studies" / name
    study = twin.load(folder)
    assert study.summary == json.loads((folder / "summary.json").read_bytes())
    assert study.plot().axes
    study.save(tmp_path)
    for path in (*folder.glob("*.csv"), *folder.glob("*.toml")):
        assert (tmp_path / path.name).read_text("utf-8") == path.read_text("utf-8")


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_study_tells_the_figures_that_it_told(name):
    """But for the range of a search, which was printed and never stored."""
    folder = RELEASED / "studies" / name
    told = re.sub(r"Searched.*", "", (folder / "printed.txt").read_text("utf-8"))
    then, now = (Counter(re.findall(r"\d+(?:\.\d+)?", text)) for text in (told, str(twin.load(folder))))
    assert then == now


@pytest.mark.parametrize("name", ["corners", "montecarlo", "size", "conflict"])
def test_a_stored_studys_row_runs_again_to_the_same_trip(name):
    study = twin.load(RELEASED / "studies" / name)
    cause = "short_circuit" if name == "conflict" else "overcurrent_1"
    for row, stored_s in study.table[f"{cause}_time_s"].items():
        times_s = [t["time_s"] for t in twin.run(study.scenario(row)).summary["trips"] if t["cause"] == cause]
        assert times_s == ([] if pd.isna(stored_s) else [pytest.approx(stored_s)])


def test_a_stored_sweeps_row_is_not_guessed():
    with pytest.raises(twin.InputError, match=r"own scenario .*'step.1.current_A': 45.5"):
        twin.load(RELEASED / "studies" / "sweep").scenario(2)
