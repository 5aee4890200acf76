"""Each public time series as it is, against its columns taken by position with the csv module."""

import csv

import numpy as np
import openpyxl
import pytest

from tests.logs.helpers import codes
from twin.logs.log import read_log
from twin.scenario.reader import Columns, ReaderSettings

# Files, separator, lines above the data, time's column and its seconds, value's column and its factor.
FILES = [
    ("lg-m50/*C.csv", ",", 1, 0, 1, "current", 1, -1),
    ("about-energy/*.csv", ",", 1, 0, 1, "current", 1, -1),
    ("samsung-30q/*.csv", ",", 0, 0, 1, "current", 1, -1),
    ("drive-cycles/US06.csv", ",", 2, 0, 1, "current", 1, 1),
    ("drive-cycles/UDDS.csv", ",", 3, 0, 1, "current", 1, 1),
    ("drive-cycles/WLTC.csv", ",", 3, 0, 1, "power", 1, 1000),
    ("speed-traces/*.csv", ",", 1, 0, 1, "speed", 1, 1),
    ("logs/vesc/ride.csv", ";", 1, 0, 0.001, "current", 8, 1),
    ("logs/beep/arbin*", ",", 1, 1, 1, "current", 6, -1),
    ("logs/beep/maccor*", "\t", 2, 3, 1, "current", 7, -1),
    ("logs/pyprobe/*arbin.csv", ",", 1, 2, 1, "current", 9, -1),
    ("logs/pyprobe/*maccor.csv", ",", 3, 3, 1, "current", 7, -1),
    ("logs/neware/*.csv", ",", 1, 5, 1, "current", 6, -1),
    ("logs/leaf-6s/*.csv", ",", 18, 0, 1, "current", 7, -1),
    ("logs/pybop/*.xlsx", None, 1, 0, 1, "current", 1, 1),
]


def rows_of(path, separator):
    if separator is None:
        return list(openpyxl.load_workbook(path).active.values)
    return list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines(), delimiter=separator))


def seconds(field):
    return sum(float(part) * 60**place for place, part in enumerate(reversed(str(field).split(":"))))


@pytest.mark.parametrize("case", FILES, ids=lambda case: case[0])
def test_every_public_series(data, case):
    pattern, separator, above, time, unit_s, quantity, column, factor = case
    paths = sorted(data.glob(pattern))
    assert paths
    for path in paths:
        rows = [row for row in rows_of(path, separator)[above:] if len(row) > 1]
        last_at = {round(seconds(row[time]) * unit_s * 1e9): float(row[column]) * factor for row in rows}
        settings = ReaderSettings(columns=None if above else Columns(time=1, current=2, voltage=3))
        log = read_log(path, settings, need=[("current", "power", "speed")])
        # The oracle's own floats round a half nanosecond either way.
        np.testing.assert_allclose(log.time_ns, np.array(list(last_at)) - min(last_at), rtol=0, atol=1)
        np.testing.assert_allclose(log.values[quantity], list(last_at.values()), rtol=1e-11)
        assert log.warnings == ()


def test_the_vesc_ride_keeps_its_milliseconds_and_its_charge(data):
    log = read_log(data / "logs/vesc/ride.csv")
    assert not (log.time_ns % 1_000_000).any()
    assert log.values["current"][:-1] @ np.diff(log.time_ns) / 3.6e12 == pytest.approx(0.1249, abs=5e-5)


def test_the_leaf_modules_have_six_groups(data):
    log = read_log(next(data.glob("logs/leaf-6s/*.csv")), need=("current", "cells"), want=("ntc", "port"))
    assert log.values["cells"][-1].tolist() == [3, 3.411, 3.422, 3.177, 3.381, 3.372]
    assert log.values["ntc"][-1] == 35
    assert log.warnings[0].code == "log_ambiguous_column"
    assert log.warnings[0].subject.endswith(": ntc")


def test_a_measurement_takes_the_middle_of_three_sensors(data):
    log = read_log(data / "lg-m50/LGM50_25degC_2C.csv", need=("current", "voltage"), want=["temperature"])
    assert log.values["temperature"].max() == 57.7
    assert log.first["voltage"] == 4.17939


@pytest.mark.parametrize("name", ["A002_PeriodicPulseData.csv", "A004_DYN_P25_FSAE.csv"])
def test_a_measured_load_that_lost_its_sign_is_warned_of(data, name):
    time_s, current_A, voltage_V = np.loadtxt(data / "a123-26650" / name, delimiter=",", skiprows=1).T[:3]
    log = read_log({"time_s": time_s, "current_A": np.abs(current_A), "voltage_V": voltage_V})
    assert codes(log)[0] in ("log_unsigned", "log_may_be_unsigned")
