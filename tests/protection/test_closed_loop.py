"""Each port and release path with real cells behind it: the circuit has to produce the pin levels."""

import pytest

import twin
from tests.packs import noticed

DRILL, SAW, BIKE, LAMP = "DH03AE", "HTL6035AAB", "HTL60413AAA", "HT11FGAB"
SERIES = {DRILL: 3, SAW: 5, BIKE: 13, LAMP: 1}
PORTS = [
    (DRILL, "common"),
    (DRILL, "split_negative"),
    (SAW, "common"),
    (SAW, "split_negative"),
    (SAW, "split_positive"),
    (BIKE, "common"),
    (BIKE, "split_negative"),
]
every_port = pytest.mark.parametrize(("part", "port"), PORTS)
# A level that a cell at 3.75 V passes under 8 A, and is back over at rest.
SAGS = {"undervoltage_V": 3.69, "undervoltage_release_V": 3.7}


def run(part, steps, *, soc=0.5, thermal=None, faults=(), **protection):
    shunt = {"fet_ohm": 0.025, "fet_tempco_per_K": 0} if part == LAMP else {"sense_ohm": 0.02}
    cell = {"cell": "Prada2013", "soc": soc} if part == LAMP else {"cell": "lg-m50", "cell_voltage_V": 3.75}
    scenario = twin.Scenario(
        pack={**cell, "series": SERIES[part]},
        thermal=thermal or {"isothermal": True},
        protection={"part": part, **shunt, **protection},
        step=steps,
        fault=list(faults),
    )
    result = twin.run(scenario)
    assert result.summary["status"] == "finished"
    return result


def load(current_A, duration_s, **keys):
    return {"current_A": current_A, "duration_s": duration_s, **keys}


def rest(duration_s, **keys):
    return {"rest": True, "duration_s": duration_s, **keys}


def charge(part, current_A, duration_s, cell_V=4.2):
    return {"charger": {"current_A": current_A, "voltage_V": cell_V * SERIES[part]}, "duration_s": duration_s}


def story(result, kinds=("trip", "release")):
    events = result.events[result.events.event.isin(kinds)]
    return [(round(e.time_s, 6), e.event, e.cause) for e in events.itertuples()]


def at(result, time_s):
    return result.trace[result.trace.time_s <= time_s].iloc[-1]


def test_with_the_cfet_off_htl6035_heats_its_diode_and_htl60413_turns_it_on():
    cold = {"ambient_degC": -5}
    steps = [rest(5), load(2, 20), rest(1)]
    saw, bike = (run(part, steps, thermal=cold) for part in (SAW, BIKE))
    assert story(saw) == story(bike) == [(4, "trip", "charge_undertemp")]

    assert (at(saw, 20).charge_fet, at(saw, 20).current_A) == (0, pytest.approx(2))
    assert at(saw, 20).vmon_V == pytest.approx(0.7 + 2 * (0.02 + 0.003), abs=0.002)
    assert saw.summary["diode_J"] == pytest.approx(0.7 * 2 * 20, rel=1e-3)
    assert saw.summary["peak_fet_degC"] > bike.summary["peak_fet_degC"] + 2

    assert [row[0] for row in story(bike, ("bypass_on", "bypass_off"))] == [5, 25]
    assert (at(bike, 20).charge_fet, at(bike, 26).charge_fet) == (1, 0)
    assert at(bike, 20).vmon_V == pytest.approx(2 * (0.02 + 0.006), abs=0.002)
    assert bike.summary["diode_J"] < 1e-6


@every_port
def test_power_down_ignores_load_removal_and_wakes_on_a_charger(part, port):
    result = run(part, [load(8, 10), rest(600), charge(part, 1, 5)], port=port, values=SAGS, sense_ohm=0.005)
    assert story(result) == [
        (1, "trip", "undervoltage"),
        (7.2, "trip", "power_down"),
        (610.001, "release", "power_down"),
        (610.002, "release", "undervoltage"),
    ]
    assert at(result, 600).cell1_V > SAGS["undervoltage_release_V"]
    assert at(result, 614).current_A == pytest.approx(-1)


