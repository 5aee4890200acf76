"""Both back ends against plain PyBaMM."""

import numpy as np
import pybamm
import pytest
from pytest import approx
from scipy.integrate import trapezoid

from tests import plain
from tests.packs import ISOTHERMAL, happened, lasting, noticed, profile, run

PULSES = [(0, 0), (3, 10), (13, -4), (18.5, 0), (40, 6), (70, 14), (72, 0), (100, 0)]


def worst_V(result, name, model, soc, rows, degC=25):
    edges_s, currents_A = np.transpose(rows)
    trace = result.trace
    expected_V = plain.held_voltage_V(name, model, soc, edges_s, currents_A, trace.time_s.to_numpy(), degC)
    assert result.summary["trips"] == []
    return np.abs(trace.filter(regex=r"cell\d+_V").to_numpy() - expected_V[:, None]).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Chen2020", "ORegan2022"])
def test_us06(data, name):
    path = data / "drive-cycles/US06.csv"
    result = run({"profile": str(path)}, pack={"cell": name, "soc": 0.7}, thermal=ISOTHERMAL)
    assert worst_V(result, name, "SPMe", 0.7, np.loadtxt(path, delimiter=",")) < 2e-3


@pytest.mark.parametrize(
    ("model", "backend", "degC", "interval_s"),
    [
        ("SPM", "compiled", 25, 0.1),
        ("SPMe", "compiled", 5, 0.1),
        ("DFN", "compiled", 25, 0.1),
        ("DFN", "pybamm", 25, 10),
    ],
)
def test_pulses_with_rows_between_the_steps(tmp_path, model, backend, degC, interval_s):
    result = run(
        profile(tmp_path, PULSES),
        pack={"model": model, "backend": backend},
        thermal={"isothermal": True, "ambient_degC": degC},
        output={"interval_s": interval_s},
    )
    assert worst_V(result, "Chen2020", model, 0.6, PULSES, degC) < (1e-3 if backend == "compiled" else 5e-5)


def test_both_back_ends_close_the_same_loop():
    steps = {"power_W": 250}, lasting(10), lasting(20, charger={"current_A": 4, "voltage_V": 46})
    compiled, reference = (
        run(*steps, pack={"soc": 0.08, "backend": backend}, thermal=ISOTHERMAL, output={"interval_s": 1000})
        for backend in ("compiled", "pybamm")
    )
    assert len(happened(reference)) == 4
    assert happened(compiled) == [
        (event, cause, approx(t, abs=0.1)) for event, cause, t in happened(reference)
    ]
    assert compiled.summary["charged_Ah"] == approx(reference.summary["charged_Ah"], rel=2e-3)


def test_soc_and_the_lithium_in_the_electrodes_agree():
    """After a ride and a long rest, the voltage is PyBaMM's own for the SOC that was counted."""
    result = run({"profile": "commute", "scale": 0.4}, lasting(40_000), pack={"soc": 0.9}, thermal=ISOTHERMAL)
    last = result.trace.iloc[-1]
    at_rest = plain.simulation("Chen2020", "SPMe", last.cell1_soc, current=0).solve([0, 1])
    # 0.01 % of SOC is 0.09 mV here.
    assert last.cell1_V == approx(at_rest["Voltage [V]"].entries[-1], abs=5e-5)


def test_cell_voltage_sets_the_soc_that_pybamm_would():
    values = pybamm.ParameterValues("Chen2020")
    x_0, x_100, *_ = pybamm.lithium_ion.get_min_max_stoichiometries(values)
    x, _ = pybamm.lithium_ion.get_initial_stoichiometries("3.6 V", values)
    first = run(lasting(1), pack={"cell_voltage_V": 3.6}).trace.iloc[0]
    assert first.cell1_V == approx(3.6, abs=2e-5)
    assert first.cell1_soc == approx((x - x_0) / (x_100 - x_0), abs=5e-5)


def test_heat_is_the_work_lost_between_bulk_ocv_and_terminal():
    """Chen2020 has no entropic heat. The rest lets the particles give up their heat of mixing."""
    result = run(lasting(3000, current_A=5), lasting(8000), pack={"soc": 0.98}, thermal=ISOTHERMAL)
    solution = plain.simulation("Chen2020", "SPMe", 0.98, current=5).solve(
        [0, 3000], t_interp=np.arange(3001.0)
    )
    lost_V = solution["Bulk open-circuit voltage [V]"].entries - solution["Voltage [V]"].entries
    heat_J = trapezoid(result.trace.heat_W, result.trace.time_s) / 13
    assert heat_J == approx(5 * trapezoid(lost_V, solution.t), rel=0.03)


def test_an_insulated_cell_warms_as_in_pybamms_lumped_model():
    insulated = {"cell_to_enclosure_W_per_K": 0}
    result = run(
        lasting(1200, current_A=7), pack={"soc": 0.9}, thermal=insulated, protection={"thermistor": "fixed"}
    )
    no_cooling = {"Total heat transfer coefficient [W.m-2.K-1]": 0}
    lumped = plain.simulation("Chen2020", "SPMe", 0.9, current=7, thermal="lumped", **no_cooling).solve(
        [0, 1200]
    )
    last = result.trace.iloc[-1]
    assert last.cell1_degC - 25 == approx(
        lumped["Volume-averaged cell temperature [C]"].entries[-1] - 25, rel=0.005
    )
    assert last.cell1_V == approx(lumped["Voltage [V]"].entries[-1], abs=2e-3)


def test_spme_stops_where_its_electrolyte_gives_out_and_names_the_dfn():
    result = run({"current_A": 15}, pack={"soc": 1.0, "model": "SPMe"}, thermal=ISOTHERMAL)
    summary = result.summary
    assert (summary["status"], summary["stop"]["cause"], summary["trips"]) == (
        "stopped",
        "electrolyte_depleted",
        [],
    )
    assert "DFN" in summary["stop"]["message"]
    assert noticed(result, "electrolyte_low")
    assert np.isfinite(result.trace.to_numpy()).all()
    assert result.trace.time_s.iloc[-1] == summary["stop"]["time_s"] == result.events.time_s.iloc[-1]


@pytest.mark.slow
def test_the_dfn_carries_that_current_to_a_real_trip():
    result = run({"current_A": 15}, pack={"soc": 1.0, "model": "DFN"}, thermal=ISOTHERMAL)
    ((_, cause, time_s),) = happened(result)
    solution = plain.simulation("Chen2020", "DFN", 1.0, current=15).solve([0, time_s - 1])
    assert cause == "undervoltage"
    assert solution["Voltage [V]"].entries[-1] == approx(2.7, abs=3e-3)


def test_the_anode_potential_is_pybamms_and_plating_is_said():
    cold = {"isothermal": True, "ambient_degC": 5}
    result = run(lasting(600, current_A=-5), thermal=cold, pack={"soc": 0.5})
    solution = plain.simulation("Chen2020", "SPMe", 0.5, degC=5, current=-5).solve([0, 600])
    anode_V = solution["Negative electrode surface potential difference at separator interface [V]"].entries[
        -1
    ]
    assert anode_V < 0
    assert result.trace.anode_V.iloc[-1] == approx(anode_V, abs=2e-3)
    assert noticed(result, "plating")
    assert not noticed(run(lasting(600, current_A=-1), pack={"soc": 0.3}), "plating")


def test_spm_says_when_it_is_driven_too_hard():
    assert noticed(run(lasting(5, current_A=10), pack={"model": "SPM"}), "spm_above_1C")
    assert not noticed(run(lasting(5, current_A=2), pack={"model": "SPM"}), "spm_above_1C")
