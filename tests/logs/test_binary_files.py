"""Parquet and MATLAB files."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from tests.logs.helpers import suggested
from twin.errors import InputError
from twin.logs.log import read_log
from twin.scenario.reader import ReaderSettings

TIME_S, AMPS = np.array([0, 1.5, 3, 4]), np.array([0, 1 / 3, 2.25, 0])
VECTORS = {"Time": TIME_S, "Current": -AMPS, "Voltage": 4 - AMPS / 10}


def check(path, **keys):
    log = read_log(path, ReaderSettings(**keys))
    assert (log.time_ns / 1e9).tolist() == TIME_S.tolist()
    assert log.values["current"].tolist() == AMPS.tolist()


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    dates = pd.Timestamp("2024-01-02", tz="UTC") + pd.to_timedelta(TIME_S, unit="s")
    for frame in (pd.DataFrame(VECTORS), pd.DataFrame({"I [A]": AMPS}, index=dates)):
        frame.to_parquet(tmp_path / "log")
        check(tmp_path / "log")


@pytest.mark.parametrize(
    "content",
    [
        VECTORS | {"capacity": 2.9, "ocv": np.arange(11.0)},
        {
            "meas": VECTORS | {"Status": np.array(["Rest", "DCH", "DCH", "Rest"], dtype=object)},
            "soc": np.ones(9),
        },
        {"test": {"name": "cell 1", "data": VECTORS}},
        {"profile": np.column_stack([TIME_S, AMPS])},
        {"signals": np.array([TIME_S, AMPS])},
    ],
)
def test_matlab(tmp_path, content):
    savemat(tmp_path / "log.mat", content, do_compression=True)
    check(tmp_path / "log.mat")


def test_of_several_structs_the_user_names_one(tmp_path):
    savemat(tmp_path / "log.mat", {"cycle": [{"data": VECTORS}, {"data": VECTORS | {"Current": 0 * AMPS}}]})
    with pytest.raises(InputError, match=r"cycle\(2\).data") as refusal:
        read_log(tmp_path / "log.mat")
    check(tmp_path / "log.mat", **suggested(refusal.value))


@pytest.mark.parametrize("order", [list, reversed])
def test_matlab_7_3_counts_its_columns_in_the_order_of_their_names(tmp_path, monkeypatch, order):
    """The library's own order changes with PYTHONHASHSEED."""
    reader = pytest.importorskip("pymatreader")
    import h5py

    with h5py.File(tmp_path / "log.mat", "w", userblock_size=512) as file:
        group = file.create_group("meas")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in VECTORS.items():
            group.create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "log.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    fields = reader.read_mat(tmp_path / "log.mat")["meas"]
    monkeypatch.setattr(reader, "read_mat", lambda _: {"meas": dict(order(fields.items()))})
    check(tmp_path / "log.mat")
    check(tmp_path / "log.mat", columns={"current": 1, "time": 2})


STARTS = {
    "pyarrow": (b"PAR1", "parquet"),
    "pymatreader": (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "matlab"),
    "gpxpy": (b"<gpx>", "rides"),
    "fitdecode": (b"\x0e\x20\0\0\x40\0\0\0.FIT", "rides"),
}


@pytest.mark.parametrize("module", STARTS)
def test_a_missing_library_is_named(read, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"packtwin\[{STARTS[module][1]}\]: pip install {module}"):
        read(STARTS[module][0])


@pytest.mark.parametrize("module", STARTS)
def test_a_damaged_file_gets_a_message(read, module):
    pytest.importorskip(module)
    with pytest.raises(InputError, match="that can be read"):
        read(STARTS[module][0] + b"broken" * 9)


def test_the_hint_on_keys_follows_only_errors_that_a_key_may_mend(tmp_path):
    savemat(tmp_path / "two.mat", {"a": VECTORS, "b": VECTORS})
    savemat(tmp_path / "unnamed.mat", {"Time": TIME_S, "x": AMPS})
    (tmp_path / "empty.csv").touch()
    for name, is_hinted in {"two.mat": True, "unnamed.mat": True, "empty.csv": False, "none": False}.items():
        with pytest.raises(InputError) as refusal:
            read_log(tmp_path / name, key_hint="Keys go here.")
        assert str(refusal.value).endswith(" Keys go here.") == is_hinted
