import pytest

from tests.logs.helpers import codes

S = 10**9


@pytest.mark.parametrize(
    ("heading", "times", "expected_ns"),
    [
        ("time_s", ["0", "3600", "3600.000001", "7200.000001"], [3600 * S, 3600 * S + 1000, 7200 * S + 1000]),
        ("time", ["1700000000.1", "1700000000.100001", "1700000000.100001001"], [1000, 1001]),
        ("time", ["0", "7776000.000000001"], [7776000 * S + 1]),
        ("time_s", [*["1700000000"] * 150, "1700000000.000001"], [1000]),
        ("timestamp", ["1700000000000", "1700000000020"], [20_000_000]),
        ("timestamp", ["1700000000000000001", "1700000000000000002"], [1]),
        ("time_ms", ["1700000000000.001", "1700000000000.002"], [1000]),
        ("time (min)", ["-1", "0.5"], [90 * S]),
        ("Time [h]", ["1", "1.25"], [900 * S]),
        ("ms_today", ["86399990", "10"], [20_000_000]),
        (
            "time",
            ["23:59:59.999999", "00:00:00", "13:00:00", "0:00:01"],
            [1000, 46800 * S + 1000, 86401 * S + 1000],
        ),
        ("time", ["11:59:59 PM", "12:00:01 AM", "12:00:01 PM"], [2 * S, 43202 * S]),
        ("time", ["99:59:59", "100:00:00,5"], [3 * S // 2]),
        ("time", ["0:00:01:250", "0:00:02:000"], [3 * S // 4]),
        ("time", ["23:59:59", "1.00:00:01"], [2 * S]),
        ("time", ["0 days 00:00:00", "2 days 00:00:01"], [172801 * S]),
        ("time", ["00:59.5", "01:00.0"], [S // 2]),
        ("Time (mm:ss)", ["00:59", "01:01"], [2 * S]),
        ("Time (hh:mm)", ["22:00", "02:00"], [14400 * S]),
        ("date", ["2024-02-28T23:59:59.000001Z", "2024-03-01T00:00:00Z"], [86401 * S - 1000]),
        ("date", ["3/1/2024 23:59:59", "3/2/2024 0:00:01"], [2 * S]),
        ("date", ["01.03.24 23:59:59", "02.03.24 00:00:01"], [2 * S]),
        ("date", ["30-Nov-23 11:59:59 PM", "01-Dec-23 12:00:01 AM"], [2 * S]),
        ("date", ["Jan 31, 2024 23:59", "Feb 1, 2024 00:01"], [120 * S]),
        ("时间", ["2024年1月31日 下午11:59:59", "2024年2月1日 上午12:00:01"], [2 * S]),
        ("date", ["45352.9999884259", "45353.0000347222"], [4 * S]),
    ],
)
def test_times_are_exact(read, heading, times, expected_ns):
    log = read(f"{heading};current\n" + "".join(f"{time};1\n" for time in times))
    assert log.time_ns.tolist() == [0, *expected_ns]


def test_a_date_column_counts_the_days_that_a_clock_cannot(read):
    log = read("Date,Time,Current\n2024-01-01,10:00:00,1\n2024-01-03,10:00:01,0\n")
    assert log.time_ns[-1] == 172801 * S


def test_date_order_settles_doubtful_dates(read):
    text = "date,current\n01/02/2024,1\n01/03/2024,0\n"
    assert read(text, date_order="day_first").time_ns[-1] == 29 * 86400 * S
    assert read(text, date_order="month_first").time_ns[-1] == 86400 * S


def test_a_coarse_clock_that_hides_a_peak_is_warned_of(read):
    log = read("time,current\n10:00:00,90\n10:00:00,1\n10:00:01,0\n")
    assert log.values["current"].tolist() == [1, 0]
    assert log.first["current"] == 90
    assert codes(log) == ["log_repeated_times"]
