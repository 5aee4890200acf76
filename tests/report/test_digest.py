import pytest

from tests.result.synthetic import chatter, ride
from twin import words
from twin.protection.pins import NTC_OPEN_DEGC
from twin.report.digest import digest, verdict


def margin(level, closest, unit, **more):
    return {
        "level": level,
        "closest": closest,
        "margin": abs(level - closest),
        "unit": unit,
        "trips": 0,
        "time_s": 7,
    } | more


def test_a_trip_is_told_with_time_reason_cell_and_charge():
    text = digest(ride(1000, cuts=[("undervoltage", 900, 960, 7)], stranded_Ah=1.25, stranded_soc=0.0625))
    assert "One trip: under-voltage on cell 7 at 15 min." in text
    assert "undervoltage at 15 min, 14 % SOC: cell 7 under 2.700 V for 1 s. Discharge FET off;" in text
    assert "released after 60 s." in text
    assert "1.25 Ah (6.2 %) was left" in text


def test_a_current_trip_gives_the_current_from_before_the_fet_opened():
    text = digest(ride(cuts=[("short_circuit", 21.642, None, None)], replay=True))
    assert (
        "short_circuit at 21.642 s: past 200 A for 250 µs, reaching 400 A. Discharge FET off; never" in text
    )


def test_a_lost_supply_is_not_blamed_on_the_cell_level():
    result = ride(100, 101, cuts=[("undervoltage", 5, 5, 1)])
    result.events.loc[1, ["event", "limit"]] = "supply_lost", 4.8
    assert "the IC's own supply fell under 4.800 V" in digest(result)


def test_a_broken_thermistor_is_not_taken_for_a_frost():
    result = ride(100, 101, cuts=[("charge_undertemp", 5, None, None)])
    result.events.loc[0, "value"] = NTC_OPEN_DEGC
    assert "the thermistor is open" in digest(result)


def test_chatter_takes_one_line():
    text = digest(ride(20_000, series=1, cuts=chatter(5000, 600, 2, cell=1)))
    assert len(text.splitlines()) == 5
    assert "5,000 times until 2 h 56 min 38 s; active for 1 h 23 min in total." in text


def test_the_tightest_margins_come_first():
    margins = {
        "charge_overtemp": margin(51, 26, "°C"),
        "short_circuit": margin(200, 20, "A"),
        "overvoltage": margin(4.25, 4.2, "V", cell=3),
        "open_wire": {"level": None, "closest": None, "margin": None, "unit": "V", "trips": 0},
        "overcurrent_1": margin(33.3, 40, "A", margin=-6.7, delay_used=0.35, delay_s=1, delay_time_s=21.42),
    }
    misses = [{"cause": "overcurrent_1", "time_s": 21.42, "delay_used": 0.35}]
    lines = digest(ride(margins=margins, near_misses=misses)).splitlines()
    assert lines[1] == "No protection tripped, but over-current 1 used 35 % of its delay."
    assert [line[9:] for line in lines[-3:]] == [
        "overcurrent_1: used 35 % of its 1 s delay at 21.42 s; 40 A against 33.3 A at 7 s.",
        "overvoltage: cell 3 at 4.200 V against 4.250 V, a margin of 0.050 V.",
        "charge_overtemp: 26 °C against 51 °C, a margin of 25 °C.",
    ]


@pytest.mark.parametrize(
    ("summary", "tone", "said"),
    [
        ({}, "good", "No protection tripped."),
        ({"warnings": ["The log is coarse."]}, "warn", "Warning  The log is coarse."),
        ({"expect": {"met": True, "misses": []}}, "good", "Expectations met."),
        ({"expect": {"met": False, "misses": ["no overvoltage"]}}, "bad", "Missed   no overvoltage"),
        (
            {"status": "stopped", "stop": {"cause": "no_solution", "message": "Use DFN."}},
            "bad",
            "Stopped  Use DFN.",
        ),
        (
            {"vehicle": {"distance_km": 61, "Wh_per_km": 12.5, "range_km": 58.24}},
            "good",
            "58.2 km to the first",
        ),
        (
            {"vehicle": {"distance_km": 0, "Wh_per_km": None, "range_km": None}},
            "good",
            "0 km, with no cut-off",
        ),
    ],
)
def test_verdicts(summary, tone, said):
    result = ride(10, 11, series=1, **summary)
    assert verdict(result.summary).tone == tone
    assert said in digest(result)


def test_a_name_cannot_steer_the_terminal():
    assert digest(ride(10, 11, name="a\x1b[2J\nb")).startswith("a [2J b (")


@pytest.mark.parametrize(
    ("time_s", "length", "point"),
    [
        (0, "0 s", "0 s"),
        (250e-6, "250 µs", "250 µs"),
        (0.12, "120 ms", "120 ms"),
        (0.99999, "1 s", "999.99 ms"),
        (21.642, "21.6 s", "21.642 s"),
        (3599.7, "1 h", "1 h"),
        (3733, "1 h 2 min", "1 h 2 min 13 s"),
        (90 * 86_400, "90 d", "90 d"),
    ],
)
def test_times(time_s, length, point):
    assert (words.duration(time_s), words.moment(time_s)) == (length, point)


def test_a_share_of_a_delay_is_not_rounded_into_a_trip_or_into_nothing():
    assert [words.delay_share(used) for used in (1e-4, 0.999, 1)] == ["under 1 %", "over 99 %", "100 %"]
