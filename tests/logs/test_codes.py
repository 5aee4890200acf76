"""Numbers that do not mean what they seem to: no sign, a wrapped sign, or a clock's digits."""

import numpy as np
import pandas as pd
import pytest

from tests.logs.helpers import codes, csv


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("least_A", [-3.3, 0.4])
def test_a_little_regeneration_without_a_sign_is_told_from_none(read, seed, least_A):
    random = np.random.default_rng(seed)
    current_A = np.where(random.random(600) < 0.4, least_A * random.random(600), random.uniform(3, 21, 600))
    voltage_V = 3.9 - np.cumsum(current_A) / 9000 - current_A * np.linspace(0.013, 0.019, 600)
    voltage_V += random.normal(0, 0.002, 600)
    text = csv({"time_s": np.arange(600), "current_A": np.abs(current_A), "voltage_V": voltage_V})
    assert ("log_may_be_unsigned" in codes(read(text))) == (least_A < 0)


@pytest.mark.parametrize(
    ("current_mA", "warned"), [([0, -3300, -14200, 2100, 0], True), ([0, 31000, 64000, 62000, 0], False)]
)
def test_negative_numbers_written_as_unsigned(read, current_mA, warned):
    log = read(csv({"time_s": range(5), "current_mA": np.array(current_mA) % 65536}))
    assert ("log_wraps_at_16_bits" in codes(log)) == warned


@pytest.mark.parametrize("every_s", [1, 2, 7])
@pytest.mark.parametrize("form", ["%H%M%S", "%Y%m%d%H%M%S"])
def test_a_clock_without_colons_is_warned_of(read, form, every_s):
    clock = pd.date_range("2025-03-04 14:30:11", periods=90, freq=f"{every_s}s").strftime(form)
    assert codes(read(csv({"time": clock, "current_A": [1] * 90}))) == ["log_packed_clock"]


@pytest.mark.parametrize("times", [range(0, 900, 50), range(55), [0, 10, 30, 100, 110, 130, 200]])
def test_plain_seconds_are_no_clock(read, times):
    assert read(csv({"time": times, "current_A": [1] * len(times)})).warnings == ()
