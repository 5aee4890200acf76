"""BPX files: what they may hold, and that none can run code."""

import copy
import json
import math
import tempfile
from pathlib import Path

import pybamm
import pytest
from pytest import approx

from tests.packs import ISOTHERMAL, lasting, noticed, run
from twin import InputError
from twin.cell.balance import Balance
from twin.cell.definition import load_cell
from twin.cell.formulas import with_safe_formulas
from twin.cell.parameters import cell_parameters

FARADAY = 96485.33


def material(ocp, low, high):
    return {
        "Minimum stoichiometry": low,
        "Maximum stoichiometry": high,
        "Maximum concentration [mol.m-3]": 30000,
        "Particle radius [m]": 5e-6,
        "Surface area per unit volume [m-1]": 3.6e5,
        "Diffusivity [m2.s-1]": "1e-13 * (1 + x**2)",
        "OCP [V]": ocp,
        "Entropic change coefficient [V.K-1]": 0,
        "Reaction rate constant [mol.m-2.s-1]": 1e-4,
    }


LAYER = {"Thickness [m]": 5e-5, "Porosity": 0.3, "Transport efficiency": 0.2}
ELECTRODE = LAYER | {"Conductivity [S.m-1]": 10}
# An invented cell with straight potentials: 3.0 V at a tenth full, and 4.2 V at nine tenths.
PLAIN = {
    "Header": {"BPX": "1.0.0", "Model": "SPMe", "Title": "Invented"},
    "Parameterisation": {
        "Cell": {
            "Electrode area [m2]": 0.1,
            "External surface area [m2]": 0.004,
            "Volume [m3]": 2e-5,
            "Number of electrode pairs connected in parallel to make a cell": 2,
            "Lower voltage cut-off [V]": 3.0,
            "Upper voltage cut-off [V]": 4.2,
            "Nominal cell capacity [A.h]": 3.9,
            "Reference temperature [K]": 298.15,
            "Density [kg.m-3]": 2500,
            "Specific heat capacity [J.K-1.kg-1]": 900,
        },
        "Electrolyte": {
            "Cation transference number": 0.3,
            "Diffusivity [m2.s-1]": 3e-10,
            "Conductivity [S.m-1]": "x / 1000",
        },
        "Negative electrode": ELECTRODE | material("0.55 - 0.5 * x", 0.1, 0.9),
        "Positive electrode": ELECTRODE | material("4.4 - x", 0.1, 0.9),
        "Separator": dict(LAYER),
    },
}
CAPACITY_AH = 0.8 * 30000 * (3.6e5 * 5e-6 / 3) * 5e-5 * 0.1 * 2 * FARADAY / 3600


@pytest.fixture
def bpx():
    return copy.deepcopy(PLAIN)


def saved(folder, content):
    (folder / "cell.json").write_text(content if isinstance(content, str) else json.dumps(content))
    return str(folder / "cell.json")


def parameters(folder, content):
    return cell_parameters(load_cell(saved(folder, content), folder))


def capacity_Ah(given):
    return Balance(given.options, given.values).curve().capacity_Ah


def test_a_file_runs_with_its_capacity_and_voltage_and_warns_in_the_cold(tmp_path, bpx):
    pack = {"cell": saved(tmp_path, bpx), "soc": 0.75}
    result = run(lasting(1800, current_A=2), lasting(3000), pack=pack, thermal=ISOTHERMAL)
    assert result.summary["capacity_Ah"] == approx(CAPACITY_AH, rel=1e-4)
    assert result.trace.cell1_V.iloc[-1] == approx(3 + 1.2 * (0.75 - 1 / CAPACITY_AH), abs=1e-3)
    assert result.summary["warnings"] == []
    assert noticed(run(lasting(1), pack=pack, thermal={"ambient_degC": -5}), "far_from_room_temperature")


