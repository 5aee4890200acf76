"""twin fit-ageing, on tables from closed forms and on measured cells."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import twin
from twin import InputError
from twin.cell.ageing import load_law
from twin.cell.ageing_stress import UseHistory
from twin.cell.definition import load_cell
from twin.cli.commands import app

TABLE = """cycle,capacity_Ah,resistance_mohm
0,3.00,30.0
100,2.85,33.0
200,2.76,36.5
300,2.68,
400,2.61,44.0
500,2.55,48.0
"""
CYCLED = {"base": "panasonic-18650pf", "temperature_degC": 25}


def cycled(file, cycles, degC=25.0, discharge_C=1.0, charge_C=0.5, depth=1.0):
    """Capacity and resistance after each number of cycles, at steady currents and without rest."""
    law = load_law(load_cell(str(file), Path()))
    wear, found = law.new(1), []
    for repeats in np.diff(cycles, prepend=0):
        left = law.capacity(wear)[0]
        time_s = 3600 * depth * left * np.cumsum([0, 1 / discharge_C, 1 / charge_C])
        period = UseHistory(time_s, np.full((3, 1), degC), 0.5 + depth / 2 * np.c_[[1, -1, 1]])
        wear = law.advance(wear, law.rates(period, wear), repeats)
        found.append([law.capacity(wear)[0], law.resistance(wear)[0]])
    return np.transpose(found)


def told(result, code):
    (notice,) = (notice for notice in result.notices if notice.code == code)
    return notice


def stored(file, days, degC, soc):
    law = load_law(load_cell(str(file), Path()))
    day = UseHistory(np.array([0, 86400.0]), np.full((2, 1), degC), np.full((2, 1), soc))
    wear = law.advance(law.new(1), law.rates(day, law.new(1)), days)
    return law.capacity(wear)[0], law.resistance(wear)[0]


def fitted(folder, text, **options):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return twin.fit_ageing(folder / "table.csv", folder / "cell.toml", **(CYCLED | options))


def misses_on_30q(file, rows):
    """The largest of capacity and of resistance, up to 500 cycles, against the cell's first reading."""
    rows = rows[rows["cycle"] <= 500]
    capacity, resistance = cycled(file, rows["cycle"], degC=21, charge_C=1)
    # A discharge that was cut short, or began from a part charge, is no measure of capacity.
    whole = rows["discharge_Ah"] > 0.95 * rows["discharge_Ah"].rolling(9, center=True, min_periods=1).median()
    assert whole.mean() > 0.95
    return (
        abs(capacity / capacity[0] - rows["discharge_Ah"] / rows["discharge_Ah"].iloc[0])[whole].max(),
        abs(resistance / resistance[0] / (rows["step_mohm"] / rows["step_mohm"].iloc[0]) - 1).max(),
    )


@pytest.mark.parametrize("third", ["30Q003", "30Q004", "30Q005"])
def test_two_30q_cells_predict_the_third(data, tmp_path, third):
    rows = pd.read_csv(data / "samsung-30q-ageing/ageing.csv")
    options = {"base": "samsung-30q", "like": "panasonic-18650pf", "charge_C": 1}
    result = twin.fit_ageing(rows[rows["cell"] != third], tmp_path / "cell.toml", **options)
    capacity, resistance = misses_on_30q(result.file, rows[rows["cell"] == third])
    print(f"{third}: {100 * capacity:.1f} points of capacity, {resistance:.2%} of resistance")
    assert capacity <= 0.05
    assert resistance <= 0.2


def test_the_shipped_30q_follows_its_cells(data):
    for _, rows in pd.read_csv(data / "samsung-30q-ageing/ageing.csv").groupby("cell"):
        assert (np.array(misses_on_30q("samsung-30q", rows)) <= (0.05, 0.2)).all()


@pytest.mark.parametrize("base", ["lg-m50", "a123-lfp", "samsung-30q"])
@pytest.mark.parametrize(("loss", "exponent"), [(0.21, 0.6), (0.035, 1.0)])
def test_the_cell_gives_back_its_table(tmp_path, base, loss, exponent):
    cycles = np.linspace(0, 830, 84)
    capacity, resistance = 1 - loss * (cycles / 830) ** exponent, 1 + 2 * loss * (cycles / 830) ** 1.3
    table = pd.DataFrame({"Cycle": cycles, "Capacity (mAh)": 4870 * capacity, "DCIR": 0.031 * resistance})
    condition = {"discharge_C": 1.7, "charge_C": 0.7, "depth": 0.8}
    result = twin.fit_ageing(table[::6], tmp_path / "cell.toml", base=base, temperature_degC=33, **condition)
    found = cycled(result.file, cycles, degC=33, **condition)
    assert found[0] == approx(capacity, abs=0.006)
    assert found[1] == approx(resistance, rel=0.02)


