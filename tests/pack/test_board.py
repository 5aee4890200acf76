"""The board as it is built: both ports at once, filters, PWM, turn-off energy, links and a fuse."""

import math
from pathlib import Path

import pandas as pd
import pytest

import twin
from tests.packs import ISOTHERMAL, at, charger, happened, lasting, noticed, run

CASES = Path(__file__).parents[1] / "cases" / "board"
UPS = {"pack": {"series": 5, "parallel": 2}, "thermal": ISOTHERMAL}
PORTS = ["common", "split_negative", "split_positive"]
STIFF = {"parallel": 12}


def ups(*steps, port="common", soc=0.6, protection=None, **tables):
    board = {"part": "HTL6035AAA", "port": port} | (protection or {})
    return run(*steps, **UPS | {"pack": UPS["pack"] | {"soc": soc}} | tables, protection=board)


def test_the_pack_takes_what_the_load_leaves():
    summary = twin.run(CASES / "load-and-charger.toml").summary
    assert (summary["charged_Ah"], summary["discharged_Ah"]) == (pytest.approx(10 / 3600), 0)


@pytest.mark.parametrize("port", PORTS)
@pytest.mark.parametrize("load", [{"current_A": 7.3}, {"power_W": 133}, {"resistance_ohm": 2.6}])
def test_the_pack_adds_what_the_charger_lacks(port, load):
    alone = at(ups(lasting(1, **load), port=port), 0.5)
    both = at(ups(lasting(1, **load, charger=charger(3.1, 21)), port=port), 0.5)
    assert both.current_A == pytest.approx(alone.current_A - 3.1, abs=0.15)


@pytest.mark.parametrize("port", PORTS)
def test_a_charger_at_its_voltage_feeds_the_load_alone(port):
    result = ups(lasting(40_000, current_A=2, charger=charger(3, 20.5)), port=port)
    assert abs(at(result, 39_999).current_A) < 1e-3
    assert at(result, 39_999).voltage_V == pytest.approx(20.5, abs=0.01)


@pytest.mark.parametrize("port", PORTS)
@pytest.mark.parametrize(
    "load", [{"current_A": 4}, {"power_W": 70}, {"power_W": 70, "capacitance_uF": 470, "wiring_ohm": 1}]
)
def test_a_weak_charger_cannot_hold_the_load_once_the_pack_is_cut_off(port, load):
    result = ups(lasting(3000, **load, charger=charger(1, 21)), port=port, soc=0.1)
    assert [cause for _, cause, _ in happened(result)][:1] == ["undervoltage"]
    assert (result.summary["status"], at(result, 2999).current_A) == ("finished", 0)
    assert not noticed(result, "load_not_met")


@pytest.mark.parametrize("port", PORTS)
def test_a_charger_that_carries_the_load_wakes_the_pack(port):
    steps = [{"current_A": 5}, lasting(60, current_A=1), lasting(900, current_A=1, charger=charger(3, 21))]
    result = ups(*steps, port=port, soc=0.1)
    assert [event[:2] for event in happened(result)][2:] == [
        ("release", "power_down"),
        ("release", "undervoltage"),
    ]
    assert result.summary["charged_Ah"] == pytest.approx(2 * 900 / 3600, rel=1e-3)


@pytest.mark.parametrize(("port", "pack_A"), [("common", 0), ("split_negative", 2), ("split_positive", 2)])
def test_only_on_a_common_port_does_the_charger_feed_the_load_past_an_off_charge_fet(port, pack_A):
    cold = {"thermal": ISOTHERMAL | {"ambient_degC": -5}}
    result = ups(lasting(9, current_A=2, charger=charger(3, 21)), port=port, **cold)
    assert happened(result) == [("trip", "charge_undertemp", 4)]
    assert at(result, 8).current_A == pytest.approx(pack_A)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_charger_follows_its_file_up_to_its_limit(sign):
    sun = pd.DataFrame({"time_s": [0, 10, 20, 30], "power_W": [0, 37 * sign, 400 * sign, 0]})
    result = ups({"charger": {"profile": sun, "voltage_V": 21, "current_A": 4}, "current_A": 0.5})
    assert [at(result, time_s).current_A for time_s in (5, 25)] == pytest.approx([0.5, -3.5])
    assert (0.5 - at(result, 15).current_A) * at(result, 15).voltage_V == pytest.approx(37, rel=1e-3)
    assert result.summary["steps"][0]["ended_by"] == "file_end"


@pytest.mark.parametrize(
    ("cause", "level_A", "delay_s", "current_A", "filter_s"),
    [
        ("overcurrent_1", 50, 1, 61.7, 0.22),
        ("overcurrent_1", 50, 1, 50.4, 0.0047),
        ("overcurrent_2", 100, 0.12, 133, 0.001),
        ("short_circuit", 200, 250e-6, 270, 47e-6),
        ("charge_overcurrent", -10, 0.44, -13, 0.033),
    ],
)
def test_a_filtered_step_trips_late_by_the_closed_form(cause, level_A, delay_s, current_A, filter_s):
    result = run(
        lasting(0.5), lasting(3, current_A=current_A), pack=STIFF, protection={"sense_filter_s": filter_s}
    )
    ((_, tripped, time_s),) = happened(result, "trip")
    assert tripped == cause
    assert time_s - 0.5 == pytest.approx(delay_s - filter_s * math.log(1 - level_A / current_A), rel=1e-4)


