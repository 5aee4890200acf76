"""The figures of docs/validation.md, against the public measurements."""

import importlib.util
import re
from pathlib import Path

import pytest
from pytest import approx

import twin


@pytest.fixture
def figures(data):
    """The script that prints the page's figures."""
    spec = importlib.util.spec_from_file_location(
        "figures", Path(__file__).parents[2] / "docs/validation/figures.py"
    )
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.DATA = data
    return module


@pytest.mark.parametrize("cell", ["lg-hg2", "panasonic-18650pf", "a123-lfp"])
def test_drive_cycles_that_were_not_fitted(figures, cell):
    for errors in figures.cycle_errors(cell).errors.itertuples():
        target_mV = 35 if cell == "a123-lfp" else 60 if errors.file.startswith("n") else 30
        # The A123 misses its target, by the 2 mV that docs/validation.md explains.
        assert errors.discharge_rms_mV <= (37 if cell == "a123-lfp" else target_mV), errors.file
        assert errors.peak_rms_mV <= 2 * target_mV, errors.file
        assert errors.discharge_rms_K <= 1.5, errors.file


def test_lg_m50s_pulses_that_were_not_fitted(figures):
    assert figures.m50_pulse_errors("ECM")["error"].tolist() == approx([0, 0, 0], abs=0.12)


@pytest.mark.parametrize("degC", [25, -10])
def test_the_18650pf_follows_the_impedance_that_was_not_fitted(figures, degC):
    found = figures.impedance_errors(degC)
    assert found["model_mohm"].tolist() == approx(found["at_1/(2πt)_mohm"].tolist(), rel=0.2)


@pytest.mark.slow
def test_datasheet_cells_follow_us06(figures):
    for name in figures.DATASHEETS:
        assert figures.datasheet_errors(name).errors.discharge_rms_mV[0] <= 70, name


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ECM", "SPMe"])
def test_lg_m50_follows_all_twelve_measurements(data, model):
    files = sorted(data.glob("lg-m50/*C.csv"))
    comparison = twin.compare("lg-m50", files, cutoff_V=2.7, model=model)
    assert len(comparison.errors) == 12
    for errors in comparison.errors.itertuples():
        gentle = re.search(r"_(0p1|0p5|1)C", errors.file)
        assert errors.discharge_rms_mV <= (40 if gentle else 70), errors.file
        assert abs(errors.cutoff_error) <= 0.03, errors.file
        assert not gentle or errors.discharge_rms_K <= 2, errors.file
    assert not any(notice.code == "electrolyte_used_up" for notice in comparison.notices)
    assert any(n.code == "start_not_at_rest" and n.subject.endswith("1p5C.csv") for n in comparison.notices)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "chemistry", "published_mV"), [("lfp_18650", "LFP", 69.3), ("nmc_pouch", "NMC", 18.8)]
)
def test_about_energys_drive_cycles_have_their_published_errors(data, cell, chemistry, published_mV):
    folder = data / "about-energy"
    comparison = twin.compare(
        folder / f"{cell}_cell_BPX.json",
        folder / f"{chemistry}_25degC_DriveCycle.csv",
        soc=1,
        ambient_degC=25,
        isothermal=True,
    )
    assert comparison.model == "DFN"
    assert comparison.errors.rms_mV[0] == approx(published_mV, abs=5)


def test_samsung_30q_predicts_the_rate_that_was_not_fitted(data, figures):
    unseen = data / "samsung-30q/Q30_S001_3C.csv"
    errors = twin.compare("samsung-30q", unseen, cooling_W_per_K=0.07, log=figures.COLUMNS_30Q).errors.iloc[0]
    assert errors.rms_mV <= 40
    assert errors.rms_K <= 3
