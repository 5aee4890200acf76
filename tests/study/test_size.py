import itertools
import tomllib

import pytest

import twin
from tests.study.packs import BOARD, NEVER, counts, load, pack, tells, within

E24 = [1, 1.1, 1.2, 1.3, 1.5, 1.6, 1.8, 2, 2.2, 2.4, 2.7, 3]
E24 += [3.3, 3.6, 3.9, 4.3, 4.7, 5.1, 5.6, 6.2, 6.8, 7.5, 8.2, 9.1]


def margin_by_hand(sense_mohm, doct1_uF, use_A, pulse_s, stall_A, within_s):
    """A pulse that must pass and a stall that must trip on over-current 1, from the datasheet's limits."""
    early_A, late_A = 90 / (1.01 * sense_mohm), 110 / (0.99 * sense_mohm)
    early_s, late_s = 0.7 * 0.9 * doct1_uF / 0.1, 1.3 * 1.1 * doct1_uF / 0.1
    passes = min(max(early_A / use_A, early_s / pulse_s), 2 * early_A / use_A)
    return min(passes, stall_A / late_A, within_s / late_s, 2 * early_A / stall_A) - 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start_ohm", "use_A", "pulse_s", "stall_A", "within_s"),
    [(0.02, 40, 3, 64, 2), (0.0002, 60, 1.5, 55, 8), (0.003, 42, 3, 45.3, 10)],
    ids=["by level", "by delay", "by the capacitor's tolerance"],
)
def test_no_standard_values_give_more_margin(start_ohm, use_A, pulse_s, stall_A, within_s):
    board = BOARD | {"sense_ohm": start_ohm}
    scenarios = [
        pack(load(use_A, pulse_s), expect=NEVER, board=board),
        pack(load(stall_A, 20), expect=within(within_s)),
    ]
    summary = twin.size(scenarios).summary
    expectations, chosen = (use_A, pulse_s, stall_A, within_s), summary["protection"]
    capacitors_uF = [value * decade for value in E24[::2] for decade in (0.01, 0.1)]
    best = max(margin_by_hand(*values, *expectations) for values in itertools.product(E24, capacitors_uF))
    own = margin_by_hand(1e3 * chosen["sense_ohm"], chosen["capacitors_uF"]["DOCT1"], *expectations)
    assert 0 < summary["margin"] <= own
    assert best < summary["margin"] + 0.05  # the next step
    assert summary["expect"]["met"]
    # The scenario ends with its pulse, so a board that passes on its delay alone gets a warning.
    assert any(notice["code"] == "delay_still_running" for notice in summary["notices"]) == (
        use_A > stall_A / 1.25
    )


@pytest.mark.slow
def test_the_ride_and_a_stall_pass_their_samples(data):
    never = {"never": ["overcurrent_1", "overcurrent_2", "short_circuit", "charge_overcurrent"]}
    ride = pack({"profile": str(data / "logs/vesc/ride.csv")}, expect=never)
    stall = pack({"resistance_ohm": 0.6, "duration_s": 5}, expect=within(2))
    chosen = twin.size([ride, stall]).summary["protection"]
    samples = twin.montecarlo([ride, stall], samples=15, changes={"protection": chosen}, workers=1)
    assert samples.summary["expect"]["runs_met"] == 30


def test_a_one_sided_expectation_stops_at_twice_what_it_needs():
    """The early level is 90 mV over the resistor, and 1.1 mΩ is the largest that puts it above 80 A."""
    study = twin.size(pack(load(40), expect=NEVER))
    assert study.summary["protection"]["sense_ohm"] == 0.0011
    assert study.summary["protection"]["capacitors_uF"] == {"DOCT1": 0.1, "DOCT2": 0.1}
    assert ("no_trip_expected", "") in counts(study)


def test_a_margin_that_is_already_ample_does_not_move_a_value_far():
    """A tenfold DOCT2 would outlast the pulse, and so double over-current 2's margin, to no one's gain."""
    chosen = twin.size([pack(load(42, 0.3), expect=NEVER), pack(load(43), expect=within(2))]).summary
    assert chosen["margin"] == 0.25
    assert chosen["protection"]["capacitors_uF"]["DOCT2"] == 0.1


def test_a_short_circuit_is_no_way_to_avoid_overcurrent_1():
    study = twin.size(pack(load(40), expect=NEVER, board=BOARD | {"sense_ohm": 0.02}), keep=["DOCT1"])
    assert study.table["first_trip"].isna().all()


