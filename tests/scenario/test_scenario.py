"""Loading, changing and refusing scenarios."""

import numpy as np
import pytest

import twin
from tests.packs import lasting, run, scenario
from twin.notice import MISSED
from twin.scenario.keys import parse_changes

NAN = float("nan")


@pytest.mark.parametrize(
    ("changes", "key", "advice"),
    [
        ({"pack.seris": 13}, "pack.seris", "Did you mean 'series'"),
        ({"pak": {}}, "pak", "Did you mean 'pack'"),
        ({"step.3.charger.volts": 1}, "step.3.charger.volts", "voltage_V"),
        ({"pack.series": None}, "pack.series", "missing"),
        ({"pack.series": 5, "pack.override": None}, "pack.series", "HTL6035AAA"),
        ({"pack.series": True}, "pack.series", "whole number"),
        ({"pack.parallel": 0}, "pack.parallel", "greater than or equal to 1"),
        ({"pack.parallel": 400}, "pack.parallel", "5,000 cells"),
        ({"pack.soc": 95}, "pack.soc", "less than or equal to 1"),
        ({"pack.soc": NAN}, "pack.soc", "finite"),
        ({"pack.soc": [0.5, 0.5]}, "pack.soc", "2 values for 13 groups"),
        ({"pack.cell_voltage_V": 3.7}, "pack.soc", "Keep one"),
        ({"pack.soc": None, "pack.cell_voltage_V": 48}, "pack.cell_voltage_V", "equal to 6"),
        ({"pack.cell": "lg-m5"}, "pack.cell", "Did you mean 'lg-m50'"),
        ({"pack.model": "P2D"}, "pack.model", "DFN"),
        ({"pack.override.1.position": 14}, "pack.override.1.position", "1 to 13"),
        ({"pack.override.1.branch": 5}, "pack.override.1.branch", "1 to 4"),
        ({"pack.override.2.position": 7}, "pack.override.2", "Merge"),
        ({"thermal.ntc_position": 20}, "thermal.ntc_position", "1 to 13"),
        ({"thermal.ambient_degC": 298}, "thermal.ambient_degC", "less than or equal to 100"),
        ({"thermal.isothermal": True, "thermal.initial_degC": 0}, "thermal.initial_degC", "Remove"),
        ({"protection.part": "HTL6041"}, "protection.part", "HTL60413AAA"),
        ({"protection.sense_ohm": -0.002}, "protection.sense_ohm", "greater than"),
        ({"protection.capacitors_uF.COVT": 0.1}, "protection.capacitors_uF.COVT", "DOCT1"),
        ({"step": []}, "step", "Add a [[step]]"),
        ({"step.1.profile": "gone.csv"}, "step.1.profile", "Check the path"),
        ({"step.1.repeat": "forever"}, "step.1.repeat", "until_trip"),
        ({"step.1.repeat": 10**7}, "step.1.repeat", "samples at most"),
        ({"step.1.on_trip": "retry"}, "step.1.on_trip", "a count"),
        ({"step.1.current_A": 3}, "step.1", "one action"),
        ({"step.1.wiring_uH": 3}, "step.1.wiring_uH", "capacitance_uF"),
        ({"step.1.until.voltage_V": 3.0}, "step.1.until.voltage_V", "whole pack's voltage"),
        ({"step.2.duration_s": -1}, "step.2.duration_s", "greater than"),
        ({"step.2.duration_s": float("inf")}, "step.2.duration_s", "finite"),
        ({"step.2.scale": 2}, "step.2.scale", "plays a profile"),
        ({"step.2.off_ohm": 2}, "step.2.off_ohm", "only to a load"),
        ({"step.2": {"text": "Discharge at lots"}}, "step.2.text", "Write it like"),
        ({"step.2": {"text": "Rest for 1 hour", "idle": "detached"}}, "step.2.idle", "only to a load"),
        ({"step.3.charger.cutoff_A": 4}, "step.3.charger.cutoff_A", "less than current_A"),
        ({"step.3.charger.voltage_V": 4.2}, "step.3.charger.voltage_V", "whole pack's voltage"),
        ({"step.9.rest": True}, "step.9.rest", "1 to 3"),
        ({"step.²": 1}, "step.²", "1 to 3"),
        ({"step.1.repeat": 2.0}, "step.1.repeat", "whole number"),
        (
            {"protection.thermistor": "fixed", "fault.1.kind": "thermistor_open"},
            "fault.1.kind",
            "no thermistor",
        ),
        ({"name.x": 1}, "name.x", "whole"),
        ({"cycles": 50_000}, "cycles", "100,000 steps"),
        ({"fault.1.kind": "open_wir"}, "fault.1.kind", "Did you mean 'open_wire'"),
        ({"fault.1.kind": "open_wire"}, "fault.1.position", "Add it"),
        ({"fault.1": {"kind": "thermistor_open", "position": 1}}, "fault.1.position", "It takes"),
        (
            {"pack.parallel": 1, "fault.1": {"kind": "cell_disconnected", "position": 1}},
            "fault.1",
            "no cell would be left",
        ),
        ({"expect.trips": ["under_voltage"]}, "expect.trips", "Did you mean 'undervoltage'"),
        ({"expect.never": ["undervoltage"]}, "expect.never", "also expected"),
        ({"output.interval_s": 1e-5}, "output.interval_s", "3,000,000 rows"),
        ({"format": 2, "novelty": 1}, "format", "Upgrade"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_advice(changes, key, advice):
    with pytest.raises(twin.InputError) as refusal:
        twin.run("ebike-commute", changes)
    assert f"ebike-commute.toml: {key}: " in str(refusal.value)
    assert advice in refusal.value.problem


def test_an_open_ended_run_is_refused_when_its_trace_grows_too_long():
    with pytest.raises(twin.InputError, match=r"output\.interval_s"):
        run({"current_A": 1}, output={"interval_s": 1e-8})


def test_a_value_assigned_in_python_is_checked_too():
    assigned = scenario(lasting(1))
    assigned.pack.soc = 0.25
    assert twin.run(assigned).summary["initial_soc"] == pytest.approx(0.25)
    assigned.pack.soc = 25
    with pytest.raises(twin.InputError, match=r"pack\.soc"):
        twin.run(assigned)


def test_numpy_numbers_are_numbers():
    pack = scenario(lasting(1), pack={"parallel": np.int64(2), "soc": np.full(13, 0.5)}).pack
    assert (pack.parallel, pack.soc) == (2, [0.5] * 13)


def test_changes_leave_the_original_alone():
    original = twin.Scenario.load("ebike-commute")
    changed = original.changed({"step[2].duration_s": 5, "step.3": None, "thermal.ambient_degC": 0})
    assert (changed.step[1].duration_s, len(changed.step), changed.thermal.ambient_degC) == (5, 2, 0)
    assert original == twin.Scenario.load("ebike-commute")


def test_a_profile_is_looked_for_beside_its_scenario(tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "ride.csv").write_text("time_s,current_A\n0,1\n9,1\n")
    board = 'pack = { cell = "Chen2020", series = 3, soc = 0.5 }\nprotection = { part = "dh03ae" }\n'
    (tmp_path / "mine.toml").write_text(board + "[[step]]\nprofile = 'logs\\ride.csv'\n")
    summary = twin.run(tmp_path / "mine.toml").summary
    assert (summary["name"], summary["duration_s"]) == ("mine", 9)


def test_set_reads_toml_values_and_plain_words():
    texts = ["a=early", "b = 2", "c=.5", "d=[1, 2]", "e=true", "f={ x = 1 }", "g=a=b"]
    assert list(parse_changes(texts).values()) == ["early", 2, 0.5, [1, 2], True, {"x": 1}, "a=b"]


SHORT = {"kind": "external_short", "resistance_ohm": 0.001, "at_s": 3}
LEAK = {"kind": "cell_leak", "position": 1, "resistance_ohm": 100}


@pytest.mark.parametrize(
    ("expect", "faults", "met", "reaction_s"),
    [
        ({"within_s": {"overcurrent_1": 1}}, [], True, 1),  # from the start of step 2
        ({"within_s": {"overcurrent_1": 0.999}}, [], False, 1),
        ({"within_s": {"short_circuit": 250e-6}}, [SHORT], True, 250e-6),
        ({"within_s": {"overcurrent_1": 9}}, [SHORT | {"at_s": 7}], False, None),  # it trips before the fault
        # Neither a fault that has ended nor one that came during the delay set it off.
        ({"within_s": {"overcurrent_1": 1}}, [LEAK | {"at_s": 1, "duration_s": 1}], True, 1),
        ({"within_s": {"overcurrent_1": 0.5}}, [LEAK | {"at_s": 5.9}], False, 1),
        ({"trips": ["overvoltage"]}, [], False, None),
        ({"never": ["overcurrent_1"]}, [], False, 1),
    ],
)
def test_expectations(expect, faults, met, reaction_s):
    [[cause]] = expect.values()
    steps = lasting(5), lasting(3, current_A=60)
    summary = run(*steps, pack={"parallel": 8}, expect=expect, fault=faults).summary
    missed = [notice["subject"] for notice in summary["notices"] if notice["code"] == MISSED]
    assert (summary["expect"]["met"], missed) == (met, [] if met else [cause])
    assert summary["expect"]["reaction_s"].get(cause) == pytest.approx(reaction_s)
