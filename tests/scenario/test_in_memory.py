"""A profile given in Python stays with its scenario, as it was when given."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import twin
from tests.packs import scenario
from twin.scenario.in_memory import InMemory
from twin.study.inputs import Inputs


def ride(current_A=18.0):
    return pd.DataFrame({"time_s": [0, 2.0], "current_A": [current_A, 0]})


def moved_As(result):
    return pytest.approx(result.summary["discharged_Ah"] * 3600, rel=1e-6)


@pytest.mark.parametrize(
    "data", [ride(), ride().to_numpy(), ride().to_dict("list"), ride().set_index("time_s").current_A]
)
def test_a_step_and_a_change_take_data(data):
    assert moved_As(twin.run(scenario({"profile": data}))) == 36
    assert moved_As(twin.run(scenario({"profile": "saw"}), {"step.1.profile": data})) == 36


def test_later_edits_of_the_data_do_not_reach_the_scenario():
    array, frame = ride().to_numpy(copy=True), ride()
    made = scenario({"profile": array}, {"profile": frame})
    array[0, 1] = frame.loc[0, "current_A"] = 1
    assert moved_As(twin.run(made)) == 72


def test_it_survives_every_kind_of_copy():
    made = scenario({"profile": ride()})
    copies = [
        made.changed({"name": "Scenario"}),
        twin.Scenario(**made.model_dump(exclude_unset=True)),
        pickle.loads(pickle.dumps(made)),
        copy.deepcopy(made),
    ]
    for other in copies:
        assert other.step[0].profile.value.equals(ride())
        assert other.step == made.step


def test_a_study_is_told_apart_by_content():
    def fingerprint(held):
        return Inputs().fingerprint(scenario({"profile": held}))

    assert fingerprint(ride()) == fingerprint(ride()) != fingerprint(ride(np.nextafter(18, 19)))
    assert fingerprint(ride()) != fingerprint(ride().rename(columns={"current_A": "current_mA"}))
    one, other = InMemory.of({"f": lambda: 1}, "name"), InMemory.of({"f": lambda: 2}, "name")
    assert one != other
    assert fingerprint(one) != fingerprint(other)


def test_the_result_saves_and_loads_and_says_what_it_lacks(tmp_path):
    twin.run(scenario({"profile": ride()})).save(tmp_path / "out")
    loaded = twin.load(tmp_path / "out")
    assert moved_As(loaded) == 36
    with pytest.raises(twin.InputError, match="Give the data again"):
        twin.run(scenario({"profile": loaded.summary["scenario"]["step"][0]["profile"]}))


def test_a_sweep_over_data_reaches_its_workers(tmp_path):
    rides = [ride(9.0), ride(18.0).to_numpy(), ride(27.0)]
    study = twin.sweep(scenario({"profile": "saw"}), {"step.1.profile": rides}, workers=2, out=tmp_path)
    assert (study.table.discharged_Ah * 3600).tolist() == pytest.approx([18, 36, 54], rel=1e-6)


def test_a_replay_takes_a_frame():
    log = ride(60.0).assign(**{f"cell{n}_V": 3.7 for n in range(1, 14)})
    result = twin.replay(log, {"protection": {"part": "HTL60413AAA", "sense_ohm": 0.002}})
    assert result.events.cause.iloc[0] == "overcurrent_1"


def test_bad_data_names_its_step():
    with pytest.raises(twin.InputError, match=r"step.2.profile: .*one length"):
        scenario({"profile": ride()}, {"profile": {"time_s": [0, 1], "current_A": [1]}})
