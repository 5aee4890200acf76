"""The rules that go beyond one level and one delay."""

import math

import pytest

from tests.protection.bench import Bench
from twin.protection.pins import Pin

BIKE, TOOL, LAMP = "HTL60413AAA", "HTL6035AAB", "HT11FGAB"


def log(bench):
    return [(e.event, e.cause) for e in bench.events]


@pytest.mark.parametrize(
    ("cause", "name", "pin", "start", "end", "level", "delay_s", "ramp_s"),
    [
        ("overvoltage", "high", Pin.CELL_MAX_V, 4.0, 4.4, 4.25, 1.0, 3600),
        ("undervoltage", "low", Pin.CELL_MIN_V, 3.1, 2.4, 2.7, 1.0, 10),
        ("overcurrent_1", "vcs", Pin.VCS_V, 0.0, 0.19, 0.1, 1.0, 7),
        ("overcurrent_2", "vcs", Pin.VCS_V, 0.0, 0.39, 0.2, 0.12, 0.5),
        ("short_circuit", "vcs", Pin.VCS_V, 0.0, 3.0, 0.4, 250e-6, 0.001),
        ("charge_overcurrent", "vcs", Pin.VCS_V, 0.0, -0.05, -0.02, 0.44, 3),
    ],
)
def test_a_ramp_trips_at_its_crossing_plus_the_delay(cause, name, pin, start, end, level, delay_s, ramp_s):
    bench = Bench(BIKE).hold(1, **{name: start}).ramp(ramp_s, name, pin, end)
    expected_s = 1 + ramp_s * (level - start) / (end - start) + delay_s
    assert bench.times(cause)[0] == pytest.approx(expected_s, abs=min(1e-3, delay_s * 1e-3), rel=0)


@pytest.mark.parametrize(("vcs", "delay_s"), [(0.15, 1.0), (0.3, 0.12), (0.5, 250e-6)])
def test_after_an_hours_rest_only_the_longer_pulse_trips(vcs, delay_s):
    bench = Bench(BIKE).hold(3600).hold(0.9 * delay_s, vcs=vcs).hold(3600, vcs=0)
    assert not bench.events
    bench.hold(1.1 * delay_s, vcs=vcs)
    assert bench.events[0].time_ns == round((7200 + 1.9 * delay_s) * 1e9)


def test_a_dip_resets_the_timer():
    bench = Bench(BIKE).hold(0.9, vcs=0.15).hold(1e-6, vcs=0.05).hold(1, vcs=0.15)
    assert bench.times("overcurrent_1") == [1.900001]


def test_one_cell_hands_over_to_another():
    bench = Bench(BIKE).hold(0.6, low=2.6).hold(0.4, low=3.2, high=2.6)
    assert [(e.time_ns, e.cell) for e in bench.events] == [(10**9, 13)]


def test_each_over_current_level_has_its_own_timer():
    assert Bench(BIKE).hold(0.5, vcs=0.15).hold(0.12, vcs=0.3).times("overcurrent_2") == [0.62]
    assert Bench(BIKE).hold(0.1, vcs=0.3).hold(0.9, vcs=0.15).times("overcurrent_1") == [1.0]


def test_delays_that_end_together_both_trip():
    assert Bench(TOOL).hold(1, vcs=0.06, low=2.0).ic.flags == {"overcurrent_1", "undervoltage"}


def test_temperature_is_read_only_on_multiples_of_the_period():
    bench = Bench(TOOL).hold(10.3).hold(1.2, ntc=60).hold(0.3, ntc=25).hold(8.4, ntc=60).hold(2, ntc=25)
    assert (bench.times("charge_overtemp"), bench.times("charge_overtemp", "release")) == ([15], [21])


def test_a_reading_in_the_other_state_restarts_the_count():
    bench = Bench(TOOL).hold(2.9, ntc=60).hold(1.2, vcs=0.01).hold(9, vcs=0)
    assert bench.times("charge_overtemp") == [pytest.approx(4.1 + 4)]


def test_a_blip_that_most_clocks_miss_does_not_restart_the_count():
    # Four in five clocks miss it, and trip evenly between 4 and 5 s.
    bench = Bench(TOOL).hold(2.9, ntc=60).hold(0.2, vcs=0.01).hold(9, vcs=0)
    assert bench.times("charge_overtemp") == [pytest.approx(4 + 0.5 / 0.8, abs=0.15)]


def chopped(period_s, duty, lead_s, for_s=40):
    bench = Bench(TOOL).hold(lead_s, ntc=80)
    while not bench.times("discharge_overtemp") and bench.env.now < for_s * 1e9:
        bench.hold(period_s * duty, vcs=0.03).hold(period_s * (1 - duty), vcs=0)
    return bench.times("discharge_overtemp")