def test_a_tap_filter_delays_the_drop_across_a_bad_link():
    pack = {"parallel": 380, "cell_voltage_V": 3.7, "override": [{"position": 6, "link_ohm": 0.1}]}
    result = run(lasting(3, current_A=16), pack=pack, protection={"cell_filter_s": 0.05})
    trip = result.summary["trips"][0]
    assert (trip["cause"], trip["cell"]) == ("undervoltage", 6)
    assert trip["time_s"] == pytest.approx(1 - 0.05 * math.log(1 - 1 / 1.6), rel=1e-3)


def test_links_drop_and_heat():
    plain, linked = (
        run(lasting(10, current_A=8), pack={"link_ohm": ohm}, thermal={"cooling_W_per_m2K": 0})
        for ohm in (0, 0.003)
    )
    assert at(plain, 0).voltage_V - at(linked, 0).voltage_V == pytest.approx(12 * 0.003 * 8)
    added_J = linked.summary["heat"]["made_J"] - plain.summary["heat"]["made_J"]
    assert added_J == pytest.approx(12 * 0.003 * 64 * 10, rel=0.01)


@pytest.mark.parametrize(
    ("name", "cause", "about_s"),
    [
        pytest.param("pwm-never-trips", "overcurrent_1", 1, marks=pytest.mark.slow),
        ("pwm-overcurrent", "overcurrent_2", 0.1),
    ],
)
def test_pwm_trips_only_behind_a_filter(name, cause, about_s):
    filtered = twin.run(CASES / f"{name}.toml", {"protection.sense_filter_s": 0.001})
    assert happened(filtered, "trip") == [("trip", cause, pytest.approx(about_s, abs=0.003))]
    bare = twin.run(CASES / f"{name}.toml")
    assert not happened(bare) and noticed(bare, "level_passed_without_trip")


@pytest.mark.parametrize(
    ("load", "frequency_Hz", "duty", "filter_s"),
    [
        ({"current_A": 130}, 20_000, 0.9, 0.001),
        ({"current_A": 171}, 12_500, 0.37, 0.0022),
        ({"power_W": 4000}, 8000, 0.8, 0.001),
        pytest.param(
            {"current_A": 80, "capacitance_uF": 2200, "wiring_ohm": 0.02, "wiring_uH": 1},
            16_000,
            0.55,
            0.001,
            marks=pytest.mark.slow,
        ),
        ({"current_A": 140, "capacitance_uF": 22_000, "wiring_ohm": 0.2}, 5000, 0.4, 0),
        ({"current_A": 104}, 1000, 0.98, 0.001),
    ],
)
def test_pwm_agrees_with_the_same_wave_as_a_profile(load, frequency_Hz, duty, filter_s):
    (key, value), *wiring = load.items()
    wave = pd.DataFrame({"time_s": [0, duty / frequency_Hz, 1 / frequency_Hz], key: [value, 0, 0]})
    board = {"sense_filter_s": filter_s, "capacitors_uF": {"DOCT1": 0.02}}
    if wiring:
        wiring.append(("precharge", {"resistance_ohm": 0.5, "duration_s": 0.08}))
    chopped, played = (
        run(lasting(0.35, **dict(wiring), **action), pack=STIFF, protection=board)
        for action in (
            {key: value, "pwm": {"frequency_Hz": frequency_Hz, "duty": duty}},
            {"profile": wave, "discharge": "positive", "repeat": 10**5},
        )
    )
    assert happened(chopped) == [
        (*event[:2], pytest.approx(event[2], rel=1e-3)) for event in happened(played)
    ]
    a, b = chopped.summary, played.summary
    assert [a["discharged_Ah"], a["discharged_Wh"]] == pytest.approx(
        [b["discharged_Ah"], b["discharged_Wh"]], rel=2e-3
    )
    assert a["heat"]["made_J"] == pytest.approx(b["heat"]["made_J"], rel=0.01)
    for cause, close in (("undervoltage", 0.002), ("overcurrent_1", 0.5)):
        assert a["margins"][cause]["closest"] == pytest.approx(b["margins"][cause]["closest"], abs=close)


def test_minutes_of_fast_pwm_draw_the_mean_and_heat_by_the_mean_square():
    board = {"sense_filter_s": 0.001, "fet_ohm": 0, "sense_ohm": 0.001}
    pwm = {"frequency_Hz": 17_300, "duty": 0.31}
    summary = run(
        lasting(300, current_A=40, pwm=pwm),
        pack=STIFF,
        protection=board,
        fuse={"rating_A": 1e-3, "melting_A2s": 1e6},
    ).summary
    assert summary["discharged_Ah"] * 3600 == pytest.approx(40 * 0.31 * 300, rel=1e-4)
    assert summary["fuse"]["melted"] * 1e6 == pytest.approx(40**2 * 0.31 * 300, rel=2e-3)