def test_storage_at_two_temperatures_predicts_a_third(tmp_path):
    def lost(days, degC):
        return 0.002 * np.exp(5500 * (1 / 298.15 - 1 / (degC + 273.15))) * days**0.6

    rows = [
        {
            "sample": degF,
            "Weeks": weeks,
            "Temp (°F)": degF,
            "SOC %": 80,
            "SOH %": 100 - 100 * lost(7 * weeks, degC),
        }
        for weeks in range(0, 50, 7)
        for degC, degF in ((25, 77), (50, 122))
    ]
    result = twin.fit_ageing(pd.DataFrame(rows), tmp_path / "cell.toml", base="panasonic-18650pf")
    assert stored(result.file, 700, 37, 0.8)[0] == approx(1 - lost(700, 37), abs=0.003)
    law = load_law(load_cell(str(result.file), Path()))
    assert (law.settings.tested.storage_degC, law.settings.tested.days) == ([25, 50], 343)
    assert (law.settings.resistance_is, law.cautions[0].code) == ("assumed", "law_not_measured")
    assert "panasonic-18650pf: the wear by cycling; the effect" in law.settings.cautions[-1]


def test_storage_and_cycling_are_told_apart(tmp_path):
    days = np.linspace(0, 400, 9)
    by_days = 0.004 * days**0.5
    shelf = pd.DataFrame({"day": days, "capacity": 1 - by_days})
    used = pd.DataFrame({"day": days, "EFC": 2 * days, "capacity": 1 - by_days - 1.5e-4 * 2 * days})
    result = twin.fit_ageing([shelf, used], tmp_path / "cell.toml", soc=0.5, **CYCLED)
    assert stored(result.file, 900, 25, 0.5)[0] == approx(1 - 0.004 * 30, abs=0.002)
    assert result.errors["capacity"].max() < 0.004


def test_one_temperature_borrows_the_rest_and_says_so(tmp_path):
    result = fitted(tmp_path, TABLE, base="Chen2020", like="lg-m50")
    assert "lg-m50: the wear in storage; how temperature changes the wear by cycling" in str(result)
    assert told(result, "cycles_assumed").subject == "--depth 1, --discharge-C 1 and --charge-C 0.5"
    assert stored(result.file, 500, 40, 0.9)[0] == approx(stored("lg-m50", 500, 40, 0.9)[0])
    assert cycled(result.file, [300], degC=40)[0] < cycled(result.file, [300])[0] - 0.02


def test_a_fit_at_one_condition_keeps_the_effect_of_rate_and_temperature(tmp_path):
    law = load_law(load_cell(str(fitted(tmp_path, TABLE, base="lg-m50", discharge_C=2).file), Path()))

    def published(rate_C, degC):
        heat = 1.244595 * ((degC + 273.15) / 308.15) ** 3
        rates_C = np.linspace(0, min(rate_C, 2), 500)
        return np.exp(heat * rates_C**0.5 - 0.123779 * rates_C**3).max()

    def by_cycles(rate_C, degC):
        period = UseHistory(3600 * np.array([0, 1 / rate_C, 24]), np.full((3, 1), degC), np.c_[[1.0, 0, 1]])
        wear = law.advance(law.new(1), law.rates(period, law.new(1)), 300)
        return wear[[term.per == "cycle" for term in law.terms]][1:]

    for condition in ((0.23, 25), (1, 25), (4.1, 25), (0.7, 3), (2, 44)):
        expected = published(*condition) / published(2, 25)
        assert by_cycles(*condition) / by_cycles(2, 25) == approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("headings", "whole"),
    [("SOH %,Resistance %", 100), ("SOH,relative resistance", 1), ("Capacity (%),DCIR (%)", 100)],
)
@pytest.mark.parametrize("first", [50, 130])
def test_a_column_that_is_relative_to_new_is_taken_as_it_is(tmp_path, headings, whole, first):
    rows = np.array([[0.96, 1.1], [0.92, 1.2], [0.87, 1.33], [0.82, 1.45]])
    lines = [
        f"{cycle},{a:g},{b:g}" for cycle, (a, b) in zip((first, 200, 400, 600), whole * rows, strict=True)
    ]
    result = fitted(tmp_path, "\n".join([f"cycle,{headings}", *lines]), base="lg-hg2")
    assert result.table[["capacity", "resistance"]].to_numpy() == approx(rows)
    assert cycled(result.file, np.arange(0, 601, 20))[:, -1] == approx(rows[-1], rel=0.015)


def test_per_cent_signs_make_a_column_relative(tmp_path):
    result = fitted(tmp_path, "cycle,capacity\n50,96%\n200,92%\n400,87%\n600,82%")
    assert result.table["capacity"].tolist() == approx([0.96, 0.92, 0.87, 0.82])


