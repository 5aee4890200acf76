"""The figures of docs/validation.md, against the public measurements."""

import re

import pytest
from pytest import approx

import twin


@pytest.mark.parametrize("cooling_W_per_K", [None, 0.183])
def test_lg_m50_follows_all_twelve_measurements(data, cooling_W_per_K):
    files = sorted(data.glob("lg-m50/*C.csv"))
    comparison = twin.compare("lg-m50", files, cutoff_V=2.7, cooling_W_per_K=cooling_W_per_K)
    assert len(comparison.errors) == 12
    for errors in comparison.errors.itertuples():
        gentle = re.search(r"_(0p1|0p5|1)C", errors.file)
        assert errors.discharge_rms_mV <= (40 if gentle else 70), errors.file
        assert abs(errors.cutoff_error) <= 0.03, errors.file
        assert not gentle or errors.discharge_rms_K <= 2, errors.file
    assert not any("electrolyte" in warning for warning in comparison.warnings)
    assert any("1p5C.csv does not start at rest" in warning for warning in comparison.warnings)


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


def test_samsung_30q_fitted_on_other_rates_predicts_3c(data, tmp_path):
    *seen, unseen = (data / f"samsung-30q/Q30_S001_{rate}.csv" for rate in ("C10", "1C", "2C", "4C", "3C"))
    log = {"columns": {"time": 1, "current": 2, "voltage": 3, "temperature": 5, "ambient": 7}}
    result = twin.fit(seen, tmp_path / "samsung-30q.toml", capacity_Ah=3, log=log)
    cooling_W_per_K = result.comparison.errors.cooling_W_per_K.median()
    errors = twin.compare(result.file, unseen, cooling_W_per_K=cooling_W_per_K, log=log).errors.iloc[0]
    assert errors.rms_mV <= 40
    assert errors.rms_K <= 3