def test_an_impossible_pair_is_named_among_other_expectations(command, saved, tmp_path):
    """The level must be over 40 A early and under 45 A late, but late is 1.25 times early."""
    paths = [
        saved(pack(load(40), name="Hill", expect={"never": ["undervoltage", "overcurrent_1"]}), "hill.toml"),
        saved(pack(load(250), name="Short", expect=within(0.001, "short_circuit")), "short.toml"),
        saved(pack(load(45), name="Stall", expect=within(2)), "stall.toml"),
    ]
    status, printed = command("size", *paths, "--out", "out")
    assert status == 1
    conflict = twin.load("out").summary["conflict"]
    assert [item["scenario"] for item in conflict] == ["Hill", "Stall"]
    assert tells(printed, "Hill", "overcurrent_1", "Stall", "overcurrent_1", "2 s")
    assert tomllib.loads((tmp_path / "out/sized-board.toml").read_text()) == {}


def test_an_expectation_that_a_faster_cause_pre_empts_is_explained():
    conflict = twin.size([pack(load(current_A), expect=within(2)) for current_A in (30, 90)]).summary[
        "conflict"
    ]
    assert [item["scenario"] for item in conflict] == ["Pack (1)", "Pack (2)"]
    assert "overcurrent_2" in conflict[1]["why"]


@pytest.mark.parametrize(
    ("scenario", "why"),
    [
        (pack(load(250), expect=within(300e-6, "short_circuit")), "500 µs"),
        (
            pack(load(-9), series=3, board={"part": "DH03AE"}, expect=within(1, "charge_overcurrent")),
            "no such protection",
        ),
    ],
)
def test_an_expectation_that_no_board_meets_is_named_alone(scenario, why):
    (conflict,) = twin.size(scenario).summary["conflict"]
    assert why in conflict["why"]


def test_it_changes_the_part_if_it_must_and_only_to_one_for_the_cell():
    """8 A of regeneration needs a −100 mV part. Of those, HTL6035AAF is for LFP."""
    five = {"series": 5, "board": {"part": "HTL6035AAC", "sense_ohm": 0.002}}
    use = pack(load(10), load(-8), expect={"never": ["overcurrent_1", "charge_overcurrent"]}, **five)
    scenarios = [use, pack(load(25), expect=within(2), **five)]
    assert twin.size(scenarios).summary["protection"]["part"] == "HTL6035AAA"
    assert len(twin.size(scenarios, keep="part").summary["conflict"]) == 2


def test_r_vth_is_chosen_but_margin_never_costs_a_new_trip():
    """The datasheet's 23 kΩ moves the cold limit to −3 °C, and the charger's hot limit from 51 to 46 °C."""
    charge = {"charger": {"current_A": 1, "voltage_V": 54.6}, "duration_s": 20}
    cold = pack(
        charge, expect={"never": ["charge_undertemp"]}, thermal={"ambient_degC": 3, "isothermal": True}
    )
    warm = pack(charge, expect={"never": ["overvoltage"]}, thermal={"ambient_degC": 38, "isothermal": True})
    study = twin.size([cold, warm])
    assert study.summary["protection"]["rvth_ohm"] == 24_000
    assert study.table["first_trip"].isna().all()
    assert twin.size(cold).summary["protection"]["rvth_ohm"] > 24_000


@pytest.mark.parametrize(
    ("scenarios", "keep", "named"),
    [
        ([pack(load(1))], [], "expect"),
        ([pack(load(1), expect=NEVER)], ["COVT"], "keep"),
        (
            [pack(load(1), expect=NEVER), pack(load(1), expect=NEVER, series=3, board={"part": "DH03AE"})],
            [],
            "pack.series",
        ),
    ],
)
def test_bad_input_is_refused(scenarios, keep, named):
    with pytest.raises(twin.InputError) as refusal:
        twin.size(scenarios, keep=keep)
    assert refusal.value.key == named


def test_a_margin_that_another_level_limits_is_told_as_that():
    """100 A is 22 % over the late over-current 1, and the early over-current 2 is 16 % over 100 A."""
    board = {"part": "HTL6035AAA", "sense_ohm": 0.00068}
    overload = pack(
        load(100, 2), series=5, cell="molicel-p45b", board=board, expect={"trips": ["overcurrent_1"]}
    )
    (margin,) = twin.size(overload, keep=["part", "sense_ohm", "capacitors_uF"]).summary["margins"]
    assert tells(margin["meaning"], "15 %", "overcurrent_2", "20 %", "overcurrent_1")
    assert (margin["margin"], margin["limited_by"]) == (0.15, "overcurrent_2")
