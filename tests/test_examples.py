import pytest

import twin
from tests.packs import happened, noticed
from twin import library

# These show a pack that is not protected.
HAZARDS = {"stuck-charge-fet": "cell_damaged", "slow-gate": "fet_failed"}


@pytest.mark.parametrize("name", library.shipped("examples"))
def test_each_example_says_what_it_teaches_and_meets_its_expectations(name):
    summary = twin.run(name).summary
    assert summary["scenario"]["description"]
    assert summary["expect"]["met"] == (name not in HAZARDS)
    assert next((harm["event"] for harm in summary["damage"]), None) == HAZARDS.get(name)


def test_the_hard_short_is_within_every_rating_and_a_fast_gate_saves_the_slow_one():
    for result in (twin.run("hard-short"), twin.run("slow-gate", {"protection.gate_ohm": 100})):
        assert min(stress["margin"] for stress in result.summary["stresses"].values()) > 0
        assert result.summary["expect"]["met"]


def test_only_the_common_port_keeps_regeneration_out():
    common, split = twin.run("regen-common-port"), twin.run("regen-split-port")
    assert common.summary["refused_Wh"] > 0 == split.summary["refused_Wh"]
    assert split.summary["charged_Ah"] == pytest.approx(8 * 60 / 3600)
    assert noticed(split, "regeneration_past_off_fet")


def test_the_hill_strands_charge_only_in_the_cold():
    assert twin.run("cold-hill").summary["stranded_soc"] > 0.15
    assert happened(twin.run("cold-hill", {"thermal.ambient_degC": 25})) == []


def test_the_pack_wakes_after_its_ninety_days():
    (_, _, asleep_s), (event, cause, awake_s) = happened(twin.run("shelf"))[1:3]
    assert (event, cause) == ("release", "power_down")
    assert awake_s - asleep_s == pytest.approx(90 * 86400, abs=7)


def test_the_plot_says_where_its_current_is_not_what_the_ic_sees():
    figure = twin.run("chopped-drill-filter").plot()
    legends = [text.get_text() for axes in figure.axes if axes.legend_ for text in axes.legend_.texts]
    assert "PWM as its mean; spikes are single pulses. Before the 1 ms filter" in legends
