"""Untidy files, in which the samples are 1, 2, 3 … A, a second apart."""

import pytest

from tests.logs.helpers import codes
from twin.errors import InputError

HEAD = "Time (s),Current (A),Voltage (V)\n"


def rows(first, last, form="{t},{A},4", start=0):
    return "".join(form.format(t=n - start, A=n + 1, cA=100 * (n + 1)) + "\n" for n in range(first, last))


UNTIDY = {
    "a summary above": "Start Time,Current,Voltage\n10:00:00,5,4.2\n\n" + HEAD + rows(0, 8),
    "a programme above": "Step,Time,Current\n1,60,0\n2,600,5\n\n" + HEAD + rows(0, 8),
    "settings above": "Current Range,Time Base\nAuto,Internal\nChannel,3\nSeconds,Amps,Volts\n" + rows(0, 8),
    "header again": HEAD + rows(0, 4) + HEAD + rows(4, 8),
    "header and units again": ("t,I,U\ns,A,V\n").join(["", rows(0, 3), rows(3, 8)]),
    "quoted header again": ('"t","I","U"\n').join(["", rows(0, 3), rows(3, 8)]),
    "restarted": "Logger 2\nRate,1\n" + HEAD + rows(0, 5) + "Logger 2\nRate,1\n" + HEAD + rows(5, 8, start=5),
    "step titles": HEAD + "Step 1: rest\n" + rows(0, 4) + "Step 2: CC discharge,,\n" + rows(4, 8),
    "step rows": HEAD + rows(0, 4) + "Step,2,CC_DChg,00:10:00,1.5\n" + rows(4, 8),
    "messages": HEAD + rows(0, 4) + "WiFi reconnected\n" + rows(4, 8),
    "layers, padded": "Cycle,Capacity,,,\n,Step,Type,,\n,,Time,Current(A),Voltage(V)\n1,0.5,,,\n,1,Rest,,\n"
    + rows(0, 4, ",,{t},{A},4")
    + ",2,CC DChg,,\n"
    + rows(4, 8, ",,{t},{A},4", start=4),
    "interval above": "Log interval: 1000 ms\nCurrent,Voltage\n" + rows(0, 8, "{A},4"),
    "interval with its unit first": "Sampling period [min];0,016666666667\nCurrent;Voltage\n"
    + rows(0, 8, "{A};4,1"),
    "rate above": "Sample Rate,1,Hz\nNo.,Current\n" + rows(0, 8, "{t},{A}"),
    "times 100": "time,Current*100\n" + rows(0, 8, "{t},{cA}"),
    "x100": "time,current_x100\n" + rows(0, 8, "{t},{cA}"),
    "hundredths": "time,Current (A/100)\n" + rows(0, 8, "{t},{cA}"),
    "times 0.01": "time,Current\ns,A x0.01\n" + rows(0, 8, "{t},{cA}"),
    "a tag in brackets": "Time (elapsed),Current (CH2)\n" + rows(0, 8, "{t},{A}"),
    "a tag and a unit": "Time [s],Current (filtered) [10 mA]\n" + rows(0, 8, "{t},{cA}"),
    "an index in brackets": "time,current_a[0]\n" + rows(0, 8, "{t},{A}"),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_no_keys_are_needed(read, name):
    log = read(UNTIDY[name])
    assert log.time_ns.tolist() == [n * 10**9 for n in range(8)]
    assert log.values["current"].tolist() == pytest.approx(range(1, 9))


def test_what_is_left_out_or_joined_is_said(read):
    assert codes(read(UNTIDY["messages"])) == ["log_other_lines"]
    assert codes(read(UNTIDY["restarted"])) == ["log_parts_joined"]


def test_a_time_that_may_only_count_rows_is_warned_of(read):
    assert codes(read("X,Current\n0,1\n1,2\n2,3\n")) == ["log_time_may_count_rows"]


def test_each_session_has_its_own_interval(read):
    text = "".join(f"# Sample Time: {interval_s}\nVoltage,Current\n4,1\n4,2\n" for interval_s in (0.5, 0.1))
    assert (read(text).time_ns / 1e9).tolist() == [0, 0.5, 0.6, 0.7]


def test_a_second_table_is_never_read_under_the_first_header(read):
    with pytest.raises(InputError, match="line 10: another table"):
        read(HEAD + rows(0, 8) + "Time (s),Voltage (V),Current (A)\n8,4,1\n9,4,1\n", bad_rows="skip")


@pytest.mark.parametrize(
    "heading", ["Current (centiamps)", "Current (mA*10)", "Current (motor)", "I(mA/cm2)"]
)
def test_brackets_that_may_change_the_meaning_are_not_passed_over(read, heading):
    with pytest.raises(InputError, match="current"):
        read(f"time,{heading}\n0,1\n1,1\n")


@pytest.mark.parametrize(
    ("heads", "body"),
    [
        ("Charge Current,Discharge Current", "0,0,5\n1,2,0\n2,0,0\n"),
        ("I_chg (mA),I_dis (A)", "0,,5\n1,2000,\n2,0,0\n"),
        ("充电电流(A),放电电流(A)", "0,0,-5\n1,2,0\n2,0,0\n"),
    ],
)
def test_a_column_for_each_direction(read, heads, body):
    assert read(f"time,{heads}\n{body}").values["current"].tolist() == [5, -2, 0]


@pytest.mark.parametrize(
    ("times", "kept"),
    [
        ([10, 11, 0, 13, 14, 15], [10, 11, 13, 14, 15]),
        ([10, 11, 9999, 13, 14, 15], [10, 11, 13, 14, 15]),
        ([10, 11, 12, 13, 14, 0], [10, 11, 12, 13, 14]),
        ([*range(30), *range(25, 60)], range(60)),
    ],
)
def test_stray_times_and_a_small_step_of_the_clock_can_be_skipped(read, times, kept):
    text = "time_s,current_A\n" + "".join(f"{time},1\n" for time in times)
    with pytest.raises(InputError, match=r'backwards.*bad_rows = "skip"'):
        read(text)
    log = read(text, bad_rows="skip")
    assert (log.time_ns / 1e9 + kept[0]).tolist() == list(kept)
    assert codes(log) == ["log_bad_rows"]


@pytest.mark.parametrize(
    "times", [[*range(200), *range(8)], [*range(0, 90000, 60), *range(86400, 99000, 60)]]
)
def test_a_restart_or_an_hour_set_back_is_not_skipped(read, times):
    with pytest.raises(InputError, match="split the log"):
        read("time_s,current_A\n" + "".join(f"{time},1\n" for time in times), bad_rows="skip")


def test_a_sensor_that_falls_silent_is_warned_of(read):
    text = "time,current,temp\n" + "".join(f"{10 * n},1,{20 + n if n < 9 else ''}\n" for n in range(99))
    log = read(text, want=["temperature"])
    assert log.values["temperature"][-1] == 28
    assert [(each.code, each.values) for each in log.warnings] == [("log_long_gap", {"gap_s": 900})]
