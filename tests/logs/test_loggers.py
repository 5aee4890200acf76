"""Synthetic logs in the layouts of real loggers."""

from pathlib import Path

import pytest

from tests.logs.helpers import codes, out_and_in_Ah, seconds, suggested
from twin.errors import InputError
from twin.logs.log import read_log
from twin.scenario.reader import ReaderSettings

CASES = Path(__file__).parent / "cases"


def case(name, need=("current",), want=(), **keys):
    return read_log(CASES / name, ReaderSettings(**keys), need=need, want=want)


def extreme_A(log):
    return max(log.values["current"], key=abs)


@pytest.mark.parametrize(
    ("name", "length_s", "peak_A"),
    [
        ("bms-compensated-sign.csv", 1500, 12),
        ("castle-sessions.csv", 5.5, 30),
        ("digatron-units-row.csv", 660, 2.5),
        ("eagletree.fdr", 1.1, 30),
        ("iinst-name.csv", 11, 30),
        ("maccor-minutes.txt", 3600, 2),
        ("neware-layered.csv", 330, 1),
        ("novonix-restarted.csv", 5400, -0.5),
        ("pec-sparse-temperature.csv", 240, 4),
        ("px4-microseconds.csv", 3, 20),
        ("unitless-milliamps.csv", 660, 0.7),
        ("zke-unsigned-cycle.csv", 6300, 4),
    ],
)
@pytest.mark.parametrize("bad_rows", [None, "skip"])
def test_read_right_with_no_keys(name, length_s, peak_A, bad_rows):
    log = case(name, want=["temperature"], bad_rows=bad_rows)
    assert (seconds(log), extreme_A(log)) == pytest.approx((length_s, peak_A))


@pytest.mark.parametrize(
    ("name", "length_s", "peak_A"),
    [
        ("keysight-volts.csv", 0.0011, 60),
        ("rigol-sequence.csv", 0.0011, 60),
        ("siglent-preamble.csv", 0.0011, 60),
        ("time-zero-glitch.csv", 110, 6),
    ],
)
def test_a_missing_fact_is_asked_for_and_the_suggestion_works(name, length_s, peak_A):
    with pytest.raises(InputError) as refusal:
        case(name)
    log = case(name, **suggested(refusal.value))
    assert (seconds(log), extreme_A(log), len(log.time_ns)) == pytest.approx((length_s, peak_A, 12))


def test_a_charger_without_a_header_needs_its_columns_and_units():
    with pytest.raises(InputError, match=r"columns = .*units"):
        case("icharger-ir-row.txt")
    columns = {"time": 3, "current": 6, "voltage": 8}
    assert codes(case("icharger-ir-row.txt", columns=columns))[1] == "log_implausible_units"
    log = case("icharger-ir-row.txt", columns=columns, units={"time": "ms", "current": "10 mA"})
    assert (seconds(log), extreme_A(log), len(log.time_ns)) == (11, 5, 12)


def test_charge_and_discharge_are_told_apart():
    assert out_and_in_Ah(case("zke-unsigned-cycle.csv")) == pytest.approx((2, 2))
    replayed = case("bms-compensated-sign.csv", need=("current", "cells"))
    assert out_and_in_Ah(replayed) == pytest.approx((12 * 600 / 3600, 8 * 480 / 3600))


def test_unused_inputs_are_no_cells():
    assert case("px4-microseconds.csv", need=("current", "cells")).values["cells"].shape == (11, 3)
    assert read_log(CASES / "px4-microseconds.csv", need=["cells"], series=4).values["cells"].shape == (11, 4)


def test_a_sparse_temperature_costs_no_rows():
    log = case("pec-sparse-temperature.csv", need=("current", "voltage"), want=["temperature"])
    assert log.values["temperature"].tolist() == [25.1] * 13
    assert log.warnings == ()
