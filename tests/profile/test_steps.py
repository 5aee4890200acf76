"""What starts and ends a step."""

import pytest
from pytest import approx

import twin
from tests.packs import at, charger, happened, lasting, noticed, profile, run

BIG = {"parallel": 8}


def ends(result):
    return [(step["end_s"], step["ended_by"]) for step in result.summary["steps"]]


@pytest.mark.parametrize(
    ("step", "column", "value"),
    [
        ({"current_A": 5, "until": {"soc": 0.5}}, "soc", 0.5),
        ({"current_A": 5, "until": {"soc": 0.1, "voltage_V": 46}}, "voltage_V", 46),
        ({"charger": charger(2), "until": {"soc": 0.7}}, "soc", 0.7),
        ({"text": "Discharge at 1C for 2 hours or until 46 V"}, "voltage_V", 46),
        ({"text": "Charge at C/2 until 53V"}, "voltage_V", 53),
        ({"text": "hold at 51 V until 200 mA"}, "current_A", -0.2),
    ],
)
def test_a_step_ends_on_its_condition(step, column, value):
    assert run(step).trace[column].iloc[-1] == approx(value, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "duration_s", "current_A"),
    [
        ("Discharge at 1C for 10 minutes", 600, 20),
        ("Discharge at C/20 for 0.5 hours", 1800, 1),
        ("Charge at 500 mA for 45 s", 45, -0.5),
        ("Rest for 1 hour", 3600, 0),
    ],
)
def test_text_is_read_at_pack_level(text, duration_s, current_A):
    last = run({"text": text}, pack={"parallel": 4}).trace.iloc[-1]
    assert (last.time_s, last.current_A) == approx((duration_s, current_A))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Discharge at 0.2 kW for 9 s", {"power_W": 200}),
        ("Discharge at 12 Ohm for 9 s", {"resistance_ohm": 12}),
    ],
)
def test_text_is_the_same_as_keys(text, keys):
    assert run({"text": text}).trace.equals(run(lasting(9, **keys)).trace)


def test_a_condition_that_is_already_met_is_said():
    result = run({"current_A": 5, "until": {"soc": 0.9}})
    assert ends(result) == [(0, "until")]
    assert noticed(result, "step_ended_at_once")


@pytest.mark.parametrize(
    ("keys", "end"),
    [
        ({"duration_s": 9}, (9, "duration")),
        ({}, (1, "trip")),
        ({"duration_s": 9, "on_trip": "next"}, (1, "trip")),
    ],
)
def test_on_trip_holds_a_timed_step_and_leaves_any_other(keys, end):
    assert ends(run({"current_A": 60, **keys}, pack=BIG)) == [end]


def test_retry_disconnects_and_goes_on():
    result = run(lasting(8, current_A=60, on_trip="retry", retry_after_s=2), pack=BIG)
    assert [time_s for _, _, time_s in happened(result)] == [1, 1.001, 4, 4.001, 7, 7.001]


def test_a_step_blocked_by_an_earlier_trip_is_said():
    result = run({"current_A": 60}, lasting(5, current_A=1), {"current_A": 1}, pack=BIG)
    assert ends(result) == [(1, "trip"), (6, "duration"), (6.01, "trip")]
    assert [notice.subject for notice in noticed(result, "step_blocked")] == ["Step 2 (1 A)", "Step 3 (1 A)"]


@pytest.mark.parametrize(("idle", "trips"), [("connected", 1), ("detached", 3)])
def test_a_released_trigger_frees_the_latch(tmp_path, idle, trips):
    result = run(profile(tmp_path, [(0, 60), (2, 0), (3, 0)], repeat=3, idle=idle), pack=BIG)
    assert len(result.summary["trips"]) == trips
    assert ends(result) == [(9, "file_end")]


def test_a_profile_repeats_scaled_within_its_duration(tmp_path):
    result = run(profile(tmp_path, [(100, 1), (102, 3), (103, 99)], repeat=100, scale=2, duration_s=7))
    assert result.trace.current_A.tolist() == [2, 2, 6, 2, 2, 6, 2, 2]


def test_linear_joins_the_samples(tmp_path):
    result = run(profile(tmp_path, [(0, 0), (4, 8), (8, -8), (10, -8)], interpolate="linear"))
    assert result.trace.current_A.tolist() == approx([0, 2, 4, 6, 8, 4, 0, -4, -8, -8, -8], abs=1e-7)
    assert (result.summary["discharged_Ah"], result.summary["charged_Ah"]) == approx((24 / 3600, 24 / 3600))


