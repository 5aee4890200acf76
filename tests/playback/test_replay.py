import json
import random

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from tests.packs import noticed
from twin.cli.commands import app
from twin.errors import InputError
from twin.playback import history, player
from twin.playback.replay import replay

SERIES = {"DH03AE": 3, "HTL6035AAB": 5, "HTL60413AAA": 13, "HT11FGAB": 1}


@pytest.fixture
def play(tmp_path):
    """Rows are (time, current, cell 1's voltage, port, °C), and may stop short. Other cells are at 3.6 V."""

    def run(part, rows, changes=None, **protection):
        table = pd.DataFrame(
            [(*row, *(3.6, "", 25)[len(row) - 2 :]) for row in rows],
            columns=["time_s", "current_A", "cell1_V", "port", "ntc_degC"],
        )
        table = table.assign(**{f"cell{n}_V": 3.6 for n in range(2, SERIES[part] + 1)})
        table.to_csv(tmp_path / "log.csv", index=False)
        shunt = {"fet_ohm": 0.025} if part == "HT11FGAB" else {"sense_ohm": 0.002}
        tables = {"protection": {"part": part, **shunt, **protection}, "log": {"discharge": "positive"}}
        return replay(tmp_path / "log.csv", tables, changes)

    return run


def story(result):
    return [(round(e.time_s, 9), e.event, e.cause) for e in result.events.itertuples()]


def test_the_fets_gate_the_current_until_the_load_goes(play):
    result = play("HTL60413AAA", [(0, 0), (1, 60), (5, 0, 3.6, "load"), (7, 0), (8, 10), (10, 10)])
    assert story(result) == [(2, "trip", "overcurrent_1"), (7.001, "release", "overcurrent_1")]
    assert result.summary["discharged_Ah"] == pytest.approx((60 + 20) / 3600)
    assert result.summary["discharged_Wh"] == pytest.approx(13 * 3.6 * 80 / 3600)
    trace = result.trace
    assert trace[trace.time_s == 2][["current_A", "discharge_fet"]].to_numpy().tolist() == [[60, 1], [0, 0]]
    assert trace[trace.time_s == 3][["current_A", "asked_A"]].to_numpy().tolist() == [[0, 60]]
    assert trace[trace.time_s == 1].current_A.tolist() == [60]


def test_a_pulse_of_exactly_the_delay_trips_and_one_at_the_level_does_not(play):
    assert story(play("DH03AE", [(0, 0), (1, 60), (2, 0), (3, 0)]))[0] == (2, "trip", "overcurrent_1")
    assert story(play("DH03AE", [(0, 60), (1, 60)])) == [(1, "trip", "overcurrent_1")]
    assert play("DH03AE", [(0, 0.1 / 0.003), (9, 0)], sense_ohm=0.003).events.empty


def test_gaps_from_a_microsecond_to_an_hour_lose_no_pulse(play):
    pulse = [(3600 + step * 1e-6, 300) for step in range(251)]
    result = play("HTL60413AAA", [(0, 0), *pulse, (3600.000251, 0), (7200, 0)])
    assert story(result)[0] == (3600.00025, "trip", "short_circuit")
    assert result.summary["discharged_Ah"] == pytest.approx(300 * 250e-6 / 3600)


@pytest.mark.parametrize(
    ("part", "port"),
    [
        ("DH03AE", "common"),
        ("DH03AE", "split_negative"),
        ("HTL6035AAB", "split_negative"),
        ("HTL6035AAB", "split_positive"),
        ("HTL60413AAA", "common"),
        ("HTL60413AAA", "split_negative"),
    ],
)
def test_power_down_ignores_load_removal_and_wakes_on_a_charger(play, part, port):
    result = play(part, [(0, 5, 2.3), (5, 5, 3.3), (20, 0, 3.3), (30, -1, 3.3), (40, -1)], port=port)
    assert [row for row in story(result) if "bypass" not in row[1]] == [
        (1, "trip", "undervoltage"),
        (7.2, "trip", "power_down"),
        (30.001, "release", "power_down"),
        (30.002, "release", "undervoltage"),
    ]
    assert result.summary["charged_Ah"] == pytest.approx(10 / 3600)


@pytest.mark.parametrize("port", ["common", "split_negative", "split_positive"])
def test_charge_over_current_lasts_until_the_charger_goes(play, port):
    result = play("HTL6035AAB", [(0, -15), (5, 0, 3.6, "charger"), (8, 0), (9, 0)], port=port)
    assert story(result) == [(0.45, "trip", "charge_overcurrent"), (8.001, "release", "charge_overcurrent")]
    assert not noticed(result, "regeneration_past_off_fet")


@pytest.mark.parametrize("port", ["common", "split_negative", "split_positive"])
def test_only_a_common_port_stops_regeneration(play, port):
    summary = play("HTL6035AAB", [(0, -15, 3.6, "load"), (2, 0)], port=port).summary
    split = port != "common"
    assert len(summary["trips"]) == (4 if split else 1)
    assert summary["charged_Ah"] == pytest.approx(15 * (2 if split else 0.45) / 3600)
    assert any(notice["code"] == "regeneration_past_off_fet" for notice in summary["notices"]) == split


