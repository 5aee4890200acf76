import re

import pytest

from tests.result.synthetic import chatter, ride
from twin import words
from twin.notice import alert, summary_of
from twin.protection.pins import BROKEN_NTC, NTC_OPEN_DEGC
from twin.report.digest import digest, findings, verdict


def margin(level, closest, unit, **more):
    return {
        "level": level,
        "closest": closest,
        "margin": abs(level - closest),
        "unit": unit,
        "trips": 0,
        "time_s": 7,
    } | more


def figures(*texts):
    return re.findall(r"\d+(?:[.,]\d+)*", " ".join(texts))


def test_a_trip_is_told_with_time_reason_cell_and_charge():
    result = ride(1000, cuts=[("undervoltage", 900, 960, 7)], stranded_Ah=1.25, stranded_soc=0.0625)
    assert figures(verdict(result.summary).text) == ["7", "15"]
    assert figures(*findings(result)["Trips"]) == ["15", "14", "7", "2.700", "1", "60"]
    assert figures(findings(result)["Charge"][1]) == ["1.25", "6.2"]


def test_a_current_trip_gives_the_current_from_before_the_fet_opened():
    result = ride(cuts=[("short_circuit", 21.642, None, None)], replay=True)
    assert figures(*findings(result)["Trips"]) == ["21.642", "200", "250", "400"]


def test_a_lost_supply_is_not_blamed_on_the_cell_level():
    result = ride(100, 101, cuts=[("undervoltage", 5, 5, 1)])
    result.events.loc[1, ["event", "limit"]] = "supply_lost", 4.8
    assert "4.800" in figures(digest(result)) and "2.700" not in figures(digest(result))


def test_a_broken_thermistor_is_not_taken_for_a_frost():
    result = ride(100, 101, cuts=[("charge_undertemp", 5, None, None)])
    result.events.loc[0, "value"] = NTC_OPEN_DEGC
    assert "°C" not in findings(result)["Trips"][0] and BROKEN_NTC[NTC_OPEN_DEGC] in digest(result)


def test_chatter_takes_one_line():
    text = digest(ride(20_000, series=1, cuts=chatter(5000, 600, 2, cell=1)))
    assert len(text.splitlines()) == 5
    assert figures(text.splitlines()[3])[-6:] == ["5,000", "2", "56", "38", "1", "23"]


def test_the_tightest_margins_come_first():
    margins = {
        "charge_overtemp": margin(51, 26, "°C"),
        "short_circuit": margin(200, 20, "A"),
        "overvoltage": margin(4.25, 4.2, "V", cell=3),
        "open_wire": {"level": None, "closest": None, "margin": None, "unit": "V", "trips": 0},
        "overcurrent_1": margin(33.3, 40, "A", margin=-6.7, delay_used=0.35, delay_s=1, delay_time_s=21.42),
    }
    misses = [{"cause": "overcurrent_1", "time_s": 21.42, "delay_used": 0.35}]
    result = ride(margins=margins, near_misses=misses)
    assert "35" in figures(verdict(result.summary).text)
    assert [(line.split(":")[0], figures(line.split(":")[1])) for line in findings(result)["Closest"]] == [
        ("overcurrent_1", ["35", "1", "21.42", "40", "33.3", "7"]),
        ("overvoltage", ["3", "4.200", "4.250", "0.050"]),
        ("charge_overtemp", ["26", "51", "25"]),
    ]


MISSED = {"met": False, "misses": ["no overvoltage"]}
STOPPED = {"status": "stopped", "stop": {"cause": "no_solution", "message": "Use DFN."}}


@pytest.mark.parametrize(
    ("summary", "tone", "shown"),
    [
        ({"name": "Calm"}, "good", "Calm"),
        ({"warnings": ["The log is coarse."]}, "warn", "The log is coarse."),
        ({"expect": {"met": True, "misses": []}}, "good", " met"),
        ({"expect": MISSED}, "bad", "no overvoltage"),
        (STOPPED, "bad", "Use DFN."),
        ({"vehicle": {"distance_km": 61, "Wh_per_km": 12.5, "range_km": 58.24}}, "good", "58.2 km"),
        ({"vehicle": {"distance_km": 0, "Wh_per_km": None, "range_km": None}}, "good", "0 km"),
    ],
)
def test_verdicts(summary, tone, shown):
    result = ride(10, 11, series=1, **summary)
    assert verdict(result.summary).tone == tone
    assert shown in digest(result)


@pytest.mark.parametrize("ending", [{}, {"expect": MISSED}, {"expect": MISSED | {"met": True}}, STOPPED])
@pytest.mark.parametrize("damaged", [False, True])
def test_a_verdict_is_two_sentences_at_most_and_the_rest_follows_it(ending, damaged):
    harms = [("cell_damaged", "overcharged", 71), ("fet_failed", "heat", 72)] if damaged else []
    result = ride(
        100,
        101,
        cuts=[("overcurrent_1", 73, None, None)],
        damage=[{"event": kind, "cause": cause, "cell": 1, "time_s": at_s} for kind, cause, at_s in harms],
        holds=[{"time_s": 74, "label": "mine"}],
        **summary_of([alert("one", "It is 75."), alert("other", "It is 76.")]),
        **ending,
    )
    text, (label, rest) = verdict(result.summary).text, next(iter(findings(result).items()))
    assert len(re.findall(r"\.(?: |$)", text)) == 2
    assert {"71", "72"} <= set(figures(text.split(". ")[0])) if damaged else "75" in figures(text)
    assert {"73", "74"} <= set(figures(text, *rest if label == "Also" else ()))
    assert {"75", "76"} <= set(figures(digest(result)))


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
