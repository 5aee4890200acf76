import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from twin.errors import InputError
from twin.result.store.folder import check_folder, whole_folder

NAMES = ("events.csv", "summary.json", "trace.csv")
BEFORE = dict.fromkeys(NAMES, "old") | {"notes.txt": "mine"}
AFTER = dict.fromkeys(NAMES, "new") | {"notes.txt": "mine"}


@pytest.fixture
def folder(tmp_path):
    for name, text in BEFORE.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def save(folder, then=lambda: None):
    with whole_folder(folder) as new:
        for name in NAMES:
            (new / name).write_text("new")
        then()


def on_move(monkeypatch, action):
    """Call `action` with the number of each rename, just before it."""
    replace, numbers = Path.replace, iter(range(100))
    monkeypatch.setattr(Path, "replace", lambda *paths: (action(next(numbers)), replace(*paths))[1])


def disk_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_results_are_replaced_and_other_files_stay(folder):
    save(folder)
    assert contents(folder) == AFTER


def test_saving_works_from_a_thread(folder):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(save, folder).result()
    assert contents(folder) == AFTER


def test_ctrl_c_while_writing_changes_nothing(folder):
    with pytest.raises(KeyboardInterrupt):
        save(folder, then=lambda: signal.raise_signal(signal.SIGINT))
    assert contents(folder) == BEFORE


def test_a_polite_kill_while_writing_changes_nothing(folder):
    with pytest.raises(SystemExit):
        save(folder, then=lambda: signal.raise_signal(signal.SIGTERM))
    assert contents(folder) == BEFORE
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("move", range(6))
def test_ctrl_c_between_renames_waits_for_the_last(folder, monkeypatch, move):
    on_move(monkeypatch, lambda number: number == move and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        save(folder)
    assert contents(folder) == AFTER


@pytest.mark.parametrize("move", range(6))
def test_a_failed_rename_puts_the_old_files_back(folder, monkeypatch, move):
    on_move(monkeypatch, lambda number: number == move and disk_full())
    with pytest.raises(InputError, match="No space left"):
        save(folder)
    assert contents(folder) == BEFORE


def test_old_files_that_cannot_be_put_back_are_kept(folder, monkeypatch):
    on_move(monkeypatch, lambda number: number >= 3 and disk_full())
    with pytest.raises(InputError, match="safe in its subfolder"):
        save(folder)
    assert contents(next(folder.glob(".twin-saving-*/old"))) == dict.fromkeys(NAMES, "old")


def test_a_summary_is_never_beside_another_runs_files(folder, monkeypatch):
    seen = []
    on_move(monkeypatch, lambda _: seen.append([contents(folder).get(name) for name in NAMES]))
    save(folder)
    assert [state for state in seen if state[1]] == [["old"] * 3]
    assert not any("old" in state and "new" in state for state in seen)


def test_a_disk_that_reports_being_full_late_changes_nothing(folder, monkeypatch):
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="Nothing was changed"):
        save(folder)
    assert contents(folder) == BEFORE


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_write_that_the_system_refuses_changes_nothing(folder):
    script = (
        "import resource, sys; from twin.result.store.folder import whole_folder\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
        "with whole_folder(sys.argv[1]) as new:\n"
        "    (new / 'events.csv').write_text('new'); (new / 'trace.csv').write_text('x' * 2000)"
    )
    done = subprocess.run([sys.executable, "-B", "-c", script, folder], capture_output=True, text=True)
    assert "the results cannot be saved here" in done.stderr
    assert contents(folder) == BEFORE


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(InputError):
        save(tmp_path / "a" / "b", then=disk_full)
    assert contents(tmp_path) == {}


def test_checking_leaves_nothing_behind(folder):
    check_folder(folder / "a" / "b", NAMES)
    check_folder(folder, NAMES, inputs=[folder / "notes.txt", folder / "absent.csv"])
    assert contents(folder) == BEFORE


@pytest.mark.parametrize(
    ("out", "complaint"),
    [("notes.txt", "is a file"), ("notes.txt/below", "is a file"), ("x" * 300, "saved here")],
    ids=["file", "under a file", "too long"],
)
def test_a_bad_folder_is_found_beforehand(folder, out, complaint):
    with pytest.raises(InputError, match=complaint):
        check_folder(folder / out)
    assert contents(folder) == BEFORE


def test_a_folder_with_a_results_name_is_not_replaced(tmp_path):
    (tmp_path / "trace.csv").mkdir()
    for attempt in (lambda: check_folder(tmp_path, NAMES), lambda: save(tmp_path)):
        with pytest.raises(InputError, match="a folder has the name"):
            attempt()
    assert contents(tmp_path) == {"trace.csv": False}


def test_an_input_is_not_replaced(folder):
    with pytest.raises(InputError, match="would replace this input"):
        check_folder(folder, NAMES, inputs=[folder / "trace.csv"])
