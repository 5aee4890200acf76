from itertools import accumulate

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from twin.errors import InputError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
samples = st.lists(
    st.tuples(st.sampled_from([1, 7, 250, 10**3, 10**6, 3600 * 10**6]), st.integers(-99_999, 99_999)),
    min_size=2,
    max_size=12,
)
CLOCKS = {
    "time_s": lambda us: f"{us // 10**6}.{us % 10**6:06}",
    "Time (ms)": lambda us: f"{us // 1000}.{us % 1000:03}0",
    "时间(us)": str,
    "Timestamp": lambda us: str(np.datetime64(us, "us")),
    "Clock": lambda us: str(np.datetime64(us, "us"))[11:],
}


@seeded
@given(
    samples=samples,
    start_s=st.sampled_from([0, 3600, 86_399, 1_700_000_000]),
    clock=st.sampled_from(list(CLOCKS)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gbk"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Ride 12\n", "# made on 2024-01-02, at 25 C\n", "Rate;10\nRate,10\n\n"]),
    trailing=st.booleans(),
    swapped=st.booleans(),
)
def test_what_is_written_is_read_back_exactly(
    read, samples, start_s, clock, marks, encoding, line_end, title, trailing, swapped
):
    separator, decimal = marks
    time_us = list(accumulate((gap for gap, _ in samples), initial=start_s * 10**6))[1:]
    current_A = [centiamps / 100 for _, centiamps in samples]
    rows = [[clock, "Current (A)"]]
    rows += [[CLOCKS[clock](us), f"{amps:.2f}"] for us, amps in zip(time_us, current_A, strict=True)]
    lines = (separator.join(row[:: -1 if swapped else 1]) + separator * trailing for row in rows)
    log = read((title + line_end.join(lines).replace(".", decimal)).encode(encoding))
    assert log.time_ns.tolist() == [1000 * (us - time_us[0]) for us in time_us]
    assert log.values["current"].tolist() == pytest.approx(current_A, rel=1e-14)


PIECES = [
    *',;\t \n\n\n"#.:-/e\0',
    "0",
    "1",
    "25",
    "1e999",
    "2024-01-02",
    "12:00:00",
    "time",
    "mA",
    "é",
    "9" * 20,
]


@seeded
@given(
    body=st.sampled_from(
        ["0,1,4\n1,2,3.9\n2,0,4\n", "9:00:00,1,4\n9:00:01,2,4\n", "1700000000.5,1,4\n1700000001,2,4"]
    ),
    edits=st.lists(st.tuples(st.integers(0, 60), st.integers(0, 2), st.sampled_from(PIECES)), max_size=5),
    bad_rows=st.sampled_from(["refuse", "skip"]),
)
def test_a_damaged_file_gives_a_sound_log_or_a_message(read, body, edits, bad_rows):
    text = "time,current,voltage\n" + body
    for place, cut, piece in edits:
        text = text[:place] + piece + text[place + cut :]
    try:
        log = read(text, bad_rows=bad_rows)
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert log.time_ns[0] == 0
        assert (np.diff(log.time_ns) > 0).all()
        assert np.isfinite(log.values["current"]).all()
        assert len(log.values["current"]) == len(log.time_ns) >= 2