@pytest.mark.parametrize("period_s", [1, 0.5, 0.25, 0.01, 0.997, 0.0731])
@pytest.mark.parametrize("lead_s", [0, 1e-6, 0.05, 0.1, 0.37])
def test_the_readings_do_not_lock_to_a_chopped_load(period_s, lead_s):
    (trip_s,) = chopped(period_s, 0.9, lead_s)
    assert 2 <= trip_s - lead_s <= 3.2


def test_fast_pwm_trips_when_chance_gives_three_readings_in_a_row():
    # Three heads in a row have come by the 9th toss with a chance of 0.465, and by the 10th with 0.508.
    assert chopped(0.00131, 0.5, 0) == [pytest.approx(10, abs=2)]


def test_a_load_that_three_readings_can_never_agree_on_does_not_trip():
    assert chopped(2, 0.5, 0.3) == []


@pytest.mark.parametrize(
    "forced",
    [{}, {"low": 2.0}, {"ntc": -5}, {"high": 4.4}, {"low": 2.0, "vmon": -1, "ntc": -5}, {"rest": 0.1}],
)
@pytest.mark.parametrize("part", [BIKE, TOOL, LAMP])
def test_a_settled_ic_schedules_nothing(part, forced):
    assert Bench(part).hold(20, **forced).hold(0).env.peek() == math.inf


def test_a_ride_across_the_discharge_level_does_not_wake_the_ic():
    bench = Bench(BIKE).hold(1)
    for _ in range(20):
        bench.hold(1, vcs=0.05, vmon=0.2).hold(1, vcs=-0.01, vmon=-0.05)
    assert bench.wakeups == 0


@pytest.mark.parametrize("forced", [{"high": 4.4}, {"ntc": 60}, {"ntc": -5}])
def test_only_htl60413_bypasses_its_charge_diode(forced):
    assert Bench(TOOL).hold(5, **forced).hold(0.1, vcs=0.01).fets == "D"
    bench = Bench(BIKE).hold(5, **forced)
    assert [bench.hold(0, vcs=mV / 1000).fets for mV in (1.99, 2.01, 1.81, 1.79, 1.99)] == [
        "D", "CD", "CD", "D", "D",
    ]  # fmt: skip
    assert len(bench.ic.flags) == 1


def test_htl60413_bypasses_its_discharge_diode():
    bench = Bench(BIKE).hold(2, low=2.5, vmon=-0.7)
    assert [bench.hold(0, vcs=mV / 1000).fets for mV in (-1.99, -2.01, -1.81, -1.79)] == [
        "C",
        "CD",
        "CD",
        "C",
    ]
    assert log(bench) == [(event, "undervoltage") for event in ("trip", "bypass_on", "bypass_off")]


def test_a_bypass_overrides_no_other_flag():
    assert Bench(BIKE).hold(2, high=4.4, vcs=0.01).hold(2, tap=3).fets == ""
    assert Bench(BIKE).hold(2, high=4.4, vcs=0.01).hold(0.02, low=1.0).fets == "D"
    assert Bench(BIKE).hold(2, low=2.5, vcs=0.15, vmon=9).hold(1, vcs=-0.01).fets == "C"


def test_a_bypass_that_ends_its_own_current_does_not_switch_for_ever():
    class Contrary(Bench):
        def drive(self, outputs):
            self.forced["vcs"] = 0.0 if outputs.charge_fet else 0.01
            super().drive(outputs)

    bench = Contrary(BIKE).hold(1.0025, high=4.4)
    assert bench.times("overvoltage", "bypass_on") == [1.0, 1.001, 1.002]


def test_the_charger_is_remembered_until_the_bypass_ends():
    def charging():
        return Bench(BIKE).hold(2, low=2.5).hold(0, vcs=-0.01, vmon=-0.7).hold(60, vmon=-0.02)

    assert not charging().hold(0.001, low=2.71, vcs=-0.0019).ic.flags
    assert charging().hold(1, vcs=0).hold(1, low=2.71, vcs=-0.01).ic.flags == {"undervoltage"}


@pytest.mark.parametrize("vmon", [-0.7, 0.5])
def test_a_charger_restarts_the_power_down_timer_each_time_it_runs_out(vmon):
    bench = Bench(TOOL).hold(2, low=2.0).hold(98, vmon=vmon).hold(10, vmon=None)
    assert bench.times("power_down") == [pytest.approx(1 + 16 * 6.2)]


def test_the_power_down_timer_restarts_on_waking():
    bench = Bench(TOOL).hold(10, low=2.0).hold(1, vmon=-0.7).hold(10, vmon=None)
    assert bench.times("power_down") == pytest.approx([7.2, 10.001 + 6.2])


def test_over_voltage_keeps_only_htl60413_awake():
    bench = Bench(BIKE).hold(60, low=2.0, high=4.4)
    assert not bench.times("power_down")
    assert bench.hold(1, high=4.0).times("power_down") == [60.001]
    assert Bench(TOOL).hold(60, low=2.0, high=4.4).times("power_down") == [7.2]