def test_a_file_is_a_base_and_leaves_no_litter(tmp_path, bpx, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    (tmp_path / "aged.toml").write_text('base = "cell.json"\nageing.lost_capacity = 0.25')
    saved(tmp_path, bpx)
    assert capacity_Ah(cell_parameters(load_cell("aged.toml", tmp_path))) == approx(0.75 * CAPACITY_AH, 1e-4)
    assert list((tmp_path / "temporary").iterdir()) == []


@pytest.mark.parametrize(
    ("key", "J_per_K", "surface_m2", "code"),
    [
        # Three layers of 50 µm on 0.2 m² are 30 cm³. In the shape of an 18650, that has 62.3 cm².
        ("Volume [m3]", 3e-5 * 2500 * 900, 0.004, "thermal_data_assumed"),
        ("External surface area [m2]", 45, 0.00623 * (2 / 3) ** (2 / 3), "thermal_data_assumed"),
        ("Reference temperature [K]", 45, 0.004, "cell_reference_assumed"),
    ],
)
def test_what_bpx_makes_optional_is_assumed_and_said(tmp_path, bpx, key, J_per_K, surface_m2, code):
    del bpx["Parameterisation"]["Cell"][key]
    given = parameters(tmp_path, bpx)
    assert (given.heat_capacity_J_per_K, given.surface_m2) == approx((J_per_K, surface_m2), rel=2e-3)
    assert capacity_Ah(given) == approx(CAPACITY_AH, rel=1e-4)
    assert [note.code for note in given.notes] == [code]


def test_only_the_entries_that_the_model_does_not_read_are_called_unused(tmp_path, bpx):
    bpx["Parameterisation"]["User-defined"] = {
        "description": "Anything (at all).",
        "Thermodynamic factor": 2.5,
        "Contact resistance [Ohm]": 0.01,
        "Open-circuit voltage of my dreams [V]": 5,
    }
    given = parameters(tmp_path, bpx)
    assert given.values["Thermodynamic factor"] == 2.5
    assert given.notes[0].code == "bpx_entries_unused"
    assert "of my dreams" in given.notes[0].text and "Thermodynamic" not in given.notes[0].text


@pytest.mark.slow
def test_pybamms_molicel_file_is_pybamms_molicel_cell():
    path = next(Path(pybamm.__file__).parent.rglob("Molicel*bpx.json"))
    steps = lasting(30, current_A=20), lasting(20), lasting(30, current_A=-4)
    from_file, from_set = (
        run(
            *steps,
            pack={"cell": cell, "model": "SPMe"},
            thermal={"ambient_degC": 17},
            output={"interval_s": 1},
        )
        for cell in (str(path), "MolicelP45B_AboutEnergy2026")
    )
    for column in ("cell1_V", "cell1_degC"):
        assert from_file.trace[column].to_numpy() == approx(from_set.trace[column].to_numpy(), abs=1e-3)
    assert not noticed(from_file, "bpx_entries_unused")


def test_a_file_from_before_version_1_has_its_capacity(data):
    cell = load_cell("lfp_18650_cell_BPX.json", data / "about-energy")
    # From the file's own electrode: stoichiometry window, concentration, solid fraction, thickness and area.
    expected_Ah = (0.82258 - 0.0016261) * 31400 * (473004 * 4.8e-6 / 3) * 4.44e-5 * 0.0896 * FARADAY / 3600
    assert capacity_Ah(cell_parameters(cell)) == approx(expected_Ah, rel=2e-3)


def places(table, path=()):
    for name, entry in table.items():
        yield from places(entry, (*path, name)) if isinstance(entry, dict) else [(*path, name)]


@pytest.mark.parametrize("name", ["description", "User-defined", "Graphite"])
def test_no_text_runs_as_code_wherever_it_stands(tmp_path, bpx, capsys, name):
    tables = bpx["Parameterisation"]
    extra = {"OCP (lithiation) [V]": 0.1, "OCP (delithiation) [V]": 0.2}
    blend = {each: material("0.55 - 0.5 * x", 0.1, 0.9) | extra for each in (name, "Silicon")}
    tables["Negative electrode"] = ELECTRODE | {"Particle": blend}
    tables["User-defined"] = {"Thermodynamic factor": 1, "Group": {"Inner": 1}}
    bpx["State"] = {"Initial conditions": {"Initial state-of-charge": 1}}
    for *path, last in (place for place in places(bpx) if place[0] != "Header"):
        table = harmful = copy.deepcopy(bpx)
        for step in path:
            table = table[step]
        table[last] = "print(12345)"
        with pytest.raises(InputError, match="'print' is not allowed in a formula") as caught:
            parameters(tmp_path, harmful)
        assert caught.value.key == ".".join([*path, last])
    assert "12345" not in capsys.readouterr().out


@pytest.mark.parametrize(
    "formula",
    [
        *(
            "x.real",
            "x[0]",
            "exp",
            "exp(x, x)",
            "exp(x=1)",
            "exp(*x)",
            "(x)(x)",
            "x(1)",
            "y",
            "'1'",
            "1j",
            "True",
        ),
        *("x if x else 1", "lambda: 1", "[x]", "(x := 1)", "1 << 99", "x % 2", "x < 1", "f'{x}'", "1; 2", ""),
        *("1\nimport os", "x\0", "1e999", "9" * 400, "[input]", "ｅｖａｌ(x)"),
        *("(" * 900 + "x" + ")" * 900, "-" * 9000 + "x", "x+" * 4000 + "x", "x" + " " * 20000),
    ],
    ids=lambda formula: ascii(formula[:15]),
)
def test_a_formula_is_plain_arithmetic(formula):
    with pytest.raises(InputError, match=r"formula|finite"):
        with_safe_formulas(formula, "key")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("OCP [V]", "x + 9**9**9**9", "out of range|too large"),
        ("OCP [V]", "exp(" * 150 + "x" + ")" * 150, "recursion|range"),
        ("Diffusivity [m2.s-1]", "x + 9**9**9**9", "out of range|too large"),
        ("Diffusivity [m2.s-1]", "x + 1 / 0", "division by zero"),
        ("Thickness [m]", math.nan, "finite"),
        ("Thickness [m]", None, r"Thickness \[m\].*not valid BPX"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_value_that_cannot_be_computed_is_refused_with_its_reason(tmp_path, bpx, key, value, words):
    bpx["Parameterisation"]["Positive electrode"][key] = value
    with pytest.raises(InputError, match=words) as caught:
        run(lasting(1), pack={"cell": saved(tmp_path, bpx)})
    assert "cell.json" in str(caught.value)


def test_an_electrolyte_that_does_not_conduct_is_refused_by_entry(tmp_path, bpx):
    bpx["Parameterisation"]["Electrolyte"]["Conductivity [S.m-1]"] = 0
    with pytest.raises(InputError, match=r"Electrolyte.Conductivity \[S.m-1\]: it is 0"):
        parameters(tmp_path, bpx)


@pytest.mark.parametrize(
    ("text", "words"),
    [("{", "not valid JSON"), ("[" * 100_000, "not valid JSON"), ("[1]", "not a BPX file")],
    ids=["cut", "deep", "list"],
)
def test_other_json_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        parameters(tmp_path, text)
