"""PWM that is stepped on its mean, against closed forms and the same wave as a profile."""

import pandas as pd
import pytest

import twin
from tests.packs import charger, happened, lasting, noticed, run, scenario

STIFF = {"parallel": 12}


def pwm(frequency_Hz, duty):
    return {"pwm": {"frequency_Hz": frequency_Hz, "duty": duty}}


def steps_taken(sim):
    return int(sim._loop.pack.memory.clock[0]["attempts"])


def test_pulses_beside_a_charger_count_both_ways():
    step = lasting(30, current_A=10.7, charger=charger(3.1), **pwm(17_300, 0.41))
    sim = twin.Simulation(scenario(step, pack=STIFF))
    summary = sim.run().summary
    assert summary["discharged_Ah"] * 3600 == pytest.approx((10.7 - 3.1) * 0.41 * 30, rel=1e-3)
    assert summary["charged_Ah"] * 3600 == pytest.approx(3.1 * 0.59 * 30, rel=1e-3)
    assert (
        1
        < summary["charged_Wh"]
        / summary["charged_Ah"]
        / (summary["discharged_Wh"] / summary["discharged_Ah"])
        < 1.02
    )
    assert steps_taken(sim) < 10_000


@pytest.mark.parametrize("charger_A", [3.1, 9.3])
def test_a_charger_that_covers_the_mean_does_not_cover_the_pulses(charger_A):
    sim = twin.Simulation(scenario(pack=STIFF))
    sim.hold_off("charge")
    sim.connect(current_A=10.7, charger=charger(charger_A), **pwm(17_300, 0.23))
    sim.advance(10)
    assert sim.result().summary["discharged_Ah"] * 3600 == pytest.approx((10.7 - charger_A) * 2.3, rel=2e-3)
    assert steps_taken(sim) < 10_000


def test_a_level_inside_the_swing_is_counted_in_every_period_without_playing_it():
    sim = twin.Simulation(scenario(lasting(20, current_A=61, **pwm(17_300, 0.9)), pack=STIFF))
    result = sim.run()
    (notice,) = noticed(result, "level_passed_without_trip")
    assert notice.values == {"passed_s": pytest.approx(18, rel=1e-3), "count": 346_000}
    assert result.summary["margins"]["overcurrent_1"]["delay_used"] == pytest.approx(0.9 / 17_300, rel=1e-3)
    assert not happened(result) and steps_taken(sim) < 20_000


@pytest.mark.parametrize(
    ("current_A", "pack", "board", "cause"),
    [
        (9.1, {"capacity_factor": 0.5, "cell_voltage_V": 2.95}, {}, "undervoltage"),
        (71, STIFF, {"sense_filter_s": 0.11}, "overcurrent_1"),
    ],
)
def test_a_swing_that_drifts_through_a_level_trips_as_the_profile_does(current_A, pack, board, cause):
    wave = pd.DataFrame({"time_s": [0, 0.8 / 640, 1 / 640], "current_A": [current_A, 0, 0]})
    chopped, played = (
        run(lasting(12, on_trip="next", **action), pack=pack, protection=board)
        for action in (
            {"current_A": current_A, **pwm(640, 0.8)},
            {"profile": wave, "discharge": "positive", "repeat": 10**5},
        )
    )
    assert happened(chopped, "trip") == [("trip", cause, pytest.approx(happened(played)[0][2], rel=2e-3))]


def test_a_chopped_profile_with_short_rows_heats_by_its_mean_square():
    rows = pd.DataFrame({"time_s": [0, 0.013, 0.026], "current_A": [31, 17, 0]})
    step = {"profile": rows, "discharge": "positive", "repeat": 20, **pwm(3000, 0.3)}
    summary = run(step, pack=STIFF, fuse={"rating_A": 1e-3, "melting_A2s": 1e6}).summary
    assert summary["fuse"]["melted"] * 1e6 == pytest.approx((31**2 + 17**2) * 0.013 * 20 * 0.3, rel=2e-3)


def test_a_crest_just_clear_of_a_level_keeps_its_heat():
    wave = pd.DataFrame({"time_s": [0, 0.224 / 1111, 1 / 1111], "current_A": [91.1, 0, 0]})
    board = {"sense_filter_s": 3e-4, "cell_filter_s": 1e-3}
    chopped, played = (
        run(lasting(1.3, **action), pack=STIFF | {"cell_voltage_V": 2.8}, protection=board).summary
        for action in (
            {"current_A": 91.1, **pwm(1111, 0.224)},
            {"profile": wave, "discharge": "positive", "repeat": 10**5},
        )
    )
    assert chopped["heat"]["made_J"] == pytest.approx(played["heat"]["made_J"], rel=0.01)


def test_a_cut_off_under_the_loads_current_is_refused():
    with pytest.raises(twin.InputError, match="the load alone") as refusal:
        run({"power_W": 50, "charger": charger(3, 54, cutoff_A=0.3)})
    assert refusal.value.key == "step.1.charger.cutoff_A"


def test_pwm_is_still_averaged_after_a_trip_while_the_cells_recover():
    step = lasting(2, current_A=60, pwm={"frequency_Hz": 19_531, "duty": 0.9})
    given = scenario(step, pack={"cell": "lg-m50", "parallel": 4}, protection={"sense_filter_s": 0.001})
    sim = twin.Simulation(given)
    assert [cause for _, cause, _ in happened(sim.run())] == ["overcurrent_1"]
    assert steps_taken(sim) < 2000  # there are 78,000 edges
