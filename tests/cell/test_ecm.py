"""The lumped model: against closed forms, against PyBaMM's own solver, and from users' tables."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests import plain
from tests.packs import ISOTHERMAL, at, charger, lasting, noticed, profile, run
from twin import InputError
from twin.cell.cell import prepare_cell
from twin.cell.definition import load_cell

THERMAL = "[thermal]\nheat_capacity_J_per_K = 50\nsurface_m2 = 0.004\n"
CURVE = "[ecm]\ncapacity_Ah = 2.0\nocv_soc = [0, 1]\nocv_V = [3.0, 4.2]\n"
THEVENIN = THERMAL + CURVE + "series_ohm = 0.02\n[[ecm.pair]]\nresistance_ohm = 0.01\ncapacitance_F = 300\n"
PULSES = [(0, 0), (3, 9), (13, -2), (18.5, 0), (40, 4), (170, 11), (172, 0), (200, 0)]


def cell_file(folder, text):
    (folder / "mine.toml").write_text(text, encoding="utf-8")
    return str(folder / "mine.toml")


def test_a_users_r_and_c_give_the_closed_form_and_its_heat(tmp_path):
    result = run(lasting(20, current_A=6), pack={"cell": cell_file(tmp_path, THEVENIN)}, thermal=ISOTHERMAL)
    time_s = result.trace.time_s
    expected_V = 3.0 + 1.2 * (0.6 - 6 * time_s / 7200) - 6 * (0.02 + 0.01 * -np.expm1(-time_s / 3))
    assert result.trace.cell1_V.to_numpy() == approx(expected_V, abs=5e-5)
    lost_J = 36 * (0.03 * 20 + 0.01 * 3 * np.expm1(-20 / 3))
    assert result.summary["discharged_Wh"] * 3600 / 13 == approx(120 * (3.72 - 0.01) - lost_J, rel=2e-5)
    assert result.summary["scenario"]["pack"]["model"] == "ECM"


@pytest.mark.parametrize(("degC", "soc"), [(0, 0.2), (12.3, 0.45), (-15, 0.9), (40, 0.05)])
def test_a_table_is_read_by_its_logarithm_and_follows_arrhenius_beyond_its_ends(tmp_path, degC, soc):
    tables = "soc = [0.2, 0.7]\ndegC = [0, 25]\nseries_ohm = [[0.08, 0.04], [0.04, 0.02]]\n"
    cell = cell_file(tmp_path, THERMAL + CURVE + tables)
    result = run(
        lasting(0.001, current_A=1),
        pack={"cell": cell, "soc": soc},
        thermal=ISOTHERMAL | {"ambient_degC": degC},
    )
    cold = (1 / (degC + 273.15) - 1 / 298.15) / (1 / 273.15 - 1 / 298.15)
    expected_ohm = 0.02 * 2**cold * 2 ** np.clip((0.7 - soc) / 0.5, 0, 1)
    assert 3.0 + 1.2 * soc - result.trace.cell1_V.iloc[-1] == approx(expected_ohm, rel=1e-3)


def test_kinetics_hysteresis_and_diffusion_settle_where_their_keys_say(tmp_path):
    tables = (
        "series_ohm = 1e-6\nhysteresis_V = 0.015\nhysteresis_rate = 200\nentropic_V_per_K = 2e-4\n"
        "[[ecm.pair]]\nresistance_ohm = 0.05\ntime_s = 1\nbend_V = 0.05\n[[ecm.diffusion]]\nlag_s = 20\n"
    )
    pack = {"cell": cell_file(tmp_path, THERMAL + CURVE + tables), "soc": 0.9}
    last = run(lasting(360, current_A=4), pack=pack, thermal=ISOTHERMAL | {"ambient_degC": 35}).trace.iloc[-1]
    drop_V = 0.05 * np.arcsinh(4) + 0.015 + 1.2 * 20 * 4 / 7200
    assert last.cell1_V == approx(3.0 + 1.2 * 0.7 + 10 * 2e-4 - drop_V, abs=1e-4)
    assert last.heat_W / 13 == approx(4 * (drop_V - 308.15 * 2e-4), rel=0.01)


@pytest.mark.parametrize(
    ("name", "soc", "degC", "interval_s"),
    [
        ("lg-m50", 0.7, 25, 0.1),
        ("lg-hg2", 0.83, -7, 0.037),
        ("panasonic-18650pf", 0.97, 10, 0.01),
        ("a123-lfp", 0.3, 25, 0.02),
    ],
)
def test_pulses_are_within_a_millivolt_of_pybamms_own_solver(tmp_path, name, soc, degC, interval_s):
    result = run(
        profile(tmp_path, PULSES),
        pack={"cell": name, "soc": soc},
        protection={"thermistor": "fixed"},
        thermal=ISOTHERMAL | {"ambient_degC": degC},
        output={"interval_s": interval_s},
    )
    trace = result.trace
    tables = load_cell(name, Path()).settings.ecm
    expected_V = plain.ecm_voltage_V(tables, soc, *np.transpose(PULSES), trace.time_s.to_numpy(), degC)
    print(f"{name}: {1e3 * np.abs(trace.cell1_V - expected_V).max():.2f} mV")  # shown by -rP
    assert result.summary["trips"] == []
    assert trace.cell1_V.to_numpy() == approx(expected_V, abs=1e-3)


def test_pybamms_back_end_runs_it_too():
    compiled, reference = (
        run(lasting(5, power_W=300), pack={"cell": "lg-hg2", "backend": backend}).trace.iloc[-1]
        for backend in ("compiled", "pybamm")
    )
    assert reference.cell1_V == approx(compiled.cell1_V, abs=1e-3)


def test_ageing_takes_capacity_and_adds_resistance(tmp_path):
    (tmp_path / "new.toml").write_text(THEVENIN)
    aged = cell_file(
        tmp_path, 'base = "new.toml"\n[ageing]\nlost_capacity = 0.2\nadded_resistance_ohm = 0.01'
    )
    properties = prepare_cell(load_cell(aged, Path()), "ECM").properties
    assert (properties.rest.capacity_Ah, properties.nominal_Ah) == approx((1.6, 2.0))
    assert properties.resistance_ohm == approx(0.03 + 0.0125 * -np.expm1(-10 / 3) + 12 / 5760, rel=1e-3)


def test_a_file_that_changes_pybamms_parameters_stays_electrochemical(tmp_path):
    wider = load_cell(cell_file(tmp_path, 'base = "lg-m50"\n[scale]\n"Electrode width [m]" = 2'), Path())
    assert wider.settings.model == "SPMe"
    with pytest.raises(InputError, match="changes PyBaMM parameters"):
        prepare_cell(wider, "ECM")
    aged = load_cell(cell_file(tmp_path, 'base = "lg-m50"\n[ageing]\nlost_capacity = 0.1'), Path())
    assert aged.settings.model == "ECM"


@pytest.mark.parametrize(
    ("cell", "model", "words"), [("lg-hg2", "DFN", "only an ECM"), ("Chen2020", "ecm", "no ECM")]
)
def test_a_model_that_the_cell_lacks_is_refused(cell, model, words):
    with pytest.raises(InputError, match=words):
        run(lasting(1), pack={"cell": cell, "model": model})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0, 1]", "[0, 100]", "ocv_soc: .*not percentages"),
        ("[3.0, 4.2]", "[4.2, 3.0]", "ocv_V: it must rise"),
        ("[3.0, 4.2]", "[3.0, 3.6, 4.2]", "ocv_V: has 3 values"),
        ("series_ohm = 0.02", "series_ohm = 20", "not mΩ"),
        ("series_ohm = 0.02", "series_ohm = -0.02", "series_ohm"),
        ("series_ohm = 0.02", "series_ohm = [0.02, 0.03]", "series_ohm: has a row of 2 values"),
        ("series_ohm = 0.02", "series_ohm = [[0.02], [0.03]]", "series_ohm: has 2 rows"),
        ("capacitance_F = 300", "", "pair.1: .*capacitance_F or time_s"),
        ("surface_m2 = 0.004", "", "thermal.surface_m2"),
    ],
)
def test_bad_tables_are_refused(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        load_cell(cell_file(tmp_path, THEVENIN.replace(old, new)), Path())


def test_it_has_no_anode_and_says_when_that_matters():
    def charged(degC):
        steps = lasting(60, charger=charger(2.5))
        return run(
            steps, pack={"cell": "lg-m50"}, protection={"thermistor": "fixed"}, thermal={"ambient_degC": degC}
        )

    warm, cold = charged(25), charged(0)
    assert warm.summary["lowest_anode"] == {"V": None, "time_s": None, "cell": None}
    assert np.isnan(at(warm, 30).anode_V)
    assert warm.summary["warnings"] == []
    assert noticed(cold, "plating_not_checked")
