import pytest

from tests.logs.helpers import codes

CELLS = "time_s,current_A,cell1_V,cell2_V,cell3_V\n"


@pytest.mark.parametrize(
    ("text", "expected_A", "reason"),
    [
        ("time,current\n0,2\n1,-1\n", [2, -1], "positive (assumed)"),
        ("time,current,state\n0,-2,D\n1,-2,D\n", [2, 2], "negative (from 'state')"),
        ("time,current,mode\n0,2,CC Chg\n1,2,CV Chg\n", [-2, -2], "negative (from 'mode')"),
        ("time,current,mode\n0,2,Discharging\n1,1,Charging\n", [2, -1], "by state"),
        ("time,current,voltage\n0,0,4\n1,2,3.9\n", [0, 2], "positive (from how"),
        ("time,current,voltage\n0,0,4\n1,2,4.1\n", [0, -2], "negative (from how"),
        ("time,current,voltage\n0,0,4\n1,-2,n/a\n2,-2,3.9\n", [0, 2, 2], "negative (from how"),
        ("time,current,voltage\n0,-2,4\n60,-2,3.9\n120,-2,3.8\n", [2, 2, 2], "negative (from how"),
        (
            "time,current,voltage\n0,0,4\n1,0,4\n2,-2,4\n3,-2,3.9\n4,-2,3.9\n",
            [0, 0, 2, 2, 2],
            "negative (from how",
        ),
        ("time,current,voltage\n0,0,48\n1,2,48\n", [0, 2], "positive (assumed)"),
        ("time,charge current\n0,2\n1,2\n", [-2, -2], "negative (from the name"),
    ],
)
def test_evidence_settles_the_sign(read, text, expected_A, reason):
    log = read(text)
    assert log.values["current"].tolist() == expected_A
    assert f"discharge {reason}" in log.note


def test_the_setting_overrides_the_evidence(read):
    log = read("time,current,voltage\n0,0,4\n1,2,3.9\n", discharge="negative")
    assert log.values["current"].tolist() == [0, -2]


def test_a_log_that_would_only_charge_is_warned_of(read):
    assert codes(read("time,current\n0,-5\n9,0\n")) == ["log_sign_unknown"]


def test_a_replay_log_keeps_its_sign_against_weak_evidence(read):
    log = read(CELLS + "0,1,4,4,4\n1,1,4.3,4.3,4.3\n2,1,4.4,4.4,4.4\n", need=("current", "cells"))
    assert log.values["current"].tolist() == [1, 1, 1]
    assert codes(log) == ["log_sign_may_be_negative"]


def test_a_replay_log_yields_to_clear_evidence(read):
    log = read(CELLS + "0,0,4,4,4\n1,-9,3.9,3.9,3.9\n2,0,4,4,4\n", need=("current", "cells"))
    assert log.values["current"].tolist() == [0, 9, 0]


def test_a_replay_logs_ports_outweigh_its_voltages(read):
    rows = "0,0,4,4,4,open\n1,-2,3.9,3.9,3.9,charger\n2,0,4,4,4,open\n"
    log = read(CELLS.replace("\n", ",port\n") + rows, need=("current", "cells"), want=["port"])
    assert log.values["current"].tolist() == [0, -2, 0]
