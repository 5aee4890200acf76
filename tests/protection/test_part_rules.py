"""Each rule of a part file in closed loop: what happens with it, and what happens without."""

import math

import pytest

import twin
from tests.packs import noticed
from twin.protection.part import example_parts

SAW, BIKE, LAMP = "HTL6035AAB", "HTL60413AAA", "HT11FGAB"
SERIES = {SAW: 5, BIKE: 13, LAMP: 1}
PORTS = ["common", "split_negative", "split_positive"]
# On 10 mΩ, HTL6035AAB trips at 5 A in 1 s, 10 A in 0.1 s, 20 A in 250 µs, and −2 A in 0.45 s.
# On two FETs of 25 mΩ, HT11FGAB trips at 2 A in 12 ms, 17 A in 300 µs, and −4 A in 8 ms.
# A cell at 3.75 V passes these levels under 1.8 A, and is back inside them at rest.
SAGS = {"undervoltage_V": 3.72, "undervoltage_release_V": 3.73}
SWELLS = {"overvoltage_V": 3.78, "overvoltage_release_V": 3.6}
NO_SLEEP = 'remove = ["power_down"]\n'


@pytest.fixture
def run(tmp_path):
    def run(base, text, steps, *, series=None, cell_V=3.75, degC=25, faults=(), **protection):
        path = tmp_path / f"part{len(list(tmp_path.iterdir()))}.toml"
        path.write_text(f'extends = "{base}"\n{text}', encoding="utf-8")
        on_fets = base == LAMP or "DW01A" in base
        shunt = {"fet_ohm": 0.025, "fet_tempco_per_K": 0} if on_fets else {"sense_ohm": 0.01}
        if base == LAMP:
            protection["values"] = {"overvoltage_V": 4.25} | protection.get("values", {})
        scenario = twin.Scenario(
            pack={"cell": "lg-m50", "cell_voltage_V": cell_V, "series": series or SERIES[base]},
            thermal={"isothermal": True, "ambient_degC": degC, "ntc_lag_s": 0},
            protection={"part": str(path), **shunt, **protection},
            step=steps,
            fault=list(faults),
        )
        result = twin.run(scenario)
        assert result.summary["status"] == "finished"
        return result

    return run


def load(current_A, duration_s, **keys):
    return {"current_A": current_A, "duration_s": duration_s, **keys}


def rest(duration_s, **keys):
    return {"rest": True, "duration_s": duration_s, **keys}


def charge(current_A, voltage_V, duration_s):
    return {"charger": {"current_A": current_A, "voltage_V": voltage_V}, "duration_s": duration_s}


def story(result):
    events = result.events[result.events.event.isin(("trip", "release"))]
    return [(round(e.time_s, 6), e.event, e.cause) for e in events.itertuples()]


def times(result, event, cause):
    return [time_s for time_s, *what in story(result) if what == [event, cause]]


def at(result, time_s):
    return result.trace[result.trace.time_s <= time_s].iloc[-1]


def fets(result, time_s):
    row = at(result, time_s)
    return "C" * int(row.charge_fet) + "D" * int(row.discharge_fet)


@pytest.mark.parametrize(
    ("cause", "step", "keys", "instead"),
    [
        ("overcurrent_1", load(7, 2), {}, []),
        ("overcurrent_2", load(12, 2), {}, [(1, "trip", "overcurrent_1")]),
        ("short_circuit", load(25, 2), {}, [(0.1, "trip", "overcurrent_2")]),
        ("charge_overcurrent", charge(3, 21, 2), {}, []),
        ("charge_undertemp", load(1, 9), {"degC": -25}, [(2, "trip", "discharge_undertemp")]),
        ("discharge_undertemp", load(1, 9), {"degC": -25}, []),
    ],
)
def test_a_removed_protection_never_trips_and_the_others_still_do(run, cause, step, keys, instead):
    assert times(run(SAW, "", [step], **keys), "trip", cause)
    result = run(SAW, f'remove = ["{cause}"]', [step], **keys)
    assert story(result) == instead
    assert cause not in result.summary["margins"]