def test_turn_off_without_a_breakdown_voltage_gives_half_l_i_squared():
    result = twin.run(CASES / "turn-off-energy-vanishes.toml")
    turn_off = result.summary["turn_off"]
    assert turn_off["energy_J"] == pytest.approx(5e-6 * turn_off["current_A"] ** 2 / 2)
    assert turn_off["energy_J"] >= 4.5 and turn_off["peak_V"] is None
    assert result.summary["peak_fet_degC"] > 25 + turn_off["energy_J"] / 10
    assert noticed(result, "turn_off_energy_is_a_lower_bound")


@pytest.mark.parametrize("port", PORTS[:2])
@pytest.mark.parametrize(("pack_uH", "wiring_uH"), [(0, 3.3), (0.7, 0), (0.47, 2.2)])
def test_an_avalanche_takes_the_closed_forms_energy(port, pack_uH, wiring_uH):
    short = {"kind": "external_short", "resistance_ohm": 0.1, "wiring_uH": wiring_uH, "at_s": 0.001}
    board = {"port": port, "fet_breakdown_V": 85, "fet_avalanche_J": 0.01}
    result = run(
        lasting(0.003), pack={"parallel": 380, "inductance_uH": pack_uH}, protection=board, fault=[short]
    )
    turn_off, emf_V = result.summary["turn_off"], at(result, 0).voltage_V
    # L di/dt = emf − R i − V, where R is the loop without the discharge FET.
    current_A, henry = turn_off["current_A"], (pack_uH + wiring_uH) * 1e-6
    ohm = emf_V / current_A - 0.003
    back_A = (85 - emf_V) / ohm
    charge_As = henry / ohm * (current_A - back_A * math.log(1 + current_A / back_A))
    assert (turn_off["energy_J"], turn_off["peak_V"]) == (pytest.approx(85 * charge_As, rel=0.01), 85)
    assert happened(result, "fet_failed")[0][1] == "avalanche"


def test_a_short_without_inductance_says_so():
    result = run(lasting(0.01, resistance_ohm=0.01), pack=STIFF)
    assert result.summary["turn_off"] is None and noticed(result, "inductance_left_out")


@pytest.mark.parametrize(("current_A", "melting_A2s"), [(47.3, 2500), (90, 300), (23, 40)])
def test_a_fuse_melts_by_its_integral(current_A, melting_A2s):
    result = run(
        lasting(5, current_A=current_A), pack=STIFF, fuse={"rating_A": 20, "melting_A2s": melting_A2s}
    )
    blown_s = -melting_A2s / 20**2 * math.log(1 - (20 / current_A) ** 2)
    assert happened(result, "fuse_blown", "trip") == [
        ("fuse_blown", "fuse", pytest.approx(blown_s, rel=1e-5))
    ]
    assert (result.summary["fuse"]["first_to_act"], at(result, 4.9).current_A) == ("fuse", 0)
    assert "before the IC acted" in str(result).splitlines()[1]


def test_a_fuse_holds_its_rating_and_an_ic_may_act_first():
    fuse = {"rating_A": 20, "melting_A2s": 9000}
    assert run(lasting(900, current_A=19.9), pack=STIFF, fuse=fuse).summary["fuse"]["blown_s"] is None
    fuse = run(lasting(5, current_A=60), pack=STIFF, fuse=fuse).summary["fuse"]
    assert (fuse["first_to_act"], fuse["blown_s"], fuse["melted"]) == (
        "ic",
        None,
        pytest.approx(0.39, abs=0.01),
    )


def test_vmons_resistor_divides_and_its_clamp_limits():
    def vmon_V(**board):
        return at(run(lasting(2, current_A=60), pack=STIFF, protection=board), 1.9)

    divided = vmon_V(vmon_ohm=470e3)
    assert divided.vmon_V == pytest.approx(divided.voltage_V * 20 / (20 + 470 + 10))
    assert vmon_V(vmon_ohm=10e3, vmon_clamp_V=15).vmon_V == 15


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"step.1.pwm": {"frequency_Hz": 1e4, "duty": 90}}, "step.1.pwm.duty", "0.9 for 90 %"),
        ({"protection.fet_breakdown_V": 40}, "protection.fet_breakdown_V", "54.6 V"),
        ({"protection.vmon_clamp_V": 15}, "protection.vmon_clamp_V", "Add vmon_ohm"),
        ({"protection.sense_filter_s": -1}, "protection.sense_filter_s", "0"),
        ({"fuse.rating_A": 30}, "fuse.melting_A2s", "missing"),
        ({"step.1.charger": {"voltage_V": 54}}, "step.1.charger.current_A", "or a profile"),
        (
            {"step.1.charger": {"voltage_V": 54, "profile": "nowhere.csv"}},
            "step.1.charger.profile",
            "no file",
        ),
        ({"step.1.rest": True}, "step.1", "Only a load and a charger"),
    ],
)
def test_bad_keys_are_refused_by_name(changes, key, words):
    with pytest.raises(twin.InputError, match=words) as refusal:
        twin.run("cold-hill", changes)
    assert refusal.value.key == key
