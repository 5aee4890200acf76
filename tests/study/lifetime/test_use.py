"""What the ageing law sees of a period, against closed forms and against a fine trace."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin
from tests.study.lifetime.lives import CHARGE, DAY_S, RIDE, SHELF, cell, pack
from twin.cell.ageing_stress import UseHistory, stresses
from twin.start.preparation import set_up
from twin.study.lifetime.routine import Routine

WRONG = Path(__file__).parents[2] / "cases" / "wrong"
HOUR = {"life": {"period_s": 3600}}


def days_of(scenario):
    """The stress of each day of the first period, and the capacity of a position."""
    routine = Routine(scenario, set_up(scenario))
    first = routine.first()
    return stresses(routine.play(first).use, np.ones(5)), routine.capacities_Ah(first)[0]


def profile(time_s, current_A, **keys):
    log = pd.DataFrame({"time_s": time_s, "current_A": current_A})
    return {"profile": log, "discharge": "positive", **keys}


@pytest.mark.slow
def test_short_cycles_all_count():
    table = twin.life(WRONG / "life-short-cycles.toml", 2).table
    left = table["capacity_Ah"] / table["capacity_Ah"][0]
    assert table["full_cycles"].iloc[-1] == pytest.approx(730 * 12 / table["capacity_Ah"][0], rel=0.002)
    assert left.iloc[-1] == pytest.approx(0.75, abs=0.005)


@pytest.mark.parametrize(
    ("step", "out_A", "in_A", "out_s", "in_s"),
    [
        (profile([0, 1, 2], [6, -6, 0], repeat=600), 6, 6, 600, 600),
        (profile([0, 0.1, 0.3, 0.4], [8, -4, 0, 0], repeat=3000), 8, 4, 300, 600),
        # Under 0.1 A it rests.
        (profile([0, 1, 3, 4], [0, 6, -6, 0], repeat=300, interpolate="linear"), 3.05, 3.05, 590, 590),
        (
            {"current_A": 10, "pwm": {"frequency_Hz": 500, "duty": 0.2}, "duration_s": 100}
            | {"charger": {"current_A": 2, "voltage_V": 21}},
            8,
            2,
            20,
            80,
        ),
    ],
    ids=["square", "dense", "ramps", "pwm beside a charger"],
)
def test_a_fast_wave_counts_by_its_own_charge_and_current(step, out_A, in_A, out_s, in_s):
    (day,), capacity_Ah = days_of(pack(step, pack={"soc": 0.5, "parallel": 2}, **HOUR))
    found = [day.cycles, day.discharge_C, day.charge_C, day.busy.mean(axis=0)]
    moved_Ah = (out_A * out_s + in_A * in_s) / 3600
    true = [*(np.array([moved_Ah / 2, out_A, in_A]) / capacity_Ah), (out_s + in_s) / 3600]
    assert [own[2] for own in found] == pytest.approx(true, rel=0.01)


def test_the_depth_of_short_cycles_and_their_mean_soc_are_exact():
    step = profile([0, 1.2, 2.4], [5, -5, 0], repeat=1500)
    (day,), capacity_Ah = days_of(pack(step, pack={"soc": 0.5}, **HOUR))
    depth = 5 * 1.2 / 3600 / capacity_Ah
    assert day.depth == pytest.approx(depth, abs=4e-5)  # self-discharge takes that much
    assert 0.5 - day.soc.mean() == pytest.approx(depth / 2, abs=4e-5)


def test_a_leak_cycles_its_own_position_alone():
    leak = {"kind": "cell_leak", "position": 2, "resistance_ohm": 10, "at_s": 100, "duration_s": 360}
    (day,), capacity_Ah = days_of(pack({"rest": True, "duration_s": 600}, fault=[leak], **HOUR))
    assert 2 * day.cycles * capacity_Ah == pytest.approx([0, 0.0415, 0, 0, 0], abs=5e-4)


def test_each_day_of_a_long_period_keeps_its_own_use(tmp_path):
    """It is long enough for the rows to be merged twice."""
    rest = SHELF | {"duration_s": 49.5 * DAY_S}
    given = pack(rest, RIDE, CHARGE, cell=cell(tmp_path, self_discharge=0), life={"period_s": 70 * DAY_S})
    days, capacity_Ah = days_of(given)
    true = 2 / capacity_Ah * (np.arange(70) == 49)
    assert [day.cycles[0] for day in days] == pytest.approx(true, abs=0.005)
    assert [day.depth[0] for day in days] == pytest.approx(true, abs=0.005)


def test_a_warm_ride_is_as_in_a_fine_trace():
    current_A = np.random.default_rng(0).uniform(-3, 12, 900).clip(None, 10)
    given = pack(profile(np.arange(900), current_A), CHARGE | {"ambient_degC": 35}, pack={"soc": 0.8})
    simulation = twin.Simulation(given, {"output.interval_s": 1})
    simulation.advance(DAY_S)
    trace = simulation.result().trace
    columns = (trace.filter(regex=rf"cell\d_{name}").to_numpy() for name in ("degC", "soc"))
    (true,), ((day,), _) = (
        stresses(UseHistory(trace["time_s"].to_numpy(), *columns), np.ones(5)),
        days_of(given),
    )
    assert day.temperature_degC == pytest.approx(true.temperature_degC, abs=0.05)
    for name in ("cycles", "soc", "depth", "discharge_C", "charge_C", "mean_C"):
        assert getattr(day, name) == pytest.approx(getattr(true, name), rel=0.003), name
