"""twin.Simulation: stepped from outside, and joined by the user's own processes."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin
from tests.packs import ISOTHERMAL, charger, happened, lasting, profile, scenario

SCRIPTS = Path(__file__).parents[1] / "examples" / "scripts"
STEPS = [
    lasting(3.3, current_A=12),
    lasting(2, current_A=60),
    lasting(0.7),
    lasting(4, power_W=700),
    lasting(0.5, resistance_ohm=0.05),
    lasting(2.5, charger=charger(12)),
]


def assert_alike(stepped, whole):
    exact = ["event", "cause", "cell", "charge_fet", "discharge_fet"]
    pd.testing.assert_frame_equal(stepped.events[exact], whole.events[exact])
    assert stepped.events.time_s.tolist() == pytest.approx(whole.events.time_s.tolist(), rel=1e-4)
    a, b = (
        r.trace[r.trace.time_s % 1 == 0].drop_duplicates("time_s").filter(regex=r"cell\d+_V")
        for r in (stepped, whole)
    )
    assert np.abs(a.to_numpy() - b.to_numpy()).max() < 1e-3


def test_connecting_and_advancing_in_pieces_gives_the_run():
    sim = twin.Simulation(scenario())
    for step in STEPS:
        for _ in range(round(step["duration_s"] / 0.1)):
            sim.connect(**{key: value for key, value in step.items() if key != "duration_s"})
            sim.advance(0.1)
    whole = twin.run(scenario(*STEPS))
    assert len(happened(whole, "trip")) == 3
    assert_alike(sim.result(), whole)


@pytest.mark.parametrize("name", ["drill-stall", "inrush-precharge", "regen-common-port"])
def test_advancing_in_pieces_plays_the_scenarios_steps(name):
    whole, sim = twin.run(name), twin.Simulation(name)
    while (left_s := whole.summary["duration_s"] - sim.state.time_s) > 1e-10:
        sim.advance(min(0.1, left_s))
    assert sim.result().summary["status"] == "finished"
    assert_alike(sim.result(), whole)


def test_the_state_is_the_packs():
    sim = twin.Simulation(scenario(thermal=ISOTHERMAL))
    before = sim.state
    sim.connect(current_A=5)
    assert (before.current_A, sim.state.current_A) == (0, 5)
    state = sim.advance(36)
    assert state.time_s == 36
    assert (before.soc - state.soc) * sim.result().summary["capacity_Ah"] == pytest.approx(0.05, rel=1e-4)
    assert state.cell_V.sum() == pytest.approx(state.voltage_V)
    assert (state.cell_degC.tolist(), state.cell_soc.shape) == (pytest.approx([25] * 13), (13,))
    assert before.cell_V[0] > state.cell_V[0]
    sim.connect(current_A=101)
    assert sim.advance(0.12 - 1e-6).tripped == ()
    state = sim.advance(1e-6)
    assert (state.tripped, state.discharge_fet, state.charge_fet) == (("overcurrent_2",), False, True)


def test_taking_a_result_changes_nothing():
    sim = twin.Simulation(scenario(*STEPS, expect={"never": ["overvoltage"]}))
    before = sim.result().summary
    assert (before["duration_s"], before["hottest_cell"]["ntc_degC"]) == (0, pytest.approx(25))
    sim.advance(3.3)
    half = sim.result()
    assert (half.summary["status"], half.summary["expect"]["met"]) == ("unfinished", False)
    pd.testing.assert_frame_equal(sim.run().trace, twin.run(scenario(*STEPS)).trace)
    assert half.trace.time_s.iloc[-1] == 3.3


def test_the_pack_rests_after_the_last_step_and_a_connection_takes_over():
    sim = twin.Simulation(scenario(lasting(1, current_A=3), lasting(1, current_A=4)))
    sim.advance(0.5)
    sim.connect(current_A=7)
    assert sim.advance(5).current_A == 7
    assert [step["end_s"] for step in sim.run().summary["steps"]] == [0.5, 5.5, 6.5]
    assert sim.advance(1).current_A == 0


def test_a_connection_may_precharge_play_a_profile_and_stop_charging(tmp_path):
    sim = twin.Simulation(scenario(pack={"soc": 0.97}))
    sim.connect(current_A=2, capacitance_uF=4700, precharge={"resistance_ohm": 20, "duration_s": 1})
    assert sim.advance(1.5).current_A == pytest.approx(2, rel=1e-3)
    sim.connect(**profile(tmp_path, [(0, 1), (1, 2), (2, 2)]))
    assert [sim.advance(step_s).current_A for step_s in (0.5, 1, 1)] == [1, 2, 1]
    sim.connect(charger=charger(cutoff_A=1))
    assert sim.advance(3600).current_A == 0
    assert sim.result().summary["steps"][-1]["ended_by"] == "cutoff"
    assert not happened(sim.result())


def waiting(sim, seen, signal, **level):
    value = yield sim.when(signal, **level)
    seen.append((sim.state.time_s, value))


def test_a_watcher_fires_at_its_crossing_across_steps_and_trips():
    steps = [
        lasting(2, current_A=60),
        lasting(1.37),
        lasting(10, current_A=-3),
        {"current_A": 7, "until": {"soc": 0.5}},
    ]
    sim = twin.Simulation(scenario(*steps, thermal=ISOTHERMAL))
    seen = []
    for level in (0.55, 0.58, 0.4):
        sim.env.process(waiting(sim, seen, "soc", below=level))
    result = sim.run()
    assert happened(result, "trip") == [("trip", "overcurrent_1", 1)]
    capacity_As = result.summary["capacity_Ah"] * 3600
    # 60 A for 1 s, and 3 A back for 10 s. The IC itself draws 28 µA.
    expected = [(13.37 + ((0.6 - soc) * capacity_As - 60 + 30) / 7, soc) for soc in (0.58, 0.55)]
    assert seen == [pytest.approx(pair, rel=2e-5) for pair in expected]


def test_a_watcher_on_one_of_the_ics_pins_leaves_the_ic_alone():
    given = scenario({"current_A": 5}, pack={"soc": 0.2})
    sim, seen = twin.Simulation(given), []
    sim.env.process(waiting(sim, seen, "cell_min_V", below=3.1))
    sim.env.process(waiting(sim, seen, "current_A", above=4))
    (trip,), (alone,) = happened(sim.run(), "trip"), happened(twin.run(given), "trip")
    assert trip[2] == pytest.approx(alone[2], rel=1e-4)
    assert [value for _, value in seen] == [5, pytest.approx(3.1, abs=1e-6)]


def test_the_ic_and_each_process_hold_a_fet_off_on_their_own():
    sim = twin.Simulation(scenario(lasting(1.5, current_A=60), lasting(1), lasting(9, current_A=1)))

    def holder(label, start_s, end_s):
        yield sim.wait(start_s)
        sim.hold_off("discharge", label)
        yield sim.wait(end_s - start_s)
        sim.allow("discharge")

    for hold in (("brief", 1.1, 1.2), ("first", 1.3, 4), ("second", 3, 6)):
        sim.env.process(holder(*hold))
    events = sim.run().events.query("event != 'step'")
    assert list(zip(events.event, events.cause, events.discharge_fet, strict=True)) == [
        ("trip", "overcurrent_1", 0),
        ("hold_off", "brief", 0),
        ("allow", "brief", 0),
        ("hold_off", "first", 0),
        ("release", "overcurrent_1", 0),
        ("hold_off", "second", 0),
        ("allow", "first", 0),
        ("allow", "second", 1),
    ]
    assert sim.result().summary["discharged_Ah"] * 3600 == pytest.approx(60 + 5.5)


@pytest.mark.parametrize(
    ("fet", "keys"), [("discharge", {"current_A": 1}), ("charge", {"charger": charger(1, 5)})]
)
def test_a_hold_does_not_trip_an_ic_that_senses_across_its_fets(fet, keys):
    pack = {"cell": "a123-lfp", "series": 1, "soc": 0.5}
    sim = twin.Simulation(twin.Scenario(pack=pack, protection={"part": "HT11FGAB", "fet_ohm": 0.02}))
    sim.connect(**keys)
    sim.hold_off(fet, "test")
    assert sim.advance(1).current_A == 0
    sim.allow(fet)
    assert abs(sim.advance(1).current_A) == pytest.approx(1)
    assert not happened(sim.result())


def test_a_process_may_change_the_load_for_the_rest_of_a_step():
    sim = twin.Simulation(scenario(lasting(10, current_A=20), lasting(2, current_A=1)))

    def derate():
        yield sim.wait(4)
        sim.connect(current_A=5)

    sim.env.process(derate())
    summary = sim.run().summary
    assert (summary["duration_s"], summary["discharged_Ah"] * 3600) == (12, pytest.approx(80 + 30 + 2))


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda sim: sim.advance(-1), "0 to"),
        (lambda sim: sim.advance(float("nan")), "Give a number"),
        (lambda sim: sim.advance("1"), "Give a number"),
        (lambda sim: sim.wait(float("inf")), "0 to"),
        (lambda sim: sim.when("cell_min", below=3), "Did you mean 'cell_min_V'"),
        (lambda sim: sim.when("soc"), "below or above"),
        (lambda sim: sim.when("soc", below=0.8, above=0.2), "Swap"),
        (lambda sim: sim.hold_off("load", "x"), "charge, discharge"),
        (lambda sim: sim.connect(current=3), "Did you mean 'current_A'"),
        (lambda sim: sim.connect(current_A=3, duration_s=1), "until the next"),
        (lambda sim: sim.run(), "no step"),
    ],
)
def test_misuse_is_refused_and_the_simulation_goes_on(misuse, words):
    sim = twin.Simulation(scenario())
    sim.connect(current_A=2)
    sim.advance(1)
    with pytest.raises(twin.InputError, match=words):
        misuse(sim)
    assert (sim.advance(1).current_A, sim.result().summary["duration_s"]) == (2, 2)


@pytest.mark.parametrize(
    ("then", "error", "words"),
    [
        (lambda sim: 1 / 0, ZeroDivisionError, "division"),
        (lambda sim: sim.advance(1), RuntimeError, "sim.wait"),
        (lambda sim: sim.env.timeout(0.5), TypeError, "sim.wait"),
    ],
)
def test_a_process_that_raises_stops_the_simulation_and_keeps_its_result(then, error, words, tmp_path):
    sim = twin.Simulation(scenario(lasting(10, current_A=9)))

    def broken():
        yield sim.wait(4)
        yield then(sim)

    sim.env.process(broken())
    with pytest.raises(error, match=words):
        sim.run()
    with pytest.raises(RuntimeError, match="stopped at 4 s"):
        sim.advance(1)
    summary = sim.result().summary
    assert (summary["status"], summary["discharged_Ah"]) == ("stopped", pytest.approx(0.01))


def test_a_models_limit_shows_in_the_state():
    sim = twin.Simulation(scenario(pack={"model": "SPMe", "soc": 1.0}))
    sim.connect(current_A=15)
    state = sim.advance(600)
    assert state.time_s < 600 and "electrolyte" in state.stopped
    with pytest.raises(RuntimeError, match="electrolyte"):
        sim.advance(1)
    assert sim.result().events.event.tolist() == ["step", "limit"]


def test_the_derating_controller_stays_under_its_limit():
    result = runpy.run_path(SCRIPTS / "derate.py")["result"]
    assert 55 < result.trace.ntc_degC.max() < 65.5
    assert "discharge_overtemp" not in result.events.cause.tolist()
    assert result.trace.current_A.iloc[-1] < 25


def test_the_fuel_gauge_cuts_off_before_the_ic(tmp_path):
    result = runpy.run_path(SCRIPTS / "fuel_gauge.py")["result"]
    assert [event for event, *_ in happened(result, "trip", "hold_off", "allow")] == ["hold_off", "allow"]
    assert "low battery" in str(result).splitlines()[1]
    result.save(tmp_path)
    pd.testing.assert_frame_equal(twin.load(tmp_path).events, result.events)


def test_a_bare_current_acts_like_one_with_other_keys():
    def played(**others):
        sim = twin.Simulation(scenario())
        for current_A in (3.0, -12.5, 0.0, 61.25, 2.0):
            sim.connect(current_A=current_A, **others)
            sim.advance(1.5)
        with pytest.raises(twin.InputError, match="current_A"):
            sim.connect(current_A=float("nan"), **others)
        return sim.result()

    bare, keyed = played(), played(wiring_ohm=0)
    pd.testing.assert_frame_equal(bare.trace, keyed.trace)
    assert bare.summary["steps"] == keyed.summary["steps"]
