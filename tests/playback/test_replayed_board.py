"""The board as it is built, in a replay: filters, both ports at once, and the keys that a log cannot use."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin
from tests.packs import ISOTHERMAL, at, charger, happened, lasting, noticed, profile, run

CASES = Path(__file__).parents[1] / "cases" / "board"
SERIES = {"DH03AE": 3, "HTL6035AAB": 5, "HTL60413AAA": 13, "HT11FGAB": 1}
IC_EVENTS = ("trip", "release", "bypass_on", "bypass_off")


def play(time_s, current_A, part="DH03AE", columns=None, tables=None, **protection):
    """DH03AE's over-current 1 is 50 A for 1 s."""
    cells = {f"cell{n}_V": 3.6 for n in range(1, SERIES[part] + 1)}
    log = pd.DataFrame({"time_s": time_s, "current_A": current_A} | cells | (columns or {}))
    shunt = {"fet_ohm": 0.025} if part == "HT11FGAB" else {"sense_ohm": 0.002}
    board = {"protection": {"part": part} | shunt | protection, "log": {"discharge": "positive"}}
    return twin.replay(log, board | (tables or {}))


@pytest.mark.parametrize("lag_s", [3.3e-5, 1e-3, 0.47, 100])
@pytest.mark.parametrize("start_s", [0, 0.731])
@pytest.mark.parametrize(
    ("part", "current_A", "cause"),
    [
        ("DH03AE", 61.7, "overcurrent_1"),
        ("DH03AE", 50.001, "overcurrent_1"),
        ("HTL6035AAB", -13.9, "charge_overcurrent"),
        ("HT11FGAB", 3.7, "overcurrent_1"),
    ],
)
def test_a_filtered_step_trips_late_by_the_closed_form(part, current_A, cause, start_s, lag_s):
    rows = [(0, 0)] * (start_s > 0) + [(start_s, current_A), (2000, 0)]
    result = play(*zip(*rows, strict=True), part, sense_filter_s=lag_s)
    margin, first = result.summary["margins"][cause], result.summary["trips"][0]
    late_s = -lag_s * math.log(1 - margin["level"] / current_A)
    assert first["cause"] == cause
    assert first["time_s"] - start_s - margin["delay_s"] == pytest.approx(late_s, rel=1e-6, abs=2e-9)


def test_a_filtered_current_at_the_level_is_not_past_it():
    assert play([0, 900], 0.1 / 0.003, sense_ohm=0.003, sense_filter_s=0.01).events.empty


def test_the_margins_are_those_of_the_filtered_pin():
    summary = play([0, 1, 1.3, 9], [0, 90, 0, 0], sense_filter_s=0.2).summary
    peak_A, margin = 90 * (1 - math.exp(-1.5)), summary["margins"]["overcurrent_1"]
    past_s = 0.3 + 0.2 * math.log(1 - 50 / 90) + 0.2 * math.log(peak_A / 50)
    assert (margin["closest"], margin["time_s"], margin["delay_used"]) == pytest.approx((peak_A, 1.3, past_s))
    assert summary["discharged_Ah"] == pytest.approx(90 * 0.3 / 3600)


def test_a_filtered_tap_trips_late_by_the_closed_form():
    result = play([0, 2, 30], 0, columns={"cell2_V": [3.6, 4.41, 4.41]}, cell_filter_s=0.33)
    margin, first = result.summary["margins"]["overvoltage"], result.summary["trips"][0]
    late_s = -0.33 * math.log(1 - (margin["level"] - 3.6) / 0.81)
    assert (first["cell"], first["time_s"]) == (2, pytest.approx(2 + late_s + margin["delay_s"]))


def test_the_highest_tap_may_dip_and_return_within_a_row():
    swapping = {"cell1_V": [4.4, 3.6, 3.6], "cell3_V": [3.6, 4.4, 4.4]}
    result = play([0, 0.5, 30], 0, columns=swapping, cell_filter_s=0.1)
    margin, first = result.summary["margins"]["overvoltage"], result.summary["trips"][0]
    late_s = -0.1 * math.log(1 - (margin["level"] - 3.6) / 0.8)
    assert (first["cell"], first["time_s"]) == (3, pytest.approx(0.5 + late_s + margin["delay_s"]))


