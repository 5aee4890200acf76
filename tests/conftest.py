import os
import signal
import sys
from pathlib import Path

import pytest
from filelock import FileLock

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, which is not part of the project."""
    if not os.environ.get("TWIN_DATA"):
        pytest.skip("the public measurements are absent: set TWIN_DATA to their folder")
    folder = Path(os.environ["TWIN_DATA"])
    if not folder.is_dir():
        pytest.fail(f"TWIN_DATA names {folder}, which is not a folder", pytrace=False)
    return folder.resolve()


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c():
    """A shell's background job ignores Ctrl-C, and so would every process that it starts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _one_compile_for_all_workers(tmp_path_factory):
    """A worker waits for a solver that another is compiling, and then finds it in the cache."""
    from twin.kernel import jit

    folder, load_or_compile = tmp_path_factory.getbasetemp().parent, jit._load_or_compile

    def in_turn(function, *arguments):
        with FileLock(folder / f"{function.__module__}.lock"):
            return load_or_compile(function, *arguments)

    if "PYTEST_XDIST_WORKER" in os.environ:
        jit._load_or_compile = in_turn


@pytest.fixture
def command_streams(monkeypatch, capsys, tmp_path):
    """Runs `twin` in a scratch folder, and gives its exit status, its output and its errors."""
    from twin.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["twin", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return (ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def command(command_streams):
    """The same, with the status and all that it printed."""

    def run(*arguments):
        status, out, errors = command_streams(*arguments)
        return status, out + errors

    return run
