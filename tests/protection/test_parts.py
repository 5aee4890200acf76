"""Part files and the [protection] table."""

import json

import pytest

from tests.protection.bench import Bench, board_for
from twin.errors import InputError
from twin.protection.board import build_board
from twin.protection.part import shipped_parts
from twin.scenario.protection import ProtectionSettings


@pytest.fixture
def own(tmp_path):
    def build(text, **settings):
        (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        return board_for("mine.toml", tmp_path, **settings)

    return build


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("htl60413aaa", "HTL60413AAA"),
        ("HTL60413AAAYT28/R6", "HTL60413AAA"),
        ("HTL60413AAAAYT28/R6", "HTL60413AAA"),
        ("dh03aefs14/r5", "DH03AE"),
        ("HTL6035AAFFYT16/R6", "HTL6035AAF"),
        ("HTL6035AAIFYT16", "HTL6035AAI"),
        (" Ht11fgGb ", "HT11FGGB"),
    ],
)
def test_names_and_order_codes(typed, name):
    assert board_for(typed).name == name


@pytest.mark.parametrize("part", shipped_parts())
def test_filled_settings_give_the_same_board(part):
    board = board_for(part, corner="late")
    again = board_for(**board.settings.model_dump(exclude_none=True))
    assert (again.values, again.settings) == (board.values, board.settings)
    json.dumps(board.describe(), allow_nan=False)


def test_the_board_in_amperes_and_seconds():
    board = board_for("HTL60413AAA", sense_ohm=0.004, capacitors_uF={"doct1": 0.022})
    assert board.describe()["protections"]["overcurrent_1"] == {
        "level": 25,
        "release": None,
        "unit": "A",
        "pin_level_V": 0.1,
        "delay_s": 0.22,
        "holds_off": "discharge",
    }
    assert board_for("HT11FGAB", fet_ohm=0.02).describe()["protections"]["charge_overcurrent"]["level"] == -5


def test_an_assumed_shunt_is_warned_of():
    assert board_for("DH03AE").warnings[0].kind == ("shunt_assumed", "sense_ohm")
    assert board_for("HT11FGAB").warnings[0].kind == ("shunt_assumed", "fet_ohm")


@pytest.mark.parametrize(
    ("part", "settings", "key", "advice"),
    [
        ("HTL6035", {}, "part", "HTL6035AAA"),
        ("gone.toml", {}, "part", "Check the path"),
        ("HT11FGAB", {"capacitors_uF": {"COVT": 0.1}}, "capacitors_uF.COVT", "delays are fixed"),
        ("HT11FGAB", {"sense_ohm": 0.002}, "sense_ohm", "fet_ohm"),
        ("HT11FGAB", {"fet_ohm": 0.0}, "fet_ohm", "above 0"),
        ("HT11FGAB", {"rvth_ohm": 20e3}, "rvth_ohm", "no thermistor"),
        ("HT11FGAB", {"port": "split_negative"}, "port", "common"),
        ("DH03AE", {"port": "split_positive"}, "port", "common, split_negative"),
        ("DH03AE", {"capacitors_uF": {"DOCT1": 0.1}}, "capacitors_uF.DOCT1", "COCT, COVT, CUVT"),
        ("DH03AE", {"capacitors_uF": {"COCT": 1e-7}}, "capacitors_uF.COCT", "µF"),
        (
            "DH03AE",
            {"values": {"charge_overcurrent_V": -0.02}},
            "values.charge_overcurrent_V",
            "short_circuit_V",
        ),
        ("DH03AE", {"values": {"release_delay_s": 0.0}}, "values.release_delay_s", "from 1e-06"),
        ("DH03AE", {"values": {"undervoltage_release_V": 2.0}}, "values", "undervoltage_V"),
        ("DH03AE", {"values": {"overcurrent_2_V": 0.099}}, "values", "overcurrent_1_V .* overcurrent_2_V"),
        ("DH03AE", {"values": {"short_circuit_V": 0.15}}, "values", "overcurrent_2_V .* short_circuit_V"),
        ("HT11FGAB", {"values": {"short_circuit_V": 0.09}}, "values", "overcurrent_1_V .* short_circuit_V"),
    ],
)
def test_what_a_part_lacks_is_refused_by_name(part, settings, key, advice):
    with pytest.raises(InputError, match=advice) as caught:
        board_for(part, **settings)
    assert caught.value.key == f"protection.{key}"