def test_a_part_without_over_voltage_says_that_the_cells_are_overcharged(run):
    result = run(SAW, 'remove = ["overvoltage", "open_wire"]', [charge(1.5, 23, 300)], cell_V=4.19)
    assert story(result) == []
    assert [each.subject for each in noticed(result, "cell_past_rated_voltage")] == ["overvoltage"]


@pytest.mark.parametrize("base", [SAW, LAMP])
def test_a_part_without_under_voltage_says_that_the_cells_are_overdrawn(run, base):
    empty = run(base, 'remove = ["undervoltage", "power_down"]', [load(1.8, 5)], cell_V=2.6)
    assert story(empty) == []
    assert [each.subject for each in noticed(empty, "cell_past_rated_voltage")] == ["undervoltage"]


@pytest.mark.parametrize(("base", "delay_s"), [(SAW, 1), (LAMP, 0.14)])
def test_without_power_down_removing_the_load_ends_under_voltage_however_late(run, base, delay_s):
    steps = [load(1.8, 60), rest(5)]
    result = run(base, NO_SLEEP, steps, values=SAGS)
    assert story(result) == [(delay_s, "trip", "undervoltage"), (60.001, "release", "undervoltage")]
    assert at(result, 59).cell1_V > SAGS["undervoltage_release_V"]
    assert fets(run(base, "", steps, values=SAGS), 65) == "C"


@pytest.mark.parametrize(("base", "delay_s"), [(SAW, 1), (LAMP, 0.14)])
def test_under_voltage_can_release_on_voltage_alone(run, base, delay_s):
    text = NO_SLEEP + "rules.undervoltage_releases_on_voltage = true"
    result = run(base, text, [load(1.8, 2.5 * delay_s)], values=SAGS)
    assert times(result, "trip", "undervoltage") == pytest.approx([delay_s, 2 * delay_s + 0.001], abs=1e-6)
    assert times(result, "release", "undervoltage")[0] == pytest.approx(delay_s + 0.001, abs=1e-6)

    unreached = SAGS | {"undervoltage_release_V": 3.76}
    assert len(story(run(base, text, [load(1.8, 2), rest(60)], values=unreached))) == 1


def test_recovery_from_under_voltage_leaves_an_over_current_latched(run):
    text = NO_SLEEP + "rules.undervoltage_releases_on_voltage = true"
    dip = {"kind": "cell_leak", "position": 1, "resistance_ohm": 1, "at_s": 1, "duration_s": 1}
    result = run(LAMP, text, [load(3, 5)], values=SAGS, faults=[dip])
    assert [row[1:] for row in story(result)] == [
        ("trip", "overcurrent_1"),
        ("trip", "undervoltage"),
        ("release", "undervoltage"),
    ]
    assert fets(result, 5) == "C"


@pytest.mark.parametrize("base", [SAW, LAMP])
def test_a_load_releases_over_voltage_under_the_trip_level(run, base):
    steps = [charge(1.8, 4.2 * SERIES[base], 3), rest(2), load(1, 1)]
    rule = "rules.load_releases_overvoltage = "
    assert times(run(base, rule + "true", steps, values=SWELLS), "release", "overvoltage") == [5.001]
    assert fets(run(base, rule + "false", steps, values=SWELLS), 6) == "D"
    assert fets(run(base, rule + "true", steps, values=SWELLS, cell_V=3.9), 6) == "D"


@pytest.mark.parametrize("port", PORTS)
def test_an_over_current_can_open_both_fets(run, port):
    steps = [load(7, 3), rest(1), load(12, 1)]
    result = run(SAW, 'holds_off.overcurrent_1 = "both"', steps, port=port)
    assert [fets(result, time_s) for time_s in (0.9, 2, 3.5, 5)] == ["CD", "", "CD", "C"]
    assert times(result, "release", "overcurrent_1") == [3.001]
    assert result.summary["board"]["protections"]["overcurrent_1"]["holds_off"] == "both"


@pytest.mark.parametrize("base", [SAW, BIKE])
def test_a_charge_cause_that_opens_both_fets_cuts_off_the_load(run, base):
    steps = [rest(5), load(2, 5, on_trip="next")]
    both = run(base, 'holds_off.charge_undertemp = "both"', steps, degC=-5)
    assert both.trace.current_A.max() < 0.01
    assert both.summary["steps"][1]["ended_by"] == "trip"
    assert both.summary["stranded_Ah"] > 1
    usual = run(base, "", steps, degC=-5)
    assert (at(usual, 9).current_A, usual.summary["stranded_Ah"]) == (pytest.approx(2), None)