def test_htl60413_releases_at_the_trip_level_on_a_charger(play):
    rows = [(0, 5, 2.6), (2, -2, 2.6), (20, -2, 2.75), (30, -2, 2.75)]
    assert story(play("HTL60413AAA", rows))[1:3] == [
        (2, "bypass_on", "undervoltage"),
        (20.001, "release", "undervoltage"),
    ]


def test_ht11fg_sees_a_load_on_its_diode_and_wakes_only_on_a_charger(play):
    rows = [
        (0, -1, 3.8),
        (2, -1, 3.5),
        (3, 0, 3.7),
        (4, 0.5, 3.7),
        (5, 0.5, 2),
        (6, 0, 3),
        (9, -1, 2.2),
        (10, 0),
    ]
    assert [row for row in story(play("HT11FGAB", rows)) if row[2] != "power_down"] == [
        (1.2, "trip", "overvoltage"),
        (4.001, "release", "overvoltage"),
        (5.14, "trip", "undervoltage"),
        (9.001, "release", "undervoltage"),
    ]


def test_a_leaky_load_holds_ht11fg_off_up_to_its_release_impedance(play):
    # 3.6 V across the load and 20 kΩ leaves 0.1 V on CS at 700 kΩ.
    rows = [(0, 3), (1, 0, 3.6, "load"), (2, 0, 3.6, "load")]
    assert len(play("HT11FGAB", rows, {"log.off_ohm": 690e3}).events) == 1
    assert play("HT11FGAB", rows, {"log.off_ohm": 710e3}).events.event[1] == "release"


def test_a_dead_cell_is_charged_or_refused_by_version(play):
    rows = [(0, -1, 0.0), (10, -1, 0.0)]
    assert play("HTL60413AAA", rows).summary["charged_Ah"] == pytest.approx(0.02 / 3600)
    for part in ("DH03AE", "HTL6035AAB", "HT11FGAB"):
        assert play(part, rows).summary["charged_Ah"] == pytest.approx(10 / 3600)


def test_an_offset_in_the_dead_band_is_not_a_load(play):
    rows = [(0, 60), (2, 0.02), (3, 0.02)]
    assert play("DH03AE", rows).events.event.tolist() == ["trip", "release"]
    assert play("DH03AE", rows, {"log.dead_band_A": 0.01}).events.event.tolist() == ["trip"]


def test_margins_and_near_misses(play):
    rows = [
        (0, 10),
        (1, 55),
        (1.35, 10, 3.0),
        (2, 58),
        (2.2, -4, 4.1, "", 60),
        (5.5, 0),
        (9.9, 0, 2.6),
        (10, 0),
    ]
    summary = play("HTL60413AAA", rows).summary
    current, heat = summary["margins"]["overcurrent_1"], summary["margins"]["charge_overtemp"]
    assert (current["closest"], current["margin"], current["time_s"]) == pytest.approx((58, -8, 2))
    assert (current["delay_used"], current["delay_time_s"], current["trips"]) == (0.35, 1, 0)
    assert (heat["closest"], heat["delay_used"]) == (60, 0.5)
    assert summary["margins"]["charge_overcurrent"]["margin"] == pytest.approx(6)
    assert summary["margins"]["discharge_overtemp"]["margin"] == pytest.approx(11)
    over = summary["margins"]["overvoltage"]
    assert (over["margin"], over["cell"], over["delay_used"]) == pytest.approx((0.15, 1, 0))
    assert [(miss["cause"], miss["duration_s"], miss["cell"]) for miss in summary["near_misses"]] == [
        ("charge_overtemp", 2, None),
        ("overcurrent_1", 0.35, None),
        ("overcurrent_1", 0.2, None),
        ("undervoltage", 0.1, 1),
    ]


def test_a_busy_cause_does_not_crowd_out_the_others_near_misses(play):
    pulses = [row for n in range(60) for row in ((n, 60), (n + 0.9, 0))]
    misses = play("DH03AE", [*pulses, (70, 120), (70.02, 0), (71, 0)]).summary["near_misses"]
    assert len(misses) == 40
    assert (misses[-1]["cause"], misses[-1]["delay_used"]) == ("overcurrent_2", 0.2)


def test_leaving_the_ratings_is_warned_of(play):
    result = play("HT11FGAB", [(0, 0), (1, 0, 1.2, "", 90), (2, 0)])
    for code, side in (("ic_supply_outside_rating", "low"), ("ic_temperature_outside_rating", "high")):
        assert [(notice.subject, notice.time_s) for notice in noticed(result, code)] == [(side, 1)]