def test_the_wrong_cell_count_names_the_parts_that_fit(tmp_path):
    with pytest.raises(InputError, match=r"pack\.series: .*DH03AE"):
        build_board(ProtectionSettings(part="HTL60413AAA"), 3, tmp_path)


def test_a_fixed_value_ignores_the_corner_and_takes_its_release_along():
    values = {"undervoltage_V": 3.1, "overcurrent_1_delay_s": 0.8}
    board = board_for("DH03AE", corner="early", values=values, capacitors_uF={"COCT": 0.2})
    protections = board.describe()["protections"]
    assert (protections["undervoltage"]["level"], protections["undervoltage"]["release"]) == (3.1, 3.4)
    assert protections["overcurrent_1"]["delay_s"] == 1.6


def test_overlapping_tolerances_never_give_a_negative_hysteresis(own):
    text = 'extends = "HTL60413AAA"\nvalues.undervoltage_release_V = 2.8'
    board = own(text, values={"undervoltage_V": 2.75, "undervoltage_release_V": 2.74})
    assert board.values["undervoltage_release_V"] == 2.75


def test_an_extension_keeps_tolerances_and_hysteresis(own):
    board = own(
        'extends = "htl60413aaa"\nseries = 6\n[values]\nundervoltage_V = 3.1\novercurrent_1_V = 0.05\n'
        "overcurrent_2_delay_s = 0.24\nshort_circuit_V = { min = 0.7, typ = 0.8, max = 1.0 }"
    )
    limits = board.tolerances()
    assert (board.name, board.supply_sections) == ("mine", (6,))
    assert limits["undervoltage_V"] == (3.05, 3.1, 3.15)
    assert limits["undervoltage_release_V"] == (3.34, 3.4, 3.46)
    assert limits["overcurrent_1_V"] == (0.045, 0.05, 0.055)
    assert limits["overcurrent_2_delay_s"] == (0.14, 0.24, 0.34)
    assert limits["short_circuit_V"] == (0.7, 0.8, 1.0)


@pytest.mark.parametrize(
    ("base", "level_mV", "tolerance_mV"),
    [
        ("HTL60413AAA", -50, 5),
        ("HTL60413AAA", -70, 10),  # between the datasheet's two ranges
        ("HTL60413AAA", -100, 10),
        ("HTL60413AAA", -300, 10),
        ("HTL6035AAA", -20, 10),
        ("HT11FGAB", -40, 20),
        ("HT11FGHB", -149, 20),
        ("HT11FGGB", -150, 30),
        ("HT11FGGB", -249, 30),
        ("HT11FGAB", -250, 50),
        ("HT11FGAB", -300, 50),
    ],
)
def test_a_moved_level_takes_the_tolerance_of_its_band(own, base, level_mV, tolerance_mV):
    board = own(f'extends = "{base}"\nvalues.charge_overcurrent_V = {level_mV / 1000}')
    limits_mV = [1000 * limit for limit in board.tolerances()["charge_overcurrent_V"]]
    assert limits_mV == pytest.approx([level_mV - tolerance_mV, level_mV, level_mV + tolerance_mV])


def test_a_tolerance_of_the_users_own_replaces_the_bands_for_good(own, tmp_path):
    text = 'extends = "HT11FGAB"\nvalues.charge_overcurrent_V = { typ = -0.2, plus_minus = 0.01 }'
    (tmp_path / "graded.toml").write_text(text)
    board = own('extends = "graded.toml"\nvalues.charge_overcurrent_V = -0.3')
    assert board.tolerances()["charge_overcurrent_V"] == (-0.31, -0.3, -0.29)


