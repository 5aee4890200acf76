"""The limits are those of the datasheets' tables of absolute maximum ratings."""

import re

import pytest

import twin
from tests.packs import charger, lasting, run
from twin import library

PARTS = {1: "HT11FGAB", 3: "DH03AE", 5: "HTL6035AAA", 13: "HTL60413AAA"}


def passed(result):
    """The volts that each pin is said to have reached."""
    found = [
        re.search(r"'s (\w+) pin (?:to )?(\S+) V.*absolute maximum", w) for w in result.summary["warnings"]
    ]
    return {match[1]: float(match[2]) for match in found if match}


def blocked(series, step, port="common", cell_V=4.0, **tables):
    """The charge FET is off: an LFP part is over its voltage, and the others are too cold."""
    protection = {"part": PARTS[series], "port": port, "sense_ohm": None if series == 1 else 0.002}
    pack = {"series": series, "parallel": 4, "cell_voltage_V": cell_V}
    steps = lasting(6), lasting(2, **step)
    return run(*steps, pack=pack, protection=protection, thermal={"ambient_degC": -10}, **tables)


@pytest.mark.parametrize(
    ("series", "port", "charger_V", "pins"),
    [
        (5, "common", 54.6, {"CHC": 54.6, "VMON1": 20 - 54.6}),
        (5, "split_negative", 54.6, {"CHC": 54.6, "VMON1": 20 - 54.6}),
        (5, "split_positive", 54.6, {"VMON2": 54.6 - 20}),
        (5, "common", 29.4, {"VMON1": 20 - 29.4}),
        (13, "common", 84, {"CHC": 24 + 84 - 52, "VMON": 52 - 84}),
        (13, "split_negative", 84, {"CHC": 24 + 84 - 52, "VMON": 52 - 84}),
        (3, "common", 42, {"CHC": 42, "VMON": 12 - 42}),
        (1, "common", 20.3, {"OC": 20.3, "CS": 20.3}),
        (1, "common", 19.7, {}),
    ],
)
def test_a_wrong_charger_names_each_pin_that_it_overloads(series, port, charger_V, pins):
    result = blocked(series, {"charger": charger(1, charger_V)}, port)
    assert passed(result) == pytest.approx(pins, abs=0.1)


@pytest.mark.parametrize(("series", "charger_V", "pin"), [(5, 54.6, "VMON1"), (13, 84, "VMON")])
def test_it_happens_when_over_voltage_cuts_the_charge(series, charger_V, pin):
    pack = {"cell": "lg-m50", "series": series, "soc": 0.97}
    result = run(lasting(900, charger=charger(3, charger_V)), pack=pack, protection={"part": PARTS[series]})
    assert set(passed(result)) == {"CHC", pin}


@pytest.mark.parametrize(
    ("series", "port"),
    [(3, "common"), (5, "common"), (5, "split_negative"), (5, "split_positive"), (13, "common")],
)
def test_the_right_charger_on_an_empty_pack_is_what_the_series_resistor_is_for(series, port):
    assert passed(blocked(series, {"charger": charger(1, 4.2 * series)}, port, cell_V=3.0)) == {}


def test_blocked_regeneration_counts_once_its_clamp_is_too_high():
    assert passed(blocked(13, {"current_A": -3})) == {}
    pins = passed(blocked(13, {"current_A": -3, "clamp_V": 75}))
    assert pins == pytest.approx({"CHC": 24 + 75 - 52, "VMON": 52 - 75}, abs=0.1)


@pytest.mark.parametrize("port", ["common", "split_negative", "split_positive"])
def test_a_reversed_charger_lifts_the_pin_over_the_supply(port):
    result = run(
        lasting(3, charger=charger(40, 21)),
        pack={"series": 5, "parallel": 4},
        protection={"part": "HTL6035AAA", "port": port},
        fault=[{"kind": "charger_reversed"}],
    )
    assert passed(result) == pytest.approx({"VMON1": 21}, abs=0.1)


def test_a_large_charge_current_takes_the_sense_pin_under_its_rating():
    result = run(lasting(0.1, current_A=-17), pack={"parallel": 4}, protection={"sense_ohm": 0.02})
    assert passed(result) == pytest.approx({"VCS": -0.34})


def test_a_part_file_may_rate_the_charger_and_change_a_pin(tmp_path):
    part = tmp_path / "mine.toml"
    part.write_text(
        'extends = "HT11FGAB"\nrated_charger_V = 12\n'
        'absolute_max.OC = { role = "charge_gate", under_supply_V = 28 }'
    )
    protection = {"part": str(part), "sense_ohm": None}
    result = run(
        lasting(3, charger=charger(1, 24)), pack={"series": 1, "cell_voltage_V": 4}, protection=protection
    )
    assert set(passed(result)) == {"CS"}
    assert "mine is rated for 12 V" in str(result)


@pytest.mark.parametrize("name", library.shipped("examples"))
def test_no_example_raises_the_alarm(name):
    assert passed(twin.run(name)) == {}
