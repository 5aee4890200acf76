"""run, new, list and show, as a user types them."""

import json
import os
import pty
import subprocess
import sys

import pandas as pd
import pytest

from twin import library

FILES = {"events.csv", "trace.csv", "summary.json", "plot.png", "report.html"}


@pytest.fixture
def twin(command_streams):
    return command_streams


def test_new_then_run_writes_the_promised_files_and_columns(twin, tmp_path):
    assert twin("new", "broken-tap")[0] == 0
    status, out, _ = twin("run", "broken-tap.toml", "--set", "protection.corner=early")
    folder = tmp_path / "out" / "broken-tap"
    assert status == 0
    assert "open_wire" in out
    assert "group 3" in out
    assert {path.name for path in folder.iterdir()} == FILES

    events, trace = pd.read_csv(folder / "events.csv"), pd.read_csv(folder / "trace.csv")
    assert " ".join(events) == "time_s event cause cell value limit charge_fet discharge_fet source"
    assert " ".join(trace.columns[:7]) == "time_s current_A voltage_V soc ntc_degC charge_fet discharge_fet"
    assert {f"cell{s}_{name}" for s in range(1, 14) for name in ("V", "soc", "degC")} <= set(trace)
    assert events.query("event == 'trip'").time_s.tolist() == [150.7]
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["format"] == 1
    assert summary["scenario"]["protection"]["capacitors_uF"] == {"DOCT1": 0.1, "DOCT2": 0.1}
    assert {
        "status",
        "duration_s",
        "discharged_Ah",
        "charged_Ah",
        "trips",
        "warnings",
        "margins",
        "solve_s",
    } <= set(summary)


def test_new_never_overwrites(twin, tmp_path):
    (tmp_path / "shelf.toml").write_text("mine")
    assert twin("new", "shelf")[0] == 2
    assert (tmp_path / "shelf.toml").read_text() == "mine"


def test_new_copies_a_profile(twin, tmp_path):
    assert 'profile = "drill.csv"' in twin("new", "Drill.csv")[1]
    assert (tmp_path / "drill.csv").read_bytes() == library.shipped("profiles")["drill"].read_bytes()
    assert "twin new drill mine.csv" in twin("new", "drill")[2]


def test_a_missed_expectation_is_status_1(twin):
    assert twin("run", "broken-tap", "--set", "expect.within_s.open_wire=0.5")[0] == 1


def test_a_model_limit_is_status_3_with_the_results_so_far(twin, tmp_path):
    changes = ["pack.cell=Chen2020", "pack.model=SPMe", "pack.parallel=1", "step.1={ current_A = 15 }"]
    status, out, _ = twin("run", "broken-tap", "--out", "here", *(f"--set={change}" for change in changes))
    assert status == 3
    assert "electrolyte" in out
    assert {path.name for path in (tmp_path / "here").iterdir()} == FILES


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "gone.toml"], "gone.toml: there is no such file"),
        (["run", "shelf", "--set", "pack.soc=nan"], "shelf.toml: pack.soc"),
        (["run", "shelf", "--set", "corner"], "KEY=VALUE"),
        (["new", "shelve"], "Did you mean 'shelf'"),
        (["list", "chips"], "parts, cells"),
        (["show", "HTL6035"], "HTL6035AA"),
        (["show", "HT11FGAB", "--set", "protection.capacitors_uF.COVT=0.1"], "no capacitors"),
    ],
)
def test_bad_input_is_one_line_and_status_2(twin, tmp_path, arguments, words):
    status, out, err = twin(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("shelf", ["parts", "cells", "profiles", "examples"])
def test_everything_shipped_is_listed_and_can_be_shown(twin, shelf):
    names = [line.split()[0] for line in twin("list", shelf)[1].splitlines()]
    shipped = [name for name in names if name in library.shipped(shelf)]
    assert len(shipped) == len(library.shipped(shelf))
    assert {twin("show", name)[0] for name in shipped} == {0}


def test_show_gives_a_board_in_amperes_and_seconds(twin):
    changes = ["protection.sense_ohm=0.004", "protection.capacitors_uF.DOCT1=0.22"]
    out = twin("show", "htl60413aaayt28/r6", *(f"--set={change}" for change in changes))[1]
    row = next(line for line in out.splitlines() if line.startswith("overcurrent_1"))
    assert " ".join(row.split()) == "overcurrent_1 25 A 22.5 A to 27.5 A 2.2 s 1.54 s to 2.86 s – discharge"


def test_help_imports_nothing_heavy():
    probe = (
        "import sys, twin.cli; print(*{'numpy', 'pandas', 'pydantic', 'numba', 'pybamm'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", probe], capture_output=True, check=True).stdout.strip() == b""
    )


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "twin", "run", "broken-tap"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        while b"Step 1 of 1" not in shown:
            shown += os.read(reader, 4096)  # fails if the run ends without it
    os.close(reader)
    assert b"simulated" in shown