@every_port
def test_under_voltage_ends_when_the_load_goes_in_time(part, port):
    result = run(part, [load(8, 4), rest(10)], port=port, values=SAGS, sense_ohm=0.005)
    assert story(result) == [(1, "trip", "undervoltage"), (4.001, "release", "undervoltage")]


@every_port
def test_a_charger_keeps_an_under_voltage_pack_awake(part, port):
    deep = {"undervoltage_V": 3.95}
    result = run(part, [rest(2), charge(part, 0.5, 30), rest(10)], port=port, values=deep)
    assert story(result) == [(1, "trip", "undervoltage"), (1 + 6 * 6.2, "trip", "power_down")]
    assert (at(result, 20).discharge_fet, at(result, 20).current_A) == (
        part == BIKE,
        pytest.approx(-0.5, 1e-3),
    )


@pytest.mark.parametrize("port", ["common", "split_negative"])
def test_htl60413_on_a_charger_needs_only_the_trip_level(port):
    values = {"undervoltage_V": 3.8, "undervoltage_release_V": 4.1}
    result = run(BIKE, [rest(2), charge(BIKE, 1, 900)], port=port, values=values)
    release = result.events[result.events.event == "release"].iloc[0]
    assert (release.cause, release.value) == ("undervoltage", pytest.approx(3.8, abs=1e-3))


def test_htl60413s_bypass_ends_once_as_the_charger_tapers():
    steps = [rest(2), charge(BIKE, 0.8, 20_000, cell_V=3.87)]
    events = run(BIKE, steps, values={"undervoltage_V": 3.95}).events
    assert events[events.event.str.startswith("bypass")].value.tolist() == pytest.approx(
        [-0.016, -0.0018], 0.01
    )


def test_a_load_inside_the_bypass_hysteresis_changes_nothing():
    steps = [rest(5), load(0.095, 5), load(0.105, 5), load(0.095, 5), load(0.085, 5)]
    result = run(BIKE, steps, thermal={"ambient_degC": -5, "isothermal": True})
    assert [row[:2] for row in story(result, ("bypass_on", "bypass_off"))] == [
        (10, "bypass_on"),
        (20, "bypass_off"),
    ]


@every_port
def test_over_current_ends_on_load_removal_or_a_charger(part, port):
    heavy = load(3 if part == SAW else 6, 3)
    result = run(part, [heavy, rest(1), heavy, charge(part, 0.5, 1)], port=port)
    assert [row[0] for row in story(result)] == [1, 3.001, 5, 7.001]
    assert at(result, 2).current_A == 0


@pytest.mark.parametrize(
    ("part", "port"), [(DRILL, "common"), (SAW, "split_positive"), (BIKE, "split_negative")]
)
@pytest.mark.parametrize(("share", "released"), [(0.98, False), (1.02, True)])
def test_a_leaky_load_keeps_an_over_current_latched(part, port, share, released):
    stack_V = at(run(part, [rest(1)]), 0).voltage_V
    release_ohm = 20e3 * (stack_V / 1.5 - 1)
    leak = {"resistance_ohm": share * release_ohm, "off_ohm": share * release_ohm, "duration_s": 60}
    result = run(part, [load(6, 2), leak], port=port)
    assert (story(result)[-1][1] == "release") == released


@pytest.mark.parametrize(("part", "port"), PORTS[2:])
def test_charge_over_current_ends_when_the_charger_goes(part, port):
    result = run(part, [charge(part, 2, 5), rest(1)], port=port)
    delay_s = 0.45 if part == SAW else 0.44
    assert story(result) == [
        (delay_s, "trip", "charge_overcurrent"),
        (5.001, "release", "charge_overcurrent"),
    ]
    assert at(result, 4).current_A == pytest.approx(0, abs=1e-3)
    assert not noticed(result, "regeneration_past_off_fet")


@pytest.mark.parametrize(("part", "port"), PORTS[2:])
def test_only_a_common_port_stops_regeneration(part, port):
    summary = run(part, [load(-2, 2)], port=port).summary
    split = port != "common"
    assert len(summary["trips"]) == (4 if split else 1)
    assert any(each["code"] == "regeneration_past_off_fet" for each in summary["notices"]) == split


