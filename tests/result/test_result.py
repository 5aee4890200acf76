import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.result.synthetic import ride
from twin.errors import InputError
from twin.events import Event
from twin.result.result import load
from twin.result.store.tables import events_frame, trips

CUTS = [("short_circuit", 1000.00025, 1060.000000001, None), ("undervoltage", 7_775_999.000000001, None, 2)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    result, folder = (
        ride(90 * 86_400, 200, series=3, cuts=CUTS, name="电池 $1"),
        tmp_path_factory.mktemp("run"),
    )
    result.save(folder)
    return result, folder


def test_five_files_with_the_promised_columns(saved):
    _, folder = saved
    names = {path.name for path in folder.iterdir()}
    assert names == {"events.csv", "trace.csv", "summary.json", "plot.png", "report.html"}
    assert (folder / "events.csv").read_text().splitlines()[::3] == [
        "time_s,event,cause,cell,value,limit,charge_fet,discharge_fet,source",
        "7775999.000000001,trip,undervoltage,2,,,1,0,scenario",
    ]


def test_load_gives_back_what_was_saved(saved):
    result, folder = saved
    loaded = load(str(folder))
    pd.testing.assert_frame_equal(loaded.events, result.events, check_exact=True)
    pd.testing.assert_frame_equal(loaded.trace, result.trace, check_exact=True)
    assert loaded.summary == result.summary
    assert str(loaded) == str(result)


def test_a_run_that_stopped_at_once_is_saved(tmp_path):
    result = ride(series=1, status="stopped")
    result.trace, result.summary["duration_s"] = result.trace.head(1), 0.0
    result.save(tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).events, result.events)
    assert len(load(tmp_path).trace) == 1


def without_last_line(content):
    return b"".join(content.splitlines(keepends=True)[:-1])


@pytest.mark.parametrize(
    ("name", "damage", "complaint"),
    [
        ("summary.json", lambda b: b.replace(b'"format": 1', b'"format": 2'), "format 2.*Upgrade"),
        ("summary.json", lambda b: b.replace(b'"format": 1', b'"format": "1"'), "names no format"),
        ("summary.json", lambda b: b[:100], "not valid JSON"),
        ("summary.json", lambda b: b"\xff\x00\x80", "not valid JSON"),
        ("summary.json", lambda b: b"[]", "names no format"),
        (
            "summary.json",
            lambda b: b'{"format": 1, "trip_probability": {}}',
            "not the summary of a single run",
        ),
        ("summary.json", None, "no summary.json"),
        ("trace.csv", None, "cannot be read"),
        ("trace.csv", lambda b: b"", "is incomplete"),
        ("trace.csv", lambda b: b[:-9], "is incomplete"),
        ("trace.csv", without_last_line, "rows where summary.json counts"),
        ("trace.csv", lambda b: b.replace(b"\n0.0,10.0,", b"\n0.0,ten,"), "line 2, column current_A"),
        ("trace.csv", lambda b: b.replace(b"\n0.0,10.0,", b"\nzero,10.0,"), "time"),
        ("trace.csv", lambda b: b.replace(b"\n0.0,10.0,", b"\n0.0,,"), "incomplete"),
        ("trace.csv", lambda b: b.replace(b"\n0.0,10.0,", b"\n9e9,10.0,"), "out of order"),
        ("trace.csv", lambda b: b.replace(b",", b";"), "no column time_s"),
        ("events.csv", without_last_line, "rows where"),
        ("events.csv", lambda b: b.replace(b"undervoltage,2", b"undervoltage,x"), "damaged"),
        ("events.csv", lambda b: b"\x89PNG\x00\n", "damaged"),
    ],
)
def test_a_damaged_or_newer_result_is_refused(saved, tmp_path, name, damage, complaint):
    for table in ("events.csv", "trace.csv", "summary.json"):
        shutil.copy(saved[1] / table, tmp_path)
    path = tmp_path / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=complaint) as caught:
        load(tmp_path)
    assert name in str(caught.value)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere.*no such folder"):
        load(tmp_path / "nowhere")


def test_a_failure_in_the_last_file_keeps_the_earlier_result(saved, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    shutil.copytree(saved[1], tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr("twin.report.run_page.write_report", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ride(10, 11, series=1).save(tmp_path)
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == {
        p.name: p.read_bytes() for p in saved[1].iterdir()
    }


@pytest.mark.slow
def test_saving_imports_neither_pyplot_nor_plotly_nor_pybamm(saved, tmp_path):
    script = (
        "import json, sys; from twin.result.result import load\n"
        "load(sys.argv[1]).save(sys.argv[2]); print(json.dumps(list(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script, saved[1], tmp_path], capture_output=True, text=True)
    assert done.stderr == ""
    assert not {"matplotlib.pyplot", "plotly", "pybamm"} & set(json.loads(done.stdout))
    assert (tmp_path / "plot.png").read_bytes() == (saved[1] / "plot.png").read_bytes()


def test_events_keep_their_order_within_an_instant():
    events = [
        Event(2_000_000_000, "trip", "undervoltage", 1, 2.09, 2.1, True, False),
        Event(2_000_000_000, "trip", "power_down", None, None, None, True, False),
        Event(0, "step", "load", None, 1, None, True, True),
    ]
    assert events_frame(events)["cause"].tolist() == ["load", "undervoltage", "power_down"]
    first, _ = trips(events, {2_000_000_000: 0.25}.get)
    assert first == {
        "time_s": 2.0,
        "cause": "undervoltage",
        "cell": 1,
        "value": 2.09,
        "limit": 2.1,
        "soc": 0.25,
    }