def test_a_hot_discharge_can_leave_the_charge_fet_on(run):
    assert fets(run(SAW, 'holds_off.discharge_overtemp = "discharge"', [load(1, 3)], degC=75), 3) == "C"
    assert fets(run(SAW, "", [load(1, 3)], degC=75), 3) == ""


@pytest.mark.parametrize("port", PORTS)
def test_charge_over_current_can_wait_for_a_load(run, port):
    text = 'holds_off.charge_overcurrent = "both"\n'
    steps = [charge(3, 21, 1), rest(2), load(1, 1)]
    waits = run(SAW, text + "rules.charge_overcurrent_waits_for_load = true", steps, port=port)
    assert story(waits) == [(0.45, "trip", "charge_overcurrent"), (3.001, "release", "charge_overcurrent")]
    assert times(run(SAW, text, steps, port=port), "release", "charge_overcurrent") == [1.001]


@pytest.mark.parametrize(
    ("base", "cause", "step", "delay_s"),
    [
        (SAW, "overcurrent_2", load(12, 1.9), 0.1),
        (SAW, "short_circuit", load(25, 1.9), 250e-6),
        (SAW, "charge_overcurrent", charge(3, 21, 1.9), 0.45),
        (LAMP, "overcurrent_1", load(3, 1.9), 0.012),
    ],
)
def test_a_timed_retry_comes_whether_or_not_the_fault_has_gone(run, base, cause, step, delay_s):
    text = f"values.{cause}_retry_s = 1.137"
    stays = run(base, text, [step | {"duration_s": 2.1}])
    assert times(stays, "trip", cause) == pytest.approx([delay_s, 2 * delay_s + 1.137], abs=1e-6)
    gone = run(base, text, [step | {"duration_s": 0.5}, rest(3)])
    assert times(gone, "release", cause) == pytest.approx([delay_s + 1.137], abs=1e-6)


def test_a_retry_belongs_to_its_own_cause(run):
    assert len(story(run(SAW, "values.overcurrent_2_retry_s = 0.5", [load(25, 3)]))) == 1


@pytest.mark.parametrize(("removed_s", "released_s"), [(0.5, 2.1), (4, 4.001)])
def test_a_retry_can_wait_for_removal_too(run, removed_s, released_s):
    text = "values.overcurrent_2_retry_s = 2\nrules.retry_waits_for_removal = true"
    result = run(SAW, text, [load(12, removed_s), rest(3)])
    assert story(result) == [(0.1, "trip", "overcurrent_2"), (released_s, "release", "overcurrent_2")]


def test_a_step_waits_for_the_retry_of_an_earlier_trip(run):
    steps = [load(12, 1, on_trip="next"), load(1, 5, on_trip="next")]
    result = run(SAW, "values.overcurrent_2_retry_s = 2", steps)
    assert at(result, 5).current_A == pytest.approx(1)


def test_a_release_delay_needs_its_condition_unbroken_and_is_its_causes_own(run):
    steps = [load(12, 1), rest(0.3), load(1, 0.2), rest(1), load(7, 2), rest(1)]
    result = run(SAW, "values.overcurrent_2_release_delay_s = 0.37", steps)
    assert times(result, "release", "overcurrent_2") == [1.87]
    assert times(result, "release", "overcurrent_1") == [4.501]


def test_a_wake_up_can_have_its_own_delay(run):
    steps = [load(1.8, 8), charge(1, 21, 0.1), rest(1), charge(1, 21, 1)]
    result = run(SAW, "values.power_down_release_delay_s = 0.25", steps, values=SAGS)
    assert times(result, "release", "power_down") == [9.35]


def test_a_temperature_release_can_have_its_own_delay(run):
    steps = [rest(5.5), rest(2, ambient_degC=20), rest(2, ambient_degC=-5), rest(9, ambient_degC=20)]
    result = run(SAW, "values.charge_undertemp_release_delay_s = 2.7", steps, degC=-5)
    assert story(result) == [(4, "trip", "charge_undertemp"), (12.7, "release", "charge_undertemp")]
    assert times(run(SAW, "", steps, degC=-5), "release", "charge_undertemp") == [6]


