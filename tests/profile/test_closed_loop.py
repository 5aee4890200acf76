"""Files played through a pack."""

import numpy as np
import pytest
import tomli_w

import twin


@pytest.fixture
def run(tmp_path):
    def run(step, parallel=6, soc=0.8, **protection):
        scenario = {
            "pack": {"cell": "Chen2020", "series": 13, "parallel": parallel, "soc": soc},
            "thermal": {"isothermal": True},
            "protection": {"part": "HTL60413AAA", "sense_ohm": 0.0005} | protection,
            "step": [step],
        }
        (tmp_path / "s.toml").write_text(tomli_w.dumps(scenario), encoding="utf-8")
        return twin.run(tmp_path / "s.toml")

    return run


def test_a_moped_rides_wmtc_from_full_to_cut_off(run, data):
    path = data / "speed-traces/wmtc_part1.csv"
    # With no limit in play and next to no loss in the board, the pack must deliver exactly the road load.
    vehicle = {"preset": "moped", "current_limit_A": 200, "regen_limit_A": 0}
    step = {"profile": str(path), "vehicle": vehicle, "repeat": "until_trip"}
    summary = run(step, parallel=10, soc=1.0, sense_ohm=0.0001, fet_ohm=0.0001).summary
    trip = summary["trips"][0]
    assert trip["cause"] == "undervoltage"

    lap = np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8-sig")
    edges_s = np.arange(0, trip["time_s"], 0.1)
    edges = np.interp(edges_s % 600, lap[:, 0], lap[:, 1])
    speed = (edges[1:] + edges[:-1]) / 2
    force_N = 160 * np.diff(edges) / 0.1 + 160 * 9.81 * 0.015 + 0.5 * 1.2 * 0.6 * speed**2
    energy_Wh = (np.maximum(force_N * speed, 0) / 0.82 + 20).sum() * 0.1 / 3600
    distance_km = speed.sum() * 0.1 / 1000
    assert summary["vehicle"]["range_km"] == pytest.approx(distance_km, abs=0.005)
    assert summary["vehicle"]["Wh_per_km"] == pytest.approx(energy_Wh / distance_km, rel=1e-3)
    # 130 cells of about 18 Wh, less what sag leaves in them.
    assert 0.85 < energy_Wh / (130 * 18.2) < 1.05


def test_the_controller_limits_current_both_ways_and_cuts_before_the_ic(run, data):
    vehicle = {"preset": "moped", "current_limit_A": 30, "regen_limit_A": 5, "cutoff_V": 42}
    step = {"profile": str(data / "speed-traces/wmtc_part1.csv"), "vehicle": vehicle, "repeat": "until_trip"}
    result = run(step, soc=0.35)
    assert (result.trace.current_A.min(), result.trace.current_A.max()) == pytest.approx((-5, 30))
    assert result.summary["trips"] == []
    assert result.summary["vehicle"]["cut_off_by"] == "controller"
    # The controller sees the stack less the drop in the sense resistor and the FETs.
    assert 42 <= result.trace.voltage_V.min() < 42.4


def test_wltc_is_played_as_kilowatts(run, data):
    path = data / "drive-cycles/WLTC.csv"
    summary = run({"profile": str(path), "scale": 0.01}, fet_ohm=0.0001).summary
    power_kW = np.loadtxt(path, delimiter=",")[:-1, 1]
    asked_Wh = power_kW.sum() * 1000 * 0.01 * 0.1 / 3600
    assert summary["discharged_Wh"] - summary["charged_Wh"] == pytest.approx(asked_Wh, rel=1e-3)


@pytest.mark.parametrize("start_s", [0, 1_700_000_000])
def test_gaps_from_a_microsecond_to_an_hour_lose_no_pulse(run, tmp_path, start_s):
    # 1 V on 10 mΩ is past the short-circuit level, whose delay is 250 µs.
    widths_us = [1, 10, 225, 275]
    rows = [f"{start_s},0"]
    for hour, width_us in enumerate(widths_us, 1):
        rows += [f"{start_s + 3600 * hour}.000000,100", f"{start_s + 3600 * hour}.{width_us:06},0"]
    (tmp_path / "pulses.csv").write_text("\n".join(["time_s,current_A", *rows, f"{start_s + 14401},0"]))
    result = run({"profile": "pulses.csv", "on_trip": "next"}, sense_ohm=0.01)
    [trip] = result.summary["trips"]
    assert (trip["cause"], trip["time_s"]) == ("short_circuit", pytest.approx(14400.00025, abs=1e-9))
    assert result.summary["discharged_Ah"] == pytest.approx(100 * (1 + 10 + 225 + 250) / 3.6e9, rel=1e-4)
