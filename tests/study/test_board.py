"""Filters, a fuse and hazards in every study."""

import math

import pytest

import twin
from tests.study.packs import BOARD, load, pack, tells, within

FILTERED = BOARD | {"sense_filter_s": 0.2}
FUSE = {"rating_A": 20, "melting_A2s": 1600}
NO_CUT = {"never": ["overcurrent"]}


def chopped(current_A, duty, duration_s, frequency_Hz=1000):
    return load(current_A, duration_s) | {"pwm": {"frequency_Hz": frequency_Hz, "duty": duty}}


def test_a_filter_varies_with_its_resistor_and_its_capacitor():
    study = twin.corners(pack(load(45), board=FILTERED, expect=within(1.5)))
    early, late = (90 / 3.03, 0.63), (110 / 2.97, 1.43)
    short_s, long_s = 0.2 * 0.99 * 0.9, 0.2 * 1.01 * 1.1
    times_s = study.table.set_index("corner")["overcurrent_1_time_s"]
    for corner, (level_A, delay_s), filter_s in [
        ("early", early, short_s),
        ("late", late, long_s),
        ("early, filters long", early, long_s),
        ("late, filters short", late, short_s),
    ]:
        assert times_s[corner] == pytest.approx(delay_s - filter_s * math.log(1 - level_A / 45), rel=1e-4)
    assert tells(study, "1.81 s", "37 A", "1.43 s", "222 ms")


def test_a_short_filter_is_the_late_one_for_pwm():
    """The troughs are at 36.7 A behind 0.891 ms and at 38.1 A behind 1.11 ms, around the late 37 A."""
    table = twin.corners(pack(chopped(62.8, 0.7, 1.6), board=BOARD | {"sense_filter_s": 0.001})).table
    assert list(table["corner"][table["first_trip"].isna()]) == ["late, filters short"]


def test_samples_trip_by_their_own_filters():
    table = twin.montecarlo(pack(load(45), board=FILTERED), samples=12, workers=1).table
    drawn = table.rename(columns=lambda name: name.rpartition(".")[2])
    assert 0.1782 <= drawn.sense_filter_s.min() < 0.195 < 0.205 < drawn.sense_filter_s.max() <= 0.2222
    for row in drawn.itertuples():
        lag_s = -row.sense_filter_s * math.log(1 - row.overcurrent_1_V / row.sense_ohm / 45)
        delay_s = row.overcurrent_1_delay_s * row.DOCT1 / 0.1
        assert row.overcurrent_1_time_s == pytest.approx(delay_s + lag_s, rel=1e-4)


def test_show_and_a_run_tell_of_the_filter(command, saved):
    path = saved(pack(load(45), board=FILTERED))
    printed = command("show", path)[1]
    assert tells(printed, "200 ms", "139 ms")
    assert tells(printed, "sense_filter_s", "178 ms", "222 ms")
    assert tells(twin.run(path), "33.3 A", "1 s", "200 ms")


@pytest.mark.slow
def test_sizing_finds_a_board_for_filtered_pwm():
    """The filter shows the means, 24 and 54 A. The first peaks higher, so no bare board tells them apart."""
    board = BOARD | {"sense_ohm": 0.0005, "sense_filter_s": 0.001}
    use = pack(chopped(80, 0.3, 2, 20_000), expect=NO_CUT, board=board)
    stall = pack(chopped(60, 0.9, 2, 20_000), expect=within(2, "overcurrent"), board=board)
    summary = twin.size([use, stall], keep=["capacitors_uF"]).summary
    sense_mohm = 1e3 * summary["protection"]["sense_ohm"]
    assert summary["expect"]["met"] and summary["margin"] >= 0.25
    assert 1.25 * 24 < 90 / (1.01 * sense_mohm) < 110 / (0.99 * sense_mohm) < 54 / 1.25


def test_a_blown_fuse_shows_in_every_study():
    """45 A melts it in 0.88 s: between the early and the typical over-current 1. A late fuse is slower."""
    scenario = pack(load(45), fuse=FUSE)
    blown_s = -4 * math.log(1 - (20 / 45) ** 2)
    corners = twin.corners(scenario)
    assert list(corners.table["first_trip"]) == ["overcurrent_1", "fuse", "overcurrent_1"]
    assert corners.table["fuse_time_s"][1] == pytest.approx(blown_s, rel=1e-5)
    assert tells(corners.summary["verdict"], "fuse", "1", "3")
    samples = twin.montecarlo(scenario, samples=10, changes={"fuse.lateness": 0}, workers=1).summary
    assert samples["trip_count"]["fuse"] == 10 - samples["trip_count"]["overcurrent_1"] > 0
    assert "fuse" in samples["verdict"]
    swept = twin.sweep(scenario, {"step.1.current_A": [10, 45]}).summary
    assert swept["trip_count"]["fuse"] == 1 and "fuse" in swept["verdict"]


def test_sizing_gets_the_ic_in_before_the_fuse():
    expect = {"trips": ["overcurrent"]}
    study = twin.size([pack(load(20), expect=NO_CUT, fuse=FUSE), pack(load(45), expect=expect, fuse=FUSE)])
    assert study.summary["expect"]["met"] and study.table["fuse_time_s"].isna().all()
    fuse_only = twin.size(pack(load(45), expect=within(1, "discharge_off"), fuse=FUSE), keep="sense_ohm")
    assert fuse_only.summary["expect"]["met"]


def oven(current_A, **tables):
    """Nothing watches the temperature, and nothing cools the cells."""
    board = BOARD | {"sense_ohm": 0.001, "fet_ohm": 0.0002, "thermistor": "fixed"}
    thermal = {"ambient_degC": 100, "cooling_W_per_m2K": 0}
    scenario = pack(load(current_A, 900), board=board, thermal=thermal, **tables)
    return scenario.changed({"pack.soc": 0.95, "pack.resistance_factor": 3})


@pytest.mark.parametrize(
    "arguments", [["corners"], ["montecarlo", "--samples", 3], ["sweep", "--vary", "pack.soc=0.95,1"]]
)
def test_a_cell_that_gets_too_hot_is_a_hazard_and_not_undecided(command, saved, arguments):
    status, printed = command(*arguments, saved(oven(36)), "--out", "out")
    study = twin.load("out")
    assert (status, study.summary["hazard_runs"], study.summary["undecided_runs"]) == (1, len(study.table), 0)
    assert "120 °C" in study.summary["verdict"] and not study.summary["problems"]
    assert set(study.table["hazard"]) == {"cell_too_hot"}
    assert not any(study.summary.get("trip_undecided", {}).values())
    assert str(study) in printed


def test_sizing_takes_no_board_on_which_a_cell_gets_too_hot():
    summary = twin.size(oven(36, expect=NO_CUT)).summary
    assert [item["demand"] for item in summary["conflict"]][-1] == "no cell or FET may be damaged"