@pytest.mark.parametrize(
    ("steps", "trips_s", "usual_s"),
    [
        ([load(7, 0.07), load(12, 0.5)], [0.1], [0.17]),
        ([load(7, 0.5), load(12, 0.01), rest(1)], [0.500001], []),
        ([load(3, 0.5), load(12, 0.5)], [0.6], [0.6]),
        ([load(7, 0.5), load(3, 0.001), load(12, 0.5)], [0.601], [0.601]),
        ([load(12, 0.05), load(7, 0.5), rest(1)], [], []),
    ],
)
def test_over_current_2_can_be_timed_from_over_current_1(run, steps, trips_s, usual_s):
    result = run(SAW, "rules.overcurrent_2_timed_from_overcurrent_1 = true", steps)
    assert times(result, "trip", "overcurrent_2") == trips_s
    assert times(run(SAW, "", steps), "trip", "overcurrent_2") == usual_s


def test_a_near_miss_counts_the_time_from_over_current_1(run):
    steps = [load(7, 0.06), load(12, 0.02), rest(1)]
    result = run(SAW, "rules.overcurrent_2_timed_from_overcurrent_1 = true", steps)
    assert result.summary["margins"]["overcurrent_2"]["delay_used"] == pytest.approx(0.8)


def test_the_current_that_trips_late_in_an_over_current_is_on_record(run):
    result = run(
        SAW, "rules.overcurrent_2_timed_from_overcurrent_1 = true", [load(6.3, 0.437), load(11.7, 1)]
    )
    assert result.summary["margins"]["overcurrent_2"]["closest"] == pytest.approx(11.7)
    assert "11.7 A" in str(result)


def test_a_short_can_be_timed_from_over_current_1(run):
    steps = [load(3, 0.005), load(20, 0.005)]
    text = "rules.short_circuit_timed_from_overcurrent_1 = true"
    assert story(run(LAMP, text, steps))[0] == (0.005001, "trip", "short_circuit")
    assert story(run(LAMP, "", steps))[0] == (0.0053, "trip", "short_circuit")


@pytest.mark.parametrize("fet_ohm", [0.002, 0.025])
def test_on_one_cell_a_sense_resistor_sets_the_current_and_the_fets_do_not(run, fet_ohm):
    steps = [load(4.9, 1), load(5.1, 1), rest(1), charge(9.9, 5.5, 0.1), charge(10.1, 5.5, 0.9), rest(1)]
    result = run(LAMP, "sense_resistor = true", steps, sense_ohm=0.02, fet_ohm=fet_ohm)
    assert story(result) == [
        (1.012, "trip", "overcurrent_1"),
        (2.001, "release", "overcurrent_1"),
        (3.108, "trip", "charge_overcurrent"),
        (4.001, "release", "charge_overcurrent"),
    ]


def test_with_a_sense_resistor_the_terminal_still_tells_a_load_and_a_charger(run):
    text, board = "sense_resistor = true", {"sense_ohm": 0.02}
    over = run(LAMP, text, [charge(1.8, 4.2, 3), rest(2), load(1, 1)], values=SWELLS, **board)
    assert story(over) == [(1.2, "trip", "overvoltage"), (5.001, "release", "overvoltage")]
    under = run(LAMP, text, [load(1.8, 1), rest(4), charge(1, 4.2, 1)], values=SAGS, **board)
    assert times(under, "release", "undervoltage") == [5.001]


def beta_degC(ratio, beta_K, from_degC):
    """Where a thermistor has `ratio` times the resistance that it has at `from_degC`."""
    return 1 / (1 / (from_degC + 273.15) + math.log(ratio) / beta_K) - 273.15


