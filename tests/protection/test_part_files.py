"""Part files that contradict themselves, that inherit from one another, and that `twin new` writes."""

import re

import pytest

import twin
from tests.protection.bench import board_for
from twin.errors import InputError
from twin.protection.board import build_board
from twin.protection.part import example_parts, shipped_parts
from twin.protection.starter import starter_file
from twin.scenario.protection import ProtectionSettings

SAW, BIKE, LAMP = "HTL6035AAB", "HTL60413AAA", "HT11FGAB"
TEMPERATURES = '"charge_overtemp", "charge_undertemp", "discharge_overtemp", "discharge_undertemp"'


@pytest.fixture
def own(tmp_path):
    def build(base, text, name="mine.toml", **settings):
        (tmp_path / name).write_text(f'extends = "{base}"\n' + text.replace("; ", "\n"), encoding="utf-8")
        return board_for(name, tmp_path, **settings)

    return build


def wider(values):
    return f"over_temperature = [{{ between_degC = [-40, 85], values = {{ {values} }} }}]"


@pytest.mark.parametrize(
    ("base", "text", "key", "other"),
    [
        (SAW, 'remove = ["powerdown"]', "remove.powerdown", "power_down"),
        (SAW, 'remove = ["undervoltage"]', "remove", "power_down is timed from undervoltage"),
        (SAW, 'remove = ["overvoltage"]', "remove", "open_wire is timed from overvoltage"),
        (
            SAW,
            'remove = ["overcurrent_2"]; values.overcurrent_2_V = 0.1',
            "values.overcurrent_2_V",
            "`remove`",
        ),
        (
            SAW,
            'remove = ["power_down"]; values.power_down_delay_s = 3',
            "values.power_down_delay_s",
            "`remove`",
        ),
        (SAW, 'remove = ["open_wire"]; holds_off.open_wire = "charge"', "holds_off.open_wire", "no such"),
        (
            SAW,
            'remove = ["power_down"]; capacitors.power_down_delay_s = "C"',
            "capacitors.power_down_delay_s",
            "not a delay",
        ),
        (SAW, 'remove = ["zero_volt_inhibit"]; zero_volt = "inhibit"', "zero_volt", "`remove`"),
        (SAW, f"remove = [{TEMPERATURES}]; thermistor.rvth_ohm = 1e4", "thermistor", "no temperature"),
        (
            SAW,
            'remove = ["power_down"]; rules.overvoltage_prevents_power_down = true',
            "rules.overvoltage_prevents_power_down",
            "about power_down",
        ),
        (
            LAMP,
            "rules.overcurrent_2_timed_from_overcurrent_1 = true",
            "rules.overcurrent_2_timed_from_overcurrent_1",
            "about overcurrent_2",
        ),
        (
            LAMP,
            "rules.undervoltage_releases_on_voltage = true",
            "rules.undervoltage_releases_on_voltage",
            "contradicts power_down",
        ),
        (LAMP, "rules.bypass = true", "logic", "bypass"),
        (SAW, "sense_resistor = false", "sense_resistor", "flags"),
        (SAW, 'holds_off.overvoltage = "discharge"', "holds_off.overvoltage", "could not stop a charge"),
        (SAW, 'holds_off.discharge_overtemp = "charge"', "holds_off.discharge_overtemp", "stop a discharge"),
        (SAW, 'holds_off.power_down = "both"', "holds_off.power_down", "always"),
        (
            SAW,
            'holds_off.overvoltage = "both"; rules.load_releases_overvoltage = true',
            "rules.load_releases_overvoltage",
            "holds_off.overvoltage",
        ),
        (BIKE, 'holds_off.undervoltage = "both"', "rules.charger_releases_undervoltage", "holds_off.under"),
        (
            SAW,
            "rules.charge_overcurrent_waits_for_load = true",
            "rules.charge_overcurrent_waits_for_load",
            "holds_off.charge_overcurrent",
        ),
        (
            SAW,
            "values.short_circuit_retry_s = 1; values.short_circuit_release_delay_s = 1",
            "values.short_circuit_retry_s",
            "values.short_circuit_release_delay_s",
        ),
        (SAW, "rules.retry_waits_for_removal = true", "rules.retry_waits_for_removal", "retry_s"),
        (SAW, "values.charge_overtemp_periods = 2.5", "values.charge_overtemp_periods", "whole number"),
        (
            SAW,
            "values.charge_overtemp_periods = { typ = 2, max = 3 }",
            "values.charge_overtemp_periods",
            "count",
        ),
        (SAW, "thermistor = { beta_K = 3950, curve = [[0, 3e4], [50, 4e3]] }", "thermistor.beta_K", "curve"),
        (SAW, "thermistor.beta_K = 3950", "thermistor.ohm", "missing"),
        (SAW, "thermistor.curve = [[3e4, 0], [4e3, 50]]", "thermistor.curve", "pairs"),
        (
            SAW,
            wider("overvoltage_V = { plus_minus = 0.01 }"),
            "over_temperature.1.values.overvoltage_V",
            "narrower than values.overvoltage_V",
        ),
        (
            LAMP,
            wider("overcurrent_2_V = { percent = 9 }"),
            "over_temperature.1.values.overcurrent_2_V",
            "no such",
        ),
    ],
)
def test_a_contradiction_is_refused_by_name(own, base, text, key, other):
    with pytest.raises(InputError, match=other) as caught:
        own(base, text)
    assert (caught.value.file.name, caught.value.key) == ("mine.toml", key)


