"""Ageing laws, against closed forms and NREL's BLAST-Lite."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import twin
from tests.cell import blast_lite
from twin import InputError, library
from twin.cell.ageing import Law, load_law
from twin.cell.ageing_stress import UseHistory
from twin.cell.definition import load_cell

BLAST_LITE = json.loads(blast_lite.STORED.read_text(encoding="utf-8"))
HISTORIES = blast_lite.histories()
DATASHEET = '[datasheet]\nchemistry = "NMC"\ncapacity_Ah = 3\nresistance_ohm = 0.04'
SIMPLE = """
base = "Chen2020"
[ageing.law]
resistance_per_capacity = 2
capacity = [
    { per = "day", factor = "0.003 * 2 ** ((T_K - 298.15) / 20)", exponent = 0.5 },
    { per = "cycle", factor = "1e-4 * depth", exponent = 1 },
]
"""


def codes(notices):
    return [notice.code for notice in notices]


def law_of(name):
    return load_law(load_cell(name, Path()))


def written(folder, text):
    (folder / "cell.toml").write_text(text, encoding="utf-8")
    return str(folder / "cell.toml")


def history(hours, socs, degC=25.0):
    """One position for each temperature."""
    degC = np.ones((len(hours), 1)) * degC
    return UseHistory(3600 * np.array(hours, dtype=float), degC, np.ones_like(degC) * np.c_[socs])


def stored(degC, days=1.0, soc=0.5):
    return history([0, 24 * days], [soc, soc], degC)


def worn(law, period, repeats, wear=None, **options):
    wear = law.new(period.soc.shape[1]) if wear is None else wear
    return law.advance(wear, law.rates(period, wear), repeats, **options)


def five_years(law, name):
    time_s, degC, soc = HISTORIES[name]
    period, wear = UseHistory(time_s, degC[:, None], soc[:, None]), law.new(1)
    repeats = blast_lite.DAYS * 86400 / time_s[-1] / 10
    for _ in range(10):
        wear = law.advance(wear, law.rates(period, worn(law, period, repeats / 2, wear)), repeats)
    return law.capacity(wear)[0], law.resistance(wear)[0]


@pytest.mark.parametrize("name", HISTORIES)
@pytest.mark.parametrize("cell", BLAST_LITE)
def test_five_years_agree_with_blast_lite(cell, name):
    law = law_of(cell)
    assert five_years(law, name)[0] == approx(BLAST_LITE[cell][name]["q"], abs=0.01)
    if cell == "a123-lfp":
        published = Law(cell, law.settings.model_copy(update={"holds_peak": False}))
        assert five_years(published, name)[1] == approx(BLAST_LITE[cell][name]["r"], rel=0.02)


def test_each_position_follows_the_closed_form_at_its_own_temperature(tmp_path):
    law = law_of(written(tmp_path, SIMPLE))
    wear = worn(law, history([0, 1, 3, 7.3], [0.9, 0.2, 0.9, 0.9], [25, 45]), 1234.56)
    days, cycles = 1234.56 * 7.3 / 24, 1234.56 * 0.7
    lost = np.array([0.003, 0.006]) * days**0.5 + 1e-4 * 0.7 * cycles
    assert law.capacity(wear) == approx(1 - lost)
    assert law.resistance(wear) == approx(1 + 2 * lost)
    assert (law.days(wear), law.cycles(wear)) == (approx(days), approx(cycles))


def test_a_changing_stress_goes_on_from_the_equivalent_time(tmp_path):
    law = law_of(written(tmp_path, SIMPLE))
    expected = 1 - (0.003**2 * 300 + 0.006**2 * 100) ** 0.5
    cool_first = worn(law, stored(45), 100, worn(law, stored(25), 300))
    warm_first = worn(law, stored(25), 300, worn(law, stored(45), 100))
    in_one_period = worn(law, history([0, 72, 72, 96], [0.5] * 4, np.c_[[25, 25, 45, 45]]), 100)
    for wear in (cool_first, warm_first, in_one_period):
        assert law.capacity(wear) == approx(expected)


@pytest.mark.parametrize("cell", library.shipped("cells"))
def test_one_long_step_equals_many_short_ones(cell):
    law = law_of(cell)
    wear = law.new(2)
    rates = law.rates(history([0, 0.9, 2.7], [0.8, 0.3, 0.8], [-7, 38]), wear)
    for repeats in (0, 0.001, 0.37, 1, 998.629):
        wear = law.advance(wear, rates, repeats)
    assert wear == approx(law.advance(law.new(2), rates, 1000), rel=1e-9)


def test_speed_is_so_many_more_days_and_cycles():
    law, period = law_of("a123-lfp"), history([0, 1, 3, 24], [1, 0.1, 1, 1], [30, 30])
    wear = worn(law, period, 1000, speed=np.array([1, 1.3]))
    assert law.capacity(wear)[1] == approx(law.capacity(worn(law, period, 1300))[0])
    assert law.days(wear) == approx([1000, 1000])


def test_a_milder_stress_gives_nothing_back():
    law = law_of("a123-lfp")
    hot = worn(law, stored(60, soc=1), 8000)
    assert law.capacity(worn(law, stored(0, soc=0), 100, hot)) <= law.capacity(hot)


@pytest.mark.parametrize("cell", BLAST_LITE)
def test_the_spacing_of_rows_does_not_count(cell):
    law = law_of(cell)
    hours, socs, degC = [0, 8, 8.05, 8.05, 9, 13, 24], [1, 1, 0.6, 0.6, 0.2, 1, 1], [5, 5, 70, 70, 30, 20, 5]
    fine = np.union1d(hours, np.linspace(0, 24, 5001))
    sparse = history(hours, socs, np.c_[degC])
    dense = history(fine, np.interp(fine, hours, socs), np.c_[np.interp(fine, hours, degC)])
    assert worn(law, dense, 500) == approx(worn(law, sparse, 500), rel=1e-6)


@pytest.mark.parametrize("cell", library.shipped("cells"))
def test_abuse_far_outside_the_tests_wears_a_cell_no_less(cell):
    law = law_of(cell)

    def after_200_cycles(rate_C):
        wear = worn(law, history([0, 1 / rate_C, 2 / rate_C], [1.03, -0.02, 1.03], [-30, 25, 85]), 200)
        assert (law.resistance(wear) > 1).all()
        return 1 - law.capacity(wear)

    lost = after_200_cycles(10)
    assert lost[1] == approx(after_200_cycles(2.5)[1], rel=0.25)
    assert 0 < lost[0] <= lost[2] < 0.5


@pytest.mark.parametrize("cell", sorted(set(library.shipped("cells")) - {"lg-m50"}))
def test_a_borrowed_or_fitted_law_wears_no_less_at_a_higher_rate(cell):
    law = law_of(cell)
    by_cycles = [term.per == "cycle" for term in law.terms]
    periods = [
        history([0, 0.6 / C, 1.2 / C], [0.9, 0.3, 0.9], [-7, 25, 48]) for C in np.geomspace(0.1, 9, 14)
    ]
    wear = np.array([worn(law, period, 500)[by_cycles] for period in periods])
    assert (wear >= 0.999 * np.maximum.accumulate(wear)).all()
    assert "law_past_peak" not in codes(law.beyond_tests(periods[-1], law.new(3)))


def test_the_m50_warns_past_its_peak_and_a_borrower_holds_it(tmp_path):
    own, held = law_of("lg-m50"), law_of(written(tmp_path, 'base = "lg-m50"\n[ageing]\nlaw = "lg-m50"'))
    mild, hard = (history([0, 1 / rate_C, 24], [1, 0, 1]) for rate_C in (0.9, 1.9))
    assert worn(held, mild, 100) == approx(worn(own, mild, 100))
    assert codes(own.beyond_tests(hard, own.new(1))) == ["law_past_peak"]
    heat = 1.244595 * (298.15 / 308.15) ** 3
    peak_C = (heat / (6 * 0.123779)) ** 0.4
    factor = 0.181235 * np.exp(heat * peak_C**0.5 - 0.123779 * peak_C**3)
    assert worn(held, hard, 100)[-1] == approx(factor * 0.01**0.441997, rel=1e-3)


def test_a_pack_with_the_factors_has_the_laws_resistance():
    law = law_of("samsung-30q")
    wear = worn(law, history([0, 1, 2], [1, 0, 1]), 400)

    def sag_V(capacity_factor, resistance_factor):
        factors = {"capacity_factor": float(capacity_factor), "resistance_factor": float(resistance_factor)}
        scenario = twin.Scenario(
            pack={"cell": "samsung-30q", "series": 5, "soc": 0.5, **factors},
            protection={"part": "HTL6035AAA", "sense_ohm": 0.001},
            thermal={"isothermal": True},
            step=[{"rest": True, "duration_s": 1}, {"current_A": 3, "duration_s": 10}],
        )
        volts = twin.run(scenario).trace["cell1_V"]
        return volts.iloc[0] - volts.iloc[-1]

    assert sag_V(*np.ravel(law.factors(wear))) / sag_V(1, 1) == approx(law.resistance(wear)[0], rel=0.02)


def test_what_is_borrowed_or_assumed_is_called_that(tmp_path):
    own = law_of("lg-m50")
    assert (own.settings.capacity_is, own.settings.resistance_is) == ("measured", "assumed")
    assert own.cautions[0].code == "law_not_measured"
    assert law_of(written(tmp_path, 'base = "lg-m50"')).settings == law_of("lg-m50").settings
    fitted = law_of("samsung-30q")
    assert fitted.cautions[-1].kind == ("law_caution", fitted.settings.cautions[-1])
    for text in (
        'base = "Chen2020"\nageing.law = "LG-M50"',
        'ageing.law = "lg-hg2"\n[datasheet]\nchemistry = "NMC"\ncapacity_Ah = 3\nresistance_ohm = 0.04',
        'base = "lg-m50"\n[scale]\n"Electrode width [m]" = 0.5',
    ):
        law = law_of(written(tmp_path, text))
        assert (law.settings.capacity_is, law.cautions[0].code) == ("borrowed", "law_not_measured")
        assert "lg-m50" in law.cautions[0].text
        assert law.settings.capacity == law_of("lg-m50").settings.capacity


def test_a_cell_that_is_worn_already_says_that_its_law_starts_anew(tmp_path):
    law = law_of(written(tmp_path, 'base = "lg-m50"\nageing.lost_capacity = 0.1'))
    assert codes(law.cautions) == [*codes(law_of("lg-m50").cautions), "law_caution"]


def test_use_beyond_the_tested_range_is_named():
    law = law_of("lg-m50")
    assert law.beyond_tests(history([0, 1, 5, 24], [1, 0, 1, 1], [10, 25]), law.new(2)) == []
    assert law.beyond_tests(stored(55), law.new(1)) == []
    hard = history([0, 0.2, 0.8, 24], [0.9, 0.3, 0.9, 0.9], [-12, 20, 41])
    *outside, past_peak = law.beyond_tests(hard, law.new(3))
    assert set(codes(outside)) == {"law_extrapolated"}
    assert [(each.subject, each.cell, each.values["reached"]) for each in outside] == [
        ("rests at under", 1, approx(-12)),
        ("is cycled at under", 1, approx(-12)),
        ("is cycled at over", 3, approx(41)),
        ("is cycled to a depth of under", 1, approx(60)),
        ("is discharged at a mean of over", 1, approx(3)),
        ("is charged at a mean of over", 1, approx(1)),
    ]
    # At -12 °C the published formula is 1.087 at 2C, and 1.884 at its peak.
    assert (past_peak.code, past_peak.cell) == ("law_past_peak", 1)
    assert past_peak.values["less_wear"] == approx(1 - 1.087 / 1.884, abs=0.005)
    law = law_of("samsung-30q")
    old = worn(law, history([0, 1, 2], [1, 0, 1]), 4000)
    assert [each.kind for each in law.beyond_tests(stored(25), old)] == [
        ("law_extrapolated", "days"),
        ("law_extrapolated", "full cycles"),
        ("law_knee", "knee"),
    ]


@pytest.mark.parametrize(
    ("text", "said", "added"),
    [
        (DATASHEET, r"end cell.toml with the heading \[ageing\]", "[ageing]\n"),
        ('base = "Chen2020"\n[ageing]\nlost_capacity = 0.1', r"the other keys of \[ageing\]", ""),
    ],
)
def test_a_cell_without_a_law_is_refused_with_advice_that_works(tmp_path, text, said, added):
    with pytest.raises(InputError, match=f"no ageing law.*{said}.*twin fit-ageing"):
        law_of(written(tmp_path, text))
    assert law_of(written(tmp_path, f'{text}\n{added}law = "lg-m50"')).settings.capacity_is == "borrowed"


def test_a_set_or_its_values_are_refused_with_advice_that_works(tmp_path):
    from twin.cell.quiet import pybamm

    with pytest.raises(InputError, match='To borrow one, write a cell file with base = "Chen2020"'):
        law_of("chen2020")
    with pytest.raises(InputError, match=r'cannot take one.*base = "Chen2020".*\[parameters\].*\[ageing\]'):
        law_of(pybamm.ParameterValues("Chen2020"))
    text = 'base = "Chen2020"\n[parameters]\n"Electrode width [m]" = 1.4\n[ageing]\nlaw = "lg-m50"'
    assert law_of(written(tmp_path, text)).settings.capacity_is == "borrowed"


@pytest.mark.parametrize("text", [DATASHEET, 'base = "Chen2020"\n[scale]', 'base = "Chen2020"\n[thermal]'])
@pytest.mark.parametrize("line", ['ageing.law = "lg-m50"', 'description = "Mine"'])
def test_a_key_that_fell_into_the_last_table_is_told_where_to_go(tmp_path, text, line):
    with pytest.raises(InputError, match="Move its line above the file's first"):
        law_of(written(tmp_path, f"{text}\n{line}"))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("1e-4 * depth", "1e-4 * dod", r"ageing.law.capacity.2.factor: 'dod' is not allowed.*depth"),
        ("1e-4 * depth", "open('x')", "'open' is not allowed"),
        ("1e-4 * depth", "max(depth)", "is not allowed"),
        ("1e-4 * depth", "1 / depth", "has no value"),
        ("1e-4 * depth", "(-1) ** 0.5", "has no value"),
        ("1e-4 * depth", "9 ** 9 ** 9", "has no value"),
        ("exponent = 1 ", 'exponent = "soc" ', "capacity.2.exponent: only a term that saturates"),
        ("exponent = 1 ", "exponent = 0 ", "capacity.2.exponent: 0 cannot be used"),
        ('"cycle"', '"week"', "capacity.2.per"),
        ("resistance_per_capacity = 2", "", "how resistance grows"),
        ("resistance_per_capacity", "resistance_per_capcity", "Did you mean 'resistance_per_capacity'"),
        (SIMPLE, 'base = "Chen2020"\nageing.law = "lg-m5"', "ageing.law: .*Did you mean 'lg-m50'"),
    ],
)
def test_a_bad_law_is_refused_by_its_key(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        worn(law_of(written(tmp_path, SIMPLE.replace(old, new))), stored(25), 1)


def test_a_law_needs_neither_pybamm_nor_another_kernel(tmp_path):
    plain = load_cell(written(tmp_path, 'base = "Chen2020"'), Path())
    assert load_cell(written(tmp_path, SIMPLE), Path()).fingerprint == plain.fingerprint
    code = "import sys, twin.cell.ageing; sys.exit('pybamm' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