def test_asleep_it_keeps_its_flags_but_neither_updates_nor_obeys_them():
    bench = Bench(TOOL).hold(7, low=2.0, ntc=-5)
    assert bench.fets == ""
    assert bench.hold(60.5, tap=1).hold(60, ntc=25).fets == "C"
    assert bench.ic.flags == {"undervoltage", "power_down", "charge_undertemp"}
    assert bench.hold(0.001, vmon=-1, tap=0).fets == ""


def test_the_lock_out_acts_in_power_down():
    bench = Bench(BIKE).hold(10, low=2.0)
    assert bench.hold(0.02, low=1.1).fets == ""
    assert bench.hold(0.001, low=1.3).fets == "C"
    assert bench.outputs.asleep


def test_the_sag_of_a_short_does_not_pre_empt_its_trip():
    bench = Bench("DH03AE").hold(250e-6, vcs=1.0, rest=0.5, vmon=2).hold(1, vcs=0, rest=3.6)
    assert log(bench) == [("trip", "short_circuit")]


def test_either_of_htl60413s_supplies_resets_it():
    assert Bench(BIKE).hold(0.02, rest=0.5, low=3.2).times("undervoltage", "supply_lost") == [0.02]


def test_the_pull_resistors():
    def pulls(part, *forced, **settings):
        bench = Bench(part, **settings)
        for step in forced:
            bench.hold(2, **step)
        return bench.outputs.pull_down, bench.outputs.pull_up, bench.outputs.pull_down_vmon2

    charging = {"vcs": -0.05, "vmon": -1}
    assert pulls(TOOL, {"high": 4.4}) == (False, False, False)
    assert pulls(TOOL, {"low": 2.0}) == (True, False, False)
    assert pulls(TOOL, {"low": 2.0}, {}, {}, {}) == (False, True, False)
    assert pulls(TOOL, {"low": 2.0}, charging) == (False, True, False)
    assert pulls(TOOL, {"low": 2.0}, charging, port="split_positive") == (True, False, True)


def test_split_at_c_minus_a_charger_counts_as_load_removed():
    bench = Bench(TOOL, port="split_negative").hold(5, ntc=80, vcs=0.01, vmon_load=9)
    assert bench.hold(5, ntc=25, vcs=0).fets == ""
    assert bench.hold(1, vmon=-1).fets == "CD"


def test_split_at_c_plus_vmon2_sees_the_charger_go():
    bench = Bench(TOOL, port="split_positive").hold(1, vcs=-0.05)
    assert bench.hold(1, vcs=0, vmon=5, vmon2_drop=0.149).fets == "D"
    assert bench.hold(0.001, vmon=0, vmon2_drop=0.151).fets == "CD"


def test_ht11fg_trips_only_from_its_normal_state():
    assert Bench(LAMP).hold(2, high=3.9).hold(5, vcs=1.0).ic.flags == {"overvoltage"}
    assert Bench(LAMP).hold(5, vcs=-0.5, high=3.9).ic.flags == {"charge_overcurrent"}
    assert Bench(LAMP).hold(5, vcs=1.0).ic.flags == {"short_circuit"}


def test_ht11fg_passes_from_over_current_to_under_voltage():
    bench = Bench(LAMP).hold(1, vcs=0.2, low=2.0)
    assert (bench.times("overcurrent_1"), bench.times("undervoltage")) == ([0.012], [0.14])
    assert bench.hold(60, vcs=0, low=3.2).fets == "C"
    assert not bench.hold(0.001, vmon=-0.1).ic.flags


def test_ht11fg_charges_a_dead_cell_through_the_diode():
    bench = Bench(LAMP).hold(1, low=0.0, vmon=-1.3)
    assert [bench.hold(1, low=cell_V, vmon=-0.7).fets for cell_V in (0.6, 1.6, 2.09)] == ["C"] * 3
    assert bench.hold(0.001, low=2.11).fets == "CD"


@pytest.mark.parametrize("part", [LAMP, TOOL])
def test_an_ic_that_starts_asleep_waits_for_a_charger(part):
    bench = Bench(part, start="asleep")
    assert bench.hold(60).fets == "C"
    assert bench.hold(0.002, vmon=-0.1).fets == "CD"
    assert "trip" not in {event.event for event in bench.events}


def test_assumed_numbers_can_be_set():
    values = {"release_delay_s": 0.05, "open_wire_delay_factor": 3.0, "supply_delay_s": 0.1}
    bench = Bench(BIKE, values=values).hold(5, tap=1).hold(1, tap=0).hold(0.5, low=1.0)
    assert [event.time_ns / 1e9 for event in bench.events] == [3, 5.05, 6.1]
    bench = Bench(BIKE, values={"bypass_end_factor": 0.5}).hold(2, high=4.4, vcs=0.01)
    assert bench.hold(0, vcs=0.0011).fets == "CD"