def test_slow_taps_may_all_settle_on_a_level():
    cells = {"cell1_V": [4.3, 4.25, 4.25], "cell2_V": [4.29, 4.25, 4.25], "cell3_V": [4.2, 4.25, 4.25]}
    levels = {"overvoltage_V": 4.28, "overvoltage_release_V": 4.25}
    result = play([0, 2, 9000], 0, columns=cells, cell_filter_s=100, values=levels)
    assert [event[:2] for event in happened(result)] == [("trip", "overvoltage"), ("release", "overvoltage")]


@pytest.mark.parametrize(
    ("name", "repeats", "sense_ohm", "cause", "delay_s"),
    [
        pytest.param("pwm20000.csv", 24_000, 0.003, "overcurrent_1", 1, marks=pytest.mark.slow),
        ("pwm-1kHz-95pc-60A.csv", 15, 0.005, "overcurrent_2", 0.1),
    ],
)
def test_a_chopped_current_trips_only_through_a_filter(name, repeats, sense_ohm, cause, delay_s):
    wave = pd.read_csv(CASES / name).to_numpy()
    time_s = (wave[:-1, 0] + wave[-1, 0] * np.arange(repeats)[:, None]).ravel().round(9)
    log = time_s, np.tile(wave[:-1, 1], repeats)
    first = play(*log, sense_ohm=sense_ohm, sense_filter_s=1e-3).summary["trips"][0]
    assert first["cause"] == cause
    assert delay_s + 0.0008 < first["time_s"] < delay_s + 0.0013
    bare = play(*log, sense_ohm=sense_ohm)
    assert not bare.summary["trips"]
    assert noticed(bare, "level_passed_without_trip")


def test_the_series_resistor_adds_to_the_pull_down():
    def events(**keys):
        leaky = {"log": {"off_ohm": 690e3, "discharge": "positive"}}
        return set(play([0, 1, 2], [3, 0, 0], "HT11FGAB", {"port": "load"}, leaky, **keys).events.event)

    # CS is 3.6 V × 20 kΩ / (690 kΩ + 20 kΩ + the resistor), which is 0.1 V with 10 kΩ.
    assert (events(vmon_ohm=9.9e3), events(vmon_ohm=10.1e3)) == ({"trip"}, {"trip", "release"})


def test_a_clamp_under_the_load_level_hides_the_load():
    def events(clamp_V):
        keys = {"vmon_ohm": 1e3, "vmon_clamp_V": clamp_V, "values": {"load_removed_V": 1.5}}
        return play([0, 1.5], 60, **keys).events.event.tolist()

    assert (events(1.6), events(1.4)) == (["trip"], ["trip", "release"])


def test_a_current_stands_though_the_logged_cell_could_not_drive_it():
    margins = play([0, 1, 2], [0, 250, 0], "HT11FGAB").summary["margins"]
    assert margins["short_circuit"]["closest"] == pytest.approx(250)


@pytest.mark.parametrize(
    "word", ["both", "load+charger", "Load and charger", "load_and_charger", "charger & load"]
)
def test_both_has_many_spellings(word):
    result = play([0, 1, 2], [0, 0, 0], columns={"port": ["open", word, word]}, start="asleep")
    assert happened(result)[0] == ("release", "power_down", pytest.approx(1.001))


OVER_VOLTAGE = {"values": {"overvoltage_V": 3.7, "overvoltage_release_V": 3.6}}
# The board's keys, and the load's current that brings it into the state within 2 s.
STATES = {
    "both on": ({}, 1),
    "over-current": ({}, 60),
    "over-current that a charger releases": ({"charger_releases_overcurrent": True}, 60),
    "charge over-current": ({}, -45),
    "over-voltage": (OVER_VOLTAGE, 0),
    "both off": (OVER_VOLTAGE, 60),
    "asleep": ({"start": "asleep"}, 0),
    "asleep, behind a resistor and a clamp": ({"start": "asleep", "vmon_ohm": 1e4, "vmon_clamp_V": 60}, 0),
}
BOARDS = [("HTL6035AAB", port) for port in ("common", "split_negative", "split_positive")]
BOARDS += [("HTL60413AAA", "common"), ("HTL60413AAA", "split_negative"), ("HT11FGAB", "common")]


