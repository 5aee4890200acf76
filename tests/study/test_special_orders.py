"""Sizing among the factory options."""

import tomllib

import pytest

import twin
from tests.study.packs import counts, load, pack, within

NO_CUT = {"never": ["overcurrent", "charge_overcurrent"]}
# 12 A of regeneration needs under 1.2 mΩ at −20 mV, and then over-current 1 lets 60 A pass.
BRAKE = pack(load(20), load(-12), name="Ride", expect=NO_CUT)
STALL = pack(load(60), name="Stall", expect=within(2, "overcurrent"))


@pytest.mark.slow
def test_a_conflict_points_to_the_options_and_one_of_them_solves_it(command, saved, tmp_path):
    paths = saved(BRAKE, "ride.toml"), saved(STALL, "stall.toml")
    status, printed = command("size", *paths)
    assert status == 1 and "--special-orders" in printed

    status, printed = command("size", *paths, "--special-orders", "--out", "out")
    chosen = tomllib.loads((tmp_path / "out/sized-board.toml").read_text())["protection"]
    assert status == 0 and "charge over-current" in printed
    ohm, levels_V = chosen["sense_ohm"], {"overcurrent_1_V": 0.1} | chosen["special_order"]
    charge_A, level_A = (-levels_V["charge_overcurrent_V"] - 0.005) / ohm, levels_V["overcurrent_1_V"] / ohm
    own = min(charge_A / 1.01 / 12, 0.9 * level_A / 1.01 / 20, 60 * 0.99 / (1.1 * level_A)) - 1
    assert 0.5 <= twin.load("out").summary["margin"] <= own
    assert twin.corners([BRAKE, STALL], changes={"protection": chosen}).summary["expect"]["met"]


def test_a_stock_part_that_does_as_well_is_taken():
    scenarios = [pack(load(10), expect=NO_CUT), STALL]
    assert "special_order" not in twin.size(scenarios, special_orders=True).summary["protection"]


def test_another_chemistry_gets_its_own_overvoltage_level():
    study = twin.size(pack(load(10), cell="a123-lfp", expect=NO_CUT), special_orders=True)
    assert 3.6 <= study.summary["protection"]["special_order"]["overvoltage_V"] <= 3.8
    assert ("special_order", "") in counts(study)


def test_a_part_that_is_kept_cannot_be_ordered():
    with pytest.raises(twin.InputError, match="another part"):
        twin.size(STALL, keep="part", special_orders=True)


@pytest.mark.slow
def test_groups_free_every_option():
    """They make a grid of hundreds of millions of boards."""
    ride = BRAKE.changed({"expect.never": ["discharge_off", "charge_off"]})
    stall = STALL.changed({"expect.within_s": {"discharge_off": 2}})
    summary = twin.size([ride, stall], special_orders=True).summary
    assert summary["margin"] >= 0.5 and summary["protection"]["special_order"]["charge_overcurrent_V"] < -0.02
