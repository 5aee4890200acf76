"""Data from Python goes through the same reader as a file."""

import numpy as np
import pandas as pd
import pytest

from tests.logs.helpers import codes
from twin.errors import InputError
from twin.logs.log import read_log
from twin.scenario.reader import ReaderSettings

TIME_NS = [0, 1, 300_000_007, 3600_000_000_001]
TIME_S = [ns / 1e9 for ns in TIME_NS]
AMPS = [0.1 + 0.2, 1 / 3, 2.5e-17, 1234.5678901234567]
ELAPSED = pd.to_timedelta(TIME_NS, unit="ns")
# The clocks go forward within this hour.
DATES = pd.Timestamp("2024-03-31 01:30", tz="Europe/Berlin") + ELAPSED
FRAME = pd.DataFrame({"time_s": TIME_S, "current_A": AMPS})

FORMS = {
    "frame": FRAME,
    "filtered frame": FRAME.set_axis([7, 3, 9, 4]),
    "named index": FRAME.set_index("time_s"),
    "index and column": FRAME.set_index("time_s", drop=False),
    "plain index": pd.DataFrame({"Current [A]": AMPS}, index=TIME_S),
    "durations": pd.DataFrame({"I": AMPS}, index=ELAPSED),
    "dates": pd.DataFrame({"I": AMPS}, index=DATES),
    "dates by any name": pd.DataFrame({"when": DATES.tz_convert(None), "I": AMPS}),
    "series": pd.Series(AMPS, index=TIME_S),
    "dict": {"Time (ns)": np.array(TIME_NS) + 1_700_000_000_000_000_001, "current": AMPS},
    "array": np.column_stack([TIME_S, AMPS]),
    "pairs": list(zip(TIME_S, AMPS, strict=True)),
    "records": FRAME.to_records(index=False),
    "nullable": FRAME.astype("Float64"),
    "objects": FRAME.astype(object),
    "text": FRAME.map(repr),
    "dates as text": pd.DataFrame({"date": DATES.astype(str), "I": AMPS}),
    "row of units": FRAME.set_axis(pd.MultiIndex.from_tuples([("t", "s"), ("I", "A")]), axis=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_no_digit_is_lost(form):
    log = read_log(FORMS[form])
    assert log.time_ns.tolist() == TIME_NS
    assert log.values["current"].tolist() == AMPS
    assert log.warnings == ()


def test_names_units_and_sign_are_as_in_a_file(read):
    frame = pd.DataFrame({"Time (min)": [0, 1, 2], "I/mA": [0, -1500, 0], "Voltage": [4.1, 4.0, 4.09]})
    ours, theirs = read_log(frame), read(frame.to_csv(index=False))
    assert ours.values["current"].tolist() == [0, 1.5, 0]
    assert ours.note.partition(": ")[2] == theirs.note.partition(": ")[2]


def test_keys_serve_for_an_array():
    settings = ReaderSettings(columns={"time": 3, "power": 1}, units={"power": "kW"})
    log = read_log(np.array([[1.5, 9, 0], [2, 9, 1], [0, 9, 2]]), settings, need=["power"])
    assert log.values["power"].tolist() == [1500, 2000, 0]
    assert read_log(np.ones(3), ReaderSettings(sample_interval_s=0.5)).time_ns[-1] == 10**9


def test_an_index_of_whole_numbers_may_only_count_rows():
    assert codes(read_log(pd.Series([1.0, 2, 3], index=[0, 10, 25]))) == ["log_time_may_count_rows"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME.assign(current_A=[1, np.nan, 1, 1]), r"<DataFrame \w+>: row 1 .*'current_A'.*bad_rows"),
        (FRAME.assign(current_A=pd.array([1, None, 1, 1], "Int64")), "row 1 .*empty"),
        (FRAME.assign(current_A=[1, 1, "OL", 1]), "row 2 .*'OL' is not a number"),
        (FRAME.assign(current_A=[1, 1, np.inf, 1]), "row 2 .*outside"),
        (FRAME.assign(current_A=True), "not a number"),
        (FRAME.assign(current_A=1j), "not a number"),
        (FRAME.assign(current_A=[[1]] * 4), "not a number"),
        (FRAME.assign(time_s=[0, 2, 1, 3]), "row 2 .*backwards"),
        (FRAME.assign(time_s=DATES.insert(1, pd.NaT)[:4]), "row 1 .*empty"),
        (FRAME[:0], "empty"),
        (FRAME[:1], "two rows"),
        (pd.Series(AMPS), "sample_interval_s"),
        (np.ones((4, 3)), "no header"),
        (np.array([TIME_S, AMPS]), "column_stack"),
        ((np.array([0, 9]), np.array([1, 1])), "column_stack"),
        (np.ones((2, 2, 2)), "shape"),
        ({"time_s": [0, 1], "current_A": [1]}, "one length"),
        ([[0, 1], [1]], "differ in length"),
        (5, "5 cannot be used"),
    ],
)
def test_refusal(data, message):
    with pytest.raises(InputError, match=message):
        read_log(data)