def test_a_value_when_new_that_is_estimated_or_rescaled_is_named(tmp_path):
    late = fitted(tmp_path, "cycle,SOH (Ah)\n50,2.88\n200,2.76\n400,2.61\n600,2.46")
    assert 2.9 <= told(late, "new_value_estimated").values["new"] < 3
    assert 0.81 < late.table["model_capacity"].iloc[-1] < 2.46 / 2.88
    rated = fitted(tmp_path, "cycle,SOH %\n0,103\n200,96\n400,91")
    assert told(rated, "first_reading_taken_as_new").values == {"first": approx(103)}
    assert "when new" not in str(fitted(tmp_path, TABLE))


def test_a_stray_reading_is_left_out_and_a_knee_is_not(tmp_path):
    result = fitted(tmp_path, TABLE.replace("2.76", "0.41"))
    assert result.table["capacity"].isna().tolist() == [False, False, True, False, False, False]
    assert told(result, "stray_readings").values == {"readings": 1, "first_age": 200}
    assert result.table["model_capacity"][2] == approx(2.76 / 3, abs=0.005)
    result = fitted(tmp_path, TABLE + "600,2.48,\n700,2.3,\n800,1.8,\n")
    assert result.table["capacity"].notna().all()
    assert "(a knee)" in str(result)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffLife test, lab 2\n\n" + TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        TABLE.replace("cycle,capacity_Ah,resistance_mohm", "Cycle No.,Discharge Capacity (Ah),R [mΩ]"),
        pd.read_csv(io.StringIO(TABLE))[::-1].assign(charge_capacity_Ah=9.0).to_csv(index=False),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text):
    expected = fitted(tmp_path, TABLE).table
    pd.testing.assert_frame_equal(fitted(tmp_path, text).table, expected)


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (TABLE, {"temperature_degC": None}, "--temperature-degC: the temperature of table.csv is not known"),
        (TABLE, {"soc": 80}, "--soc: 80 cannot be used"),
        (TABLE, {"soc": 0.9}, "cannot have their middle at 90 %"),
        (TABLE, {"base": "Chen2020"}, "--like: Chen2020 has no ageing law"),
        (TABLE, {"columns": {"capacity": "Q"}}, "no column 'Q'"),
        (
            TABLE.replace("resistance_mohm", "capacity_Ah"),
            {"columns": {"capacity": "capacity_Ah"}},
            "--column: columns 2 and 3",
        ),
        (TABLE, {"log": {"shunt_ohm": 1}}, "log.shunt_ohm: this key does not apply"),
        (TABLE.replace("cycle", "days"), {}, "--soc: the soc of table.csv is not known"),
        (TABLE.replace("cycle", "n"), {}, "no column of cycles or days"),
        (TABLE.replace("capacity_Ah", "capacity_loss"), {}, "no column of the capacity that is left"),
        (TABLE.replace("resistance_mohm", "SOH"), {}, "could each be the capacity.*--column capacity=2"),
        (TABLE.replace("2.76", "2.7x6"), {}, "line 4, column 2 .* is not a number"),
        (TABLE.replace("2.76", "0"), {}, "line 4.*is not above zero"),
        (TABLE + "0,3.1,31\n", {}, "same cycle.*column 'cell'"),
        (TABLE.replace("0,3.00,30.0\n", ""), {}, "value when new is not known"),
        ("cycle,SOH %\n50,4\n200,8\n400,13\n", {}, "relative to the new cell's, but starts at 4"),
        ("cycle,capacity\n0,3\n100,2.9\n", {}, "fewer than three"),
        ("cycle,capacity\n0,3\n100,3.1\n200,3.2\n", {}, "too little to fit"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(tmp_path, text, options, said):
    with pytest.raises(InputError, match=said):
        fitted(tmp_path, text, **options)
    assert not (tmp_path / "cell.toml").exists()


def test_the_command_writes_a_cell_above_the_users_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.csv").write_text(TABLE.replace("capacity_Ah", "left"))
    Path("mine.toml").write_text('base = "lg-hg2"\nself_discharge_per_month = 0.05')
    words = "fit-ageing table.csv --base mine.toml --temperature-degC 25 --column capacity=left --out"
    done = CliRunner().invoke(app, [*words.split(), "cells/aged.toml"])
    assert "capacity from 'left'" in done.output
    assert load_cell("cells/aged.toml", Path()).settings.self_discharge_per_month == 0.05
    assert cycled("cells/aged.toml", np.arange(0, 501, 10))[:, -1] == approx([0.85, 1.6], rel=0.01)
    assert "would replace this input" in str(CliRunner().invoke(app, [*words.split(), "mine.toml"]).exception)