@every_port
def test_over_voltage_ends_when_a_load_has_drawn_the_cells_down(part, port):
    values = {"overvoltage_V": 3.72, "overvoltage_release_V": 3.7}
    result = run(part, [charge(part, 0.5, 3), load(8, 3)], port=port, values=values, sense_ohm=0.005)
    assert story(result) == [(1, "trip", "overvoltage"), (3.001, "release", "overvoltage")]
    assert at(result, 2).current_A == 0


@every_port
def test_discharge_heat_needs_the_load_removed_except_on_htl60413(part, port):
    steps = [load(1, 3.5), load(1, 3, ambient_degC=25), rest(2)]
    result = run(part, steps, thermal={"ambient_degC": 75, "isothermal": True}, port=port)
    assert story(result) == [
        (2, "trip", "discharge_overtemp"),
        (4 if part == BIKE else pytest.approx(6.5 + 0.5, abs=0.1), "release", "discharge_overtemp"),
    ]


@every_port
def test_an_open_wire_stops_both_directions(part, port):
    fault = {"kind": "open_wire", "position": 2, "at_s": 1, "duration_s": 5}
    result = run(part, [load(1, 4), charge(part, 0.5, 4)], port=port, faults=[fault])
    assert story(result) == [(2, "trip", "open_wire"), (6.001, "release", "open_wire")]
    assert [at(result, time_s).current_A for time_s in (3, 5, 7)] == pytest.approx([0, 0, -0.5])


@pytest.mark.parametrize("fet_ohm", [0.01, 0.025, 0.05])
def test_ht11fgs_trip_current_follows_its_fets(fet_ohm):
    level_A = 0.1 / (2 * fet_ohm)
    result = run(LAMP, [load(0.99 * level_A, 1), load(1.01 * level_A, 1), rest(1)], fet_ohm=fet_ohm)
    assert story(result) == [(1.012, "trip", "overcurrent_1"), (2.001, "release", "overcurrent_1")]


def test_ht11fgs_trip_current_falls_as_its_fets_warm():
    hot = {"ambient_degC": 55, "isothermal": True}
    level_A = 0.1 / (2 * 0.025 * (1 + 0.005 * 30))
    result = run(
        LAMP, [load(0.98 * level_A, 1), load(1.02 * level_A, 1)], thermal=hot, fet_tempco_per_K=0.005
    )
    assert story(result) == [(1.012, "trip", "overcurrent_1")]


@pytest.mark.parametrize("start", ["normal", "asleep"])
def test_ht11fg_sleeps_until_it_is_charged(start):
    steps = [{"current_A": 1}] if start == "normal" else [load(1, 1)]
    result = run(LAMP, [*steps, rest(3600), charge(LAMP, 0.5, 5, cell_V=3.6)], soc=0.05, start=start)
    charger_s = result.summary["steps"][-1]["start_s"]
    assert [row[0] for row in story(result, ["release"])] == pytest.approx([charger_s + 0.001] * 2)
    assert at(result, charger_s - 1).cell1_V > 2.3
    assert at(result, charger_s + 4).discharge_fet == 1


@pytest.mark.parametrize("idle", [rest(5), load(0, 5, idle="detached"), load(0, 5)])
def test_ht11fg_sees_a_load_but_not_an_idle_one_through_its_diode(idle):
    values = {"overvoltage_V": 3.3, "overvoltage_release_V": 3.0}
    result = run(LAMP, [charge(LAMP, 3, 5, cell_V=4.0), idle, load(0.2, 1)], values=values)
    assert story(result) == [(1.2, "trip", "overvoltage"), (10.001, "release", "overvoltage")]


def test_ht11fg_charge_over_current_ends_when_the_charger_goes():
    result = run(LAMP, [charge(LAMP, 5, 1, cell_V=5.0), rest(1)])
    assert story(result) == [(0.008, "trip", "charge_overcurrent"), (1.001, "release", "charge_overcurrent")]


def test_ht11fg_cuts_off_a_reversed_charger():
    result = run(LAMP, [charge(LAMP, 3, 1, cell_V=3.6)], faults=[{"kind": "charger_reversed"}])
    assert [row[1] for row in story(result)] == ["trip"]
    assert (at(result, 0.9).discharge_fet, at(result, 0.9).current_A) == (0, 0)
