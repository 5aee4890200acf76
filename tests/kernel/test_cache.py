"""Compiled code is kept, checked, and never needed."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.packs import lasting, run
from twin.kernel import cache

# Prints whether it needed PyBaMM, and the last voltage.
PROGRAM = """
import logging, sys
from tests.packs import lasting, run
logging.getLogger("twin").setLevel("INFO")
logging.basicConfig()
voltage_V = run(lasting(9, current_A=2), pack={"model": "SPM"}).trace.voltage_V.iloc[-1]
print("pybamm" in sys.modules, voltage_V)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "cache"))
    cache.folder.cache_clear()
    yield tmp_path / "cache"
    cache.folder.cache_clear()


def test_a_cell_is_compiled_once_and_again_when_damaged(tmp_path, pytestconfig):
    expected_V = run(lasting(9, current_A=2), pack={"model": "SPM"}).trace.voltage_V.iloc[-1]
    for loop in cache.folder().glob("loop-*"):  # too slow to compile again here
        shutil.copy(loop, tmp_path)

    def start(_=None):
        environment = os.environ | {"TWIN_CACHE": str(tmp_path)}
        command = [sys.executable, "-c", PROGRAM]
        done = subprocess.run(
            command, env=environment, cwd=pytestconfig.rootpath, capture_output=True, text=True
        )
        needed_pybamm, voltage_V = done.stdout.split()
        assert float(voltage_V) == expected_V
        return needed_pybamm == "True", "Compiling" in done.stderr

    with ThreadPoolExecutor() as pool:
        assert (True, True) in list(pool.map(start, range(2)))
    assert start() == (False, False)
    (stored,) = tmp_path.glob("cell-*")
    stored.write_bytes(stored.read_bytes()[:-9] + b"scribbled")
    assert start() == (True, True)


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b"", lambda b: b[:40] + b"?" + b[41:]])
def test_a_damaged_entry_reads_as_missing(folder, damage):
    cache.write("entry", b"content " * 9)
    assert cache.read("entry") == b"content " * 9
    (folder / "entry").write_bytes(damage((folder / "entry").read_bytes()))
    assert cache.read("entry") is None


def test_without_a_home_to_write_in_the_cache_is_private(folder, monkeypatch):
    folder.write_text("a file, so that not even root can make a folder here")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(folder))
    cache.write("entry", b"content")
    assert cache.read("entry") == b"content"
    assert cache.folder().stat().st_mode & 0o077 == 0


def test_another_parameter_is_another_cell(tmp_path):
    def sag_V(ohm):
        (tmp_path / "cell.toml").write_text(
            f'base = "Chen2020"\nmodel = "SPM"\nageing.added_resistance_ohm = {ohm}'
        )
        return -run(lasting(1, current_A=2), pack={"cell": str(tmp_path / "cell.toml")}).trace.cell1_V[0]

    assert sag_V(0.025) - sag_V(0.01) == pytest.approx(0.03, rel=1e-3)