@pytest.mark.parametrize(("on_trip", "whole_passes"), [(None, False), ("hold", True)])
def test_until_trip_ends_at_the_trip_or_with_its_pass(tmp_path, on_trip, whole_passes):
    result = run(profile(tmp_path, [(0, 3), (50, 1), (60, 1)], repeat="until_trip", on_trip=on_trip))
    (end_s, reason), tripped_s = ends(result)[0], happened(result)[0][2]
    assert (end_s, reason) == (60 * (tripped_s // 60 + 1) if whole_passes else tripped_s, "trip")


def test_a_trip_of_the_other_direction_does_not_end_a_step(tmp_path):
    result = run(profile(tmp_path, [(0, -15), (1, 20), (10, 0)], on_trip="next"), pack=BIG)
    assert happened(result)[0][:2] == ("trip", "charge_overcurrent")
    assert ends(result) == [(10, "file_end")]


def test_a_held_charger_waits_out_a_trip():
    step = {"charger": charger(2, cutoff_A=0.5), "on_trip": "hold"}
    result = run(step, thermal={"initial_degC": -3})
    assert [event[:2] for event in happened(result)] == [
        ("trip", "charge_undertemp"),
        ("release", "charge_undertemp"),
    ]
    assert ends(result)[0][1] == "cutoff"


def test_cycles_repeat_all_steps():
    result = run(lasting(2, current_A=1, repeat=2), lasting(1), cycles=3)
    assert [end_s for end_s, _ in ends(result)] == [4, 5, 9, 10, 14, 15]
    assert at(result, 11).current_A == 1


@pytest.mark.parametrize(
    "step",
    [
        {"rest": True},
        {"text": "Rest"},
        {"current_A": 0},
        {"power_W": 0, "until": {"soc": 0.1}},
        {"current_A": 5, "on_trip": "hold"},
        {"current_A": 5, "on_trip": "retry"},
        # These show only as they run.
        {"charger": charger()},
        {"charger": charger(), "until": {"voltage_V": 55}},
        {"charger": charger(voltage_V=52), "until": {"soc": 1.0}},
        {"current_A": 60, "on_trip": "hold", "until": {"soc": 0.1}},
        {"current_A": 1e-7},
    ],
)
def test_a_step_that_could_never_end_is_refused(step):
    with pytest.raises(twin.InputError, match=r"step\.2: .*never end.*duration_s"):
        run(lasting(1), step, pack=BIG)


def test_a_profile_that_gets_nowhere_is_refused(tmp_path):
    with pytest.raises(twin.InputError, match="never end"):
        run(profile(tmp_path, [(0, 1), (3600, -1), (7200, 0)], repeat="until_trip"))


def test_a_log_too_coarse_for_a_delay_is_said(tmp_path):
    assert noticed(run(profile(tmp_path, [(t, 5 + t) for t in range(9)])), "coarse_samples")
    assert not noticed(run({"profile": "commute", "duration_s": 9}), "coarse_samples")


def test_the_refusal_names_the_trip_in_the_way():
    with pytest.raises(twin.InputError, match="overcurrent_1 active"):
        run({"current_A": 60, "on_trip": "hold", "until": {"soc": 0.1}}, pack=BIG)


@pytest.mark.parametrize(
    ("step", "soc"),
    [({"charger": charger()}, [0.6] * 12 + [0.9]), ({"current_A": 1e-4}, 0.15)],
    ids=["a charger without cut-off", "a parasitic load"],
)
def test_a_step_that_only_a_trip_can_end_is_run(step, soc):
    assert ends(run(step, pack={"soc": soc}))[0][1] == "trip"


def test_until_the_chargers_own_voltage_is_the_end_of_constant_current():
    last = run({"charger": charger(2), "until": {"voltage_V": 54.6}}).trace.iloc[-1]
    assert (last.current_A, last.voltage_V - last.vmon_V) == approx((-2, 54.6), rel=1e-5)


@pytest.mark.parametrize("first", [[], [lasting(10), {"current_A": 3}]], ids=["awake", "asleep"])
def test_a_charger_waits_for_the_reading_that_ends_an_earlier_cold_trip(first):
    warm = {"charger": charger(2, cutoff_A=1), "ambient_degC": 25}
    result = run(
        *first, lasting(10.5), warm, pack={"soc": 0.2}, thermal={"isothermal": True, "ambient_degC": -5}
    )
    assert ("release", "charge_undertemp") in [event[:2] for event in happened(result)]
    assert ends(result)[-1][1] == "cutoff"


def test_inrush_does_not_count_as_reaching_a_voltage():
    step = {"current_A": 5, "until": {"voltage_V": 45}}
    assert happened(run(step | {"capacitance_uF": 20_000}, pack=BIG))[0] == ("trip", "short_circuit", 250e-6)
    assert ends(run(step | {"capacitance_uF": 100})) == [(approx(ends(run(step))[0][0], rel=1e-3), "until")]


def test_a_profile_waits_for_its_precharge(tmp_path):
    precharge = {"resistance_ohm": 10, "duration_s": 0.5}
    step = profile(tmp_path, [(0, 60), (1.2, 5), (2, 5)], capacitance_uF=100, precharge=precharge)
    result = run(step, pack=BIG)
    assert happened(result)[0] == ("trip", "overcurrent_1", approx(1.5, abs=1e-4))
    assert ends(result) == [(2.5, "file_end")]


def test_a_charger_under_the_packs_voltage_is_said():
    assert noticed(run(lasting(9, charger=charger(voltage_V=45))), "charger_below_the_pack")