@pytest.mark.parametrize(
    ("text", "board", "limit_degC"),
    [
        ("thermistor = { ohm = 100e3, beta_K = 4250, rvth_ohm = 200e3 }", {}, 51),
        (
            "thermistor = { ohm = 100e3, beta_K = 4250, rvth_ohm = 200e3 }",
            {"rvth_ohm": 270e3},
            beta_degC(1.35, 4250, 51),
        ),
        ("thermistor.curve = [[0, 32e3], [37, 6e3], [51, 3e3], [90, 900]]", {"rvth_ohm": 40e3}, 37),
        # A 103AT has 4.16 kΩ at 50 °C.
        (
            "values.charge_overtemp_degC = 50",
            {"ntc_ohm": 1e4, "ntc_beta_K": 3950},
            beta_degC(0.416, 3950, 25),
        ),
    ],
)
def test_another_thermistor_moves_the_limit_along_its_own_curve(run, text, board, limit_degC):
    assert story(run(SAW, text, [rest(9)], degC=limit_degC + 0.1, **board)) == [
        (4, "trip", "charge_overtemp")
    ]
    assert story(run(SAW, text, [rest(9)], degC=limit_degC - 0.1, **board)) == []


def test_other_reading_counts(run):
    text = "values.charge_undertemp_periods = 7\nvalues.discharge_undertemp_periods = 1"
    assert story(run(SAW, text, [rest(9)], degC=-5)) == [(7, "trip", "charge_undertemp")]
    assert story(run(SAW, text, [rest(6.5), rest(9, ambient_degC=10)], degC=-5)) == []
    assert story(run(SAW, text, [load(1, 3)], degC=-25)) == [(1, "trip", "discharge_undertemp")]


WIDER = """
[[over_temperature]]
between_degC = [-40, 85]
values.overcurrent_1_V = { percent = 30 }
[[over_temperature]]
between_degC = [0, 60]
values.overcurrent_1_V = { min = 0.04, max = 0.06 }
"""


@pytest.mark.parametrize(
    ("ic_degC", "early_A"), [([25, 25], 4.5), ([10, 45], 4), ([-10, 45], 3.5), ([-50, 45], 3.5), (None, 3.5)]
)
def test_a_corner_takes_the_limits_of_the_ics_temperature_range(run, ic_degC, early_A):
    steps = [load(early_A - 0.01, 2), load(early_A + 0.01, 2)]
    assert story(run(SAW, WIDER, steps, corner="early", ic_degC=ic_degC)) == [(2.7, "trip", "overcurrent_1")]
    assert story(run(SAW, WIDER, steps, ic_degC=ic_degC)) == []


@pytest.mark.parametrize(("degC", "warned"), [(-15, True), (5, False)])
def test_a_run_outside_the_stated_range_is_warned_of(run, degC, warned):
    result = run(SAW, WIDER, [rest(1)], degC=degC, ic_degC=[0, 60])
    assert bool(noticed(result, "ic_temperature_outside_tolerances")) == warned


def test_the_dw01a_example(run):
    base = example_parts()["DW01A"].as_posix()
    # 150 mV on 50 mΩ is 3 A. It has no limit on charge current.
    steps = [load(2.9, 1), load(3.1, 1), rest(1), charge(6, 5, 1), load(30, 1)]
    assert story(run(base, "", steps, series=1)) == [
        (1.01, "trip", "overcurrent_1"),
        (2.001, "release", "overcurrent_1"),
        (4.000005, "trip", "short_circuit"),
    ]
    full = run(base, "", [charge(2, 5, 900), rest(60), load(0.5, 1)], series=1, cell_V=4.19)
    assert times(full, "release", "overvoltage") == [960.001]


def test_the_bq77915_example(run):
    base = example_parts()["BQ77915"].as_posix()
    # 120 mV on 10 mΩ is 12 A.
    short = run(base, "series = 4", [load(13, 1), rest(1)], series=4)
    assert (fets(short, 0.5), fets(short, 2)) == ("", "CD")
    # Its over-voltage release takes the trip's delay, and a discharge turns the CFET on at once.
    levels = {"overvoltage_V": 3.78, "overvoltage_release_V": 3.77}
    over = run(base, "", [charge(1.8, 21, 2), load(1, 0.5), rest(2)], series=5, values=levels)
    assert story(over) == [(1, "trip", "overvoltage"), (2, "release", "overvoltage")]
    over = run(base, "", [charge(1.8, 21, 1.2), load(1, 0.3), rest(0.3)], series=5, values=SWELLS)
    assert [fets(over, time_s) for time_s in (1.1, 1.4, 1.7)] == ["D", "CD", "D"]