@pytest.mark.parametrize(
    ("base", "series", "sections"),
    [("HTL60413AAA", 7, (7,)), ("HTL60413AAA", 10, (5, 10)), ("DH03AE", 4, (4,))],
)
def test_supply_sections_follow_the_cell_count(own, base, series, sections):
    assert own(f'extends = "{base}"\nseries = {series}').supply_sections == sections


def test_the_other_0_v_versions(own):
    bench = Bench(own('extends = "HTL60413AAA"\nzero_volt = "allow"'))
    assert bench.hold(2, low=0.0).fets == "C"
    assert bench.hold(1, rest=0.95).fets == ""
    assert bench.hold(1, rest=0.97).fets == "C"
    bench = Bench(own('extends = "HT11FGAB"\nzero_volt = "inhibit"'))
    assert [bench.hold(1, low=cell_V, vmon=-1).fets for cell_V in (0.49, 0.51)] == ["", "C"]


def test_an_edited_file_is_read_again(own):
    assert own('extends = "DH03AE"\nseries = 4').part.series == 4
    assert own('extends = "DH03AE"\nseries = 14').part.series == 14


@pytest.mark.parametrize(
    ("text", "key", "advice"),
    [
        ("format = 2\nnovelty = 1", "format", "Upgrade"),
        ('extends = "mine.toml"', "extends", "leads back"),
        ('extends = "DH03"', "extends", "DH03AE"),
        ("series = 3", "values.overvoltage_V", "missing"),
        ("format = 1", "series", "missing"),
        ("# to do", None, "is empty.*twin new"),
        ("@undervoltage_V = 3.1", "undervoltage_V", r"\[values\]"),
        ("@values.undervoltage = 3.1", "values.undervoltage", "undervoltage_V"),
        ("@values.undervoltage_V = 3100", "values.undervoltage_V", "own unit"),
        ('@values.undervoltage_V = "3.1"', "values.undervoltage_V.typ", "number"),
        ("@values.undervoltage_V = nan", "values.undervoltage_V.typ", "finite"),
        ("@values.undervoltage_V = { typ = 3, min = 3.1 }", "values.undervoltage_V", "order"),
        ("@values.overcurrent_1_V = 0.21", "values", "above overcurrent_2_V"),
        ("@values.short_circuit_V = 0.19", "values", "above short_circuit_V"),
        ("@bands.undervoltage = [{ between = [2, 3], plus_minus = 0.1 }]", "bands.undervoltage", "_V"),
        (
            "@bands.charge_detect_V = [{ between = [2, 3], plus_minus = 0 }]",
            "bands.charge_detect_V",
            "no such",
        ),
        (
            '@absolute_max.VCS = { role = "sense", over_supply_V = 1 }',
            "absolute_max.VCS.over_supply_V",
            "max_V",
        ),
        ("@values.overvoltage_release_V = 4.3", "values", "overvoltage_V"),
        ("@values.charge_overcurrent_V = -0.02", "values.charge_overcurrent_delay_s", "missing"),
        ("@values.zero_volt_inhibit_V = 1", "values.zero_volt_inhibit_V", "inhibit"),
        ("@supply_sections = [2]", "supply_sections", "rising to 3"),
        ('@capacitors.COVT = "overvoltage"', "capacitors.COVT", "overvoltage_delay_s"),
        ('@logic = "single_state"', "logic", "flags"),
    ],
)
def test_a_bad_part_file_names_its_key_and_the_advice(own, text, key, advice):
    with pytest.raises(InputError, match=advice) as caught:
        own(text.replace("@", 'extends = "DH03AE"\n'))
    assert (caught.value.file.name, caught.value.key) == ("mine.toml", key)