@pytest.mark.parametrize(
    ("text", "settings", "key"),
    [
        ('remove = ["power_down"]', {"start": "asleep"}, "start"),
        ("", {"ic_degC": [0, 60]}, "ic_degC"),
        ("", {"values": {"overcurrent_1_retry_s": 1}}, "values.overcurrent_1_retry_s"),
        (f"remove = [{TEMPERATURES}]", {"ntc_ohm": 1e4, "ntc_beta_K": 3950}, "ntc_ohm"),
    ],
)
def test_a_board_key_that_the_part_cannot_honour_is_refused(own, text, settings, key):
    with pytest.raises(InputError) as caught:
        own(SAW, text, **settings)
    assert caught.value.key == f"protection.{key}"


def test_a_removal_takes_inherited_rules_and_pins_along_and_is_inherited(own):
    own(BIKE, 'remove = ["overcurrent_2", "power_down"]', "base.toml")
    board = own("base.toml", 'remove = ["open_wire"]')
    assert board.part.capacitor_pins == ["DOCT1"]
    assert not {"overcurrent_2", "power_down", "open_wire"} & board.shortest_delays_s().keys()


def test_limits_over_temperature_follow_a_moved_level(own):
    own(SAW, wider("overcurrent_1_V = { min = 0.04 }, overvoltage_V = { plus_minus = 0.05 }"), "base.toml")
    limits = own("base.toml", "values.overcurrent_1_V = 0.025; values.overvoltage_V = 4.2").tolerances()
    assert limits["overcurrent_1_V"] == (0.02, 0.025, 0.0275)
    assert limits["overvoltage_V"] == (4.15, 4.2, 4.25)
    ordered = own("base.toml", "", special_order={"overcurrent_1_V": 0.1})
    assert ordered.tolerances()["overcurrent_1_V"] == (0.08, 0.1, 0.11)


@pytest.mark.parametrize("name", ["DW01A", "BQ77915"])
def test_the_examples_are_not_in_the_library_and_say_so_in_every_run(name):
    with pytest.raises(InputError, match=f"twin new {name}"):
        board_for(name)
    assumptions = board_for(str(example_parts()[name])).describe()["assumptions"]
    assert any("unconfirmed" in text for text in assumptions)


@pytest.mark.parametrize(
    ("part", "series"), [(BIKE, 10), (BIKE, 4), (BIKE, 20), (SAW, 4), (SAW, 7), ("DH03AE", 2), (LAMP, 4)]
)
def test_another_cell_count_is_told_a_command_whose_file_runs(tmp_path, part, series):
    with pytest.raises(InputError) as caught:
        build_board(ProtectionSettings(part=part), series, tmp_path)
    base = re.search(rf"`twin new (\w+) --series {series}`", str(caught.value))[1]
    path = tmp_path / "mine.toml"
    path.write_text(starter_file(shipped_parts()[base], series), encoding="utf-8")
    scenario = twin.Scenario(
        pack={"cell": "lg-m50", "series": series, "cell_voltage_V": 3.6},
        protection={"part": str(path), "sense_ohm": 0.005},
        step=[{"current_A": 1, "duration_s": 2}],
    )
    summary = twin.run(scenario).summary
    assert (summary["trips"], summary["warnings"]) == ([], [])


@pytest.mark.parametrize("name", shipped_parts())
def test_every_line_of_a_starter_file_can_be_switched_on_and_changes_nothing(tmp_path, name):
    part = shipped_parts()[name]
    text = re.sub(r"^# (?=\w+_[Vs] =)", "", starter_file(part, part.series), flags=re.MULTILINE)
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    written = board_for("mine.toml", tmp_path).part
    assert (written.limits, written.supply_sections) == (part.limits, part.supply_sections)


def test_a_count_that_cannot_supply_the_ic_is_refused():
    with pytest.raises(InputError, match="twin new DW01A"):
        starter_file(shipped_parts()[BIKE], 1)
