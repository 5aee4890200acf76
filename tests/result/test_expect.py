"""Groups in [expect]. Over-current 1 is 50 A for 1 s, over-current 2 is 100 A for 0.12 s."""

import math

import pytest

import twin
from tests.packs import ISOTHERMAL, charger, lasting, run, scenario
from twin.events import Event
from twin.result.expect import cut_offs

STIFF = {"parallel": 12}
GROUPS = ["overcurrent", "discharge_off", "charge_off"]


def judged(*steps, **tables):
    summary = run(*steps, **{"pack": STIFF, "expect": {"trips": GROUPS}} | tables).summary
    return {name: cut and cut["cause"] for name, cut in summary["cut_offs"].items()}, summary["expect"]


@pytest.mark.parametrize(
    ("current_A", "cause", "delay_s"),
    [(61.3, "overcurrent_1", 1), (133, "overcurrent_2", 0.12), (270, "short_circuit", 250e-6)],
)
def test_any_level_is_an_overcurrent(current_A, cause, delay_s):
    causes, expect = judged(lasting(0.37), lasting(2, current_A=current_A))
    assert causes == {"overcurrent": cause, "discharge_off": cause, "charge_off": None}
    assert expect["reaction_s"] == pytest.approx(dict.fromkeys([cause, *GROUPS[:2]], delay_s))
    assert expect["misses"] == ["charge_off should have tripped, and did not."]


def test_a_cold_charge_trip_leaves_discharge_alone():
    cold = ISOTHERMAL | {"ambient_degC": -5}
    causes, expect = judged(lasting(5, charger=charger()), thermal=cold, expect={"never": GROUPS})
    assert expect["misses"] == ["charge_off should never trip, and did at 4 s (charge_undertemp)."]
    assert causes["discharge_off"] is None


def test_a_fuse_cuts_both_ways_and_is_no_overcurrent():
    causes, expect = judged(
        lasting(0.5), lasting(5, current_A=40), fuse={"rating_A": 20, "melting_A2s": 2000}
    )
    assert causes == {"overcurrent": None, "discharge_off": "fuse", "charge_off": "fuse"}
    assert expect["reaction_s"]["discharge_off"] == pytest.approx(-5 * math.log(0.75), rel=1e-5)


def test_the_trip_of_a_fet_that_is_stuck_on_cuts_nothing():
    causes, _ = judged(lasting(2, current_A=61), fault=[{"kind": "fet_stuck_on", "fet": "discharge"}])
    assert (causes["overcurrent"], causes["discharge_off"]) == ("overcurrent_1", None)


def test_a_fet_that_dies_of_its_turn_off_cuts_nothing():
    trip = Event(10**9, "trip", "short_circuit", None, None, None, True, False)
    failure = Event(10**9 + 40_000, "fet_failed", "avalanche", None, None, None, True, True)
    assert cut_offs([trip, failure])["discharge_off"] is None


def test_a_pack_that_starts_locked_is_off_but_has_not_reacted():
    expect = {"never": ["discharge_off"]}
    assert not judged(lasting(1), protection={"start": "asleep"}, expect=expect)[1]["met"]
    expect = {"within_s": {"discharge_off": 1}}
    assert not judged(lasting(1), protection={"start": "asleep"}, expect=expect)[1]["met"]


@pytest.mark.parametrize(
    "expect",
    [
        {"never": ["overcurrent"], "trips": ["short_circuit"]},
        {"never": ["overcurrent_1", "overcurrent_2", "short_circuit"], "within_s": {"overcurrent": 1}},
    ],
)
def test_a_group_that_contradicts_its_causes_is_refused(expect):
    with pytest.raises(twin.InputError, match="also expected"):
        scenario(lasting(1), expect=expect)