@pytest.mark.parametrize("seed", range(8))
def test_random_logs_pass_no_current_through_a_blocked_direction(play, seed, monkeypatch):
    rng = random.Random(seed)
    times_s = np.cumsum([10 ** rng.uniform(-4, 0.7) for _ in range(300)]).round(6)
    currents_A, cells_V = [0, 0.5, 5, 70, 250, -0.5, -3, -15], [3.6, 3.6, 3.6, 4.5, 2.0, 0.8]
    rows = [(t, rng.choice(currents_A), rng.choice(cells_V), "", rng.choice([25, 25, 80])) for t in times_s]
    part = list(SERIES)[seed % 4]
    result = play(part, rows)
    trace = result.trace
    assert len(result.events) > 20
    assert (trace.current_A[trace.discharge_fet == 0] <= 0).all()
    assert (trace.current_A[trace.charge_fet == 0] >= 0).all()

    monkeypatch.setattr(player, "_BLOCK", 7)
    pd.testing.assert_frame_equal(play(part, rows, {"output.interval_s": 0.3}).events, result.events)


def test_a_long_log_is_thinned_with_its_peaks(play, monkeypatch):
    monkeypatch.setattr(history, "_TRACE_ROWS", 300)
    rows = [(n / 100, 45 if n == 3217 else n % 7, 3.0 if n == 777 else 3.6) for n in range(5000)]
    trace = play("DH03AE", rows).trace
    assert len(trace) < 400
    assert (trace.current_A.max(), trace.cell1_V.min(), trace.time_s.iloc[-1]) == (45, 3.0, 49.99)


def test_endless_chatter_stops_with_the_results_so_far(play, monkeypatch):
    monkeypatch.setattr(player, "MOST_EVENTS", 50)
    result = play("HTL6035AAB", [(0, -15, 3.6, "load"), (3600, 0)], port="split_negative")
    assert result.summary["status"] == "stopped"
    assert result.trace.time_s.iloc[-1] == result.summary["duration_s"] == pytest.approx(26 * 0.451 - 0.001)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protection.part": "HTL6035AAA"}, "3 cells, and HTL6035AAA protects 5"),
        ({"columns.time": 1}, r"Write log\.columns\.time"),
        ({"pack.series": 3}, "does not use"),
        ({"log.columns.current": "amps"}, r"\[log\] table"),
        ({"output.interval_s": 1e-6}, "trace rows"),
        ({"protection": None}, r"no \[protection\]"),
    ],
)
def test_bad_input_names_the_mend(play, changes, message):
    with pytest.raises(InputError, match=message):
        play("DH03AE", [(0, 1), (10, 1)], changes)


def test_tap_voltages_are_refused(tmp_path):
    (tmp_path / "taps.csv").write_text("time_s,current_A,cell1_V,cell2_V,cell3_V\n0,1,3,6,9\n1,1,3,6,9\n")
    with pytest.raises(InputError, match="bottom of the stack"):
        replay(tmp_path / "taps.csv", {"protection": {"part": "DH03AE"}})


def test_the_leaf_module_through_a_users_six_cell_part(data, tmp_path):
    log = next((data / "logs" / "leaf-6s").glob("*.csv"))
    (tmp_path / "six.toml").write_text(
        'extends = "HTL60413AAA"\nseries = 6\n[values]\nundervoltage_V = 3.1\n'
    )
    (tmp_path / "board.toml").write_text('[protection]\npart = "six.toml"\nsense_ohm = 0.002\n')
    arguments = ["replay", str(log), "--board", str(tmp_path / "board.toml"), "--out", str(tmp_path / "out")]
    run = CliRunner().invoke(app, [*arguments, "--set", "protection.sense_ohm=0.0005"])
    assert run.exit_code == 0, run.output

    table = pd.read_csv(log, skiprows=17, usecols=[0, *range(20, 26)], nrows=2209, index_col=0)
    low = table[table.min(axis=1) < 3.1]
    first = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))["trips"][0]
    assert (first["cause"], first["cell"]) == ("undervoltage", low.iloc[0].argmin() + 1)
    assert first["time_s"] == pytest.approx(low.index[0] - table.index[0] + 1.0, abs=1e-6)
    assert (tmp_path / "out" / "plot.png").is_file()


def test_the_vesc_ride_uses_35_percent_of_the_over_current_delay(data, tmp_path):
    ride = pd.read_csv(data / "logs" / "vesc" / "ride.csv", sep=";")
    cells = {f"cell{n}_V": 3.8 for n in range(1, 14)}
    log = pd.DataFrame({"time_s": ride.ms_today / 1000, "current_A": ride.current_in, **cells})
    log.to_csv(tmp_path / "ride.csv", index=False)
    board = {"protection": {"part": "HTL60413AAA", "sense_ohm": 0.003}}
    summary = replay(tmp_path / "ride.csv", board).summary
    assert not summary["trips"]
    assert summary["margins"]["overcurrent_1"]["delay_used"] == pytest.approx(0.35, abs=0.005)
    first = replay(tmp_path / "ride.csv", board, {"protection.capacitors_uF.DOCT1": 0.022}).summary["trips"][
        0
    ]
    assert (first["cause"], first["time_s"]) == ("overcurrent_1", pytest.approx(21.642, abs=1e-6))