# A larger first load would start the bypass on a split port, which a log of the difference cannot show.
@pytest.mark.parametrize(("load_A", "charger_A"), [(0.43, 6.9), (6.9, 2.2)])
@pytest.mark.parametrize(
    ("part", "port", "state"),
    [(*board, state) for board in BOARDS for state in STATES if "releases" not in state or "neg" in board[1]],
)
def test_both_acts_as_a_load_and_a_charger_do_in_the_closed_loop(part, port, state, load_A, charger_A):
    (keys, first_A), series = STATES[state], SERIES[part]
    if part == "HT11FGAB":
        levels = {"overvoltage_V": 4.2, "overvoltage_release_V": 4.1}
        keys = {"sense_ohm": None, "fet_ohm": 0.001, "values": levels} | keys
        first_A *= 10 if first_A < 0 else 1.5
    full_V = 3.85 * series + 1
    first = {"charger": charger(-first_A, full_V + 1)} if first_A < 0 else {"current_A": first_A}
    closed = run(
        lasting(3, **first if first_A else {}, **{"on_trip": "hold"} if first_A else {}),
        lasting(2, current_A=load_A, charger=charger(charger_A, full_V), on_trip="hold"),
        lasting(1),
        pack={"series": series, "parallel": 200, "soc": 0.6},
        protection={"part": part, "port": port} | keys,
        thermal=ISOTHERMAL,
    )
    cells = {f"cell{n}_V": closed.trace.cell1_V.iloc[-1] for n in range(1, series + 1)}
    columns = cells | {"port": ["", "both", "open", "open"]}
    replayed = play([0, 3, 5, 6], [first_A, load_A - charger_A, 0, 0], part, columns, port=port, **keys)
    expected = [(*what, pytest.approx(time_s, abs=1e-6)) for *what, time_s in happened(closed, *IC_EVENTS)]
    assert happened(replayed, *IC_EVENTS) == expected
    fets = at(closed, 2.9)
    assert (fets.charge_fet and fets.discharge_fet) == (state == "both on")


@pytest.mark.parametrize("port", ["common", "split_negative"])
def test_a_split_port_warns_that_the_loads_own_current_is_unknown(port):
    result = play([0, 5], -1, columns={"port": "both", "cell1_V": 4.4}, port=port)
    assert bool(noticed(result, "load_hidden_by_charger")) == (port != "common")


def test_the_closed_loop_refuses_both(tmp_path):
    rows = [(0, 1, "load"), (2, -1, "both"), (3, 0, "open")]
    step = profile(tmp_path, rows, header="time_s,current_A,port", columns={"port": "port"})
    with pytest.raises(twin.InputError, match=r"at 2 s the port is both.*charger = \{"):
        run(step)


def test_what_a_replay_cannot_use_is_named():
    unused = {"fet_breakdown_V": 10, "fet_avalanche_J": 0.2, "fet_tempco_per_K": 0.004}
    result = play([0, 1], 1, tables={"fuse": {"rating_A": 30, "melting_A2s": 500}}, **unused)
    for name in (*unused, "[fuse]"):
        assert f"{name} has no effect" in " ".join(result.summary["notes"])
    assert noticed(result, "breakdown_under_the_stack")
    assert "no effect" not in " ".join(play([0, 1], 1).summary["notes"])


@pytest.mark.parametrize(("part", "port"), [*BOARDS, ("DH03AE", "common"), ("DH03AE", "split_negative")])
def test_ordinary_trips_pass_no_absolute_maximum(part, port):
    cell_V = [3.6, 3.6, 3.6, 3.6, 4.45, 3.6, 2, 2, 2]
    current_A = [4 if part == "HT11FGAB" else 60, 0, -45, 0, -1, 0, 1, -1, 0]
    result = play(np.arange(9) * 20, current_A, part, {"cell1_V": cell_V}, port=port)
    assert len(result.summary["trips"]) >= 4
    assert not noticed(result, "pin_past_maximum")


def test_a_reversed_cell_passes_its_pins_absolute_maximum():
    result = play([0, 1, 2], 1, "HTL6035AAB", {"cell2_V": [3.6, -0.6, 3.6]})
    assert [notice.cell for notice in noticed(result, "pin_past_maximum")] == [2]


@pytest.mark.parametrize(
    ("pack", "noun"), [({"parallel": 3}, "group"), ({"parallel": 1}, "cell"), ({"parallel": "x"}, "cell")]
)
def test_a_position_of_several_cells_is_a_group(pack, noun):
    result = play([0, 10], [1, 1], columns={"cell2_V": 2.0}, tables={"pack": pack})
    assert result.summary["trips"][0]["cell"] == 2 and f"on {noun} 2" in str(result)
