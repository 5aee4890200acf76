"""A fuse by its datasheet's opening times, and by what UL 248-14 allows."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import twin
from tests.packs import lasting
from twin.pack.devices.fuse_curve import heats_of, melting_s
from twin.scenario.devices import FuseSettings

# As for a car's blade fuse. Its earliest times have an I²t that rises with the current.
BLADE = [[1.35, 0.75, 600], [2, 0.15, 5], [3.5, 0.08, 0.5], [6, 0.03, 0.1]]


def blown_s(multiple, corner, length_s=5000, step=None, **fuse):
    fuse = {"rating_A": 40, "melting_A2s": 1700} | fuse
    scenario = twin.Scenario(
        pack={"cell": "lg-m50", "series": 3, "parallel": 500, "capacity_factor": 10, "soc": 0.9},
        protection={"part": "DH03AE", "sense_ohm": 1e-6, "fet_ohm": 0, "corner": corner},
        fuse=fuse,
        step=[lasting(length_s, current_A=multiple * fuse["rating_A"], on_trip="next") | (step or {})],
    )
    return twin.run(scenario).summary["fuse"]["blown_s"]


@pytest.mark.parametrize(("multiple", "earliest_s", "latest_s"), BLADE)
def test_it_meets_each_given_time_at_its_corner(multiple, earliest_s, latest_s):
    times_s = [blown_s(multiple, corner, opens_s=BLADE) for corner in ("early", "typ", "late")]
    assert times_s == approx([earliest_s, math.sqrt(earliest_s * latest_s), latest_s], rel=1e-4)


@pytest.mark.parametrize("corner", ["early", "typ", "late"])
@pytest.mark.parametrize("keys", [{}, {"opens_s": BLADE}])
def test_it_never_opens_at_its_rating_and_a_short_melts_it_by_its_integral(corner, keys):
    assert blown_s(1, corner, 200_000, **keys) is None
    assert blown_s(100, corner, melting_A2s=400, **keys) == approx(400 / 4000**2, rel=0.01)


@pytest.mark.parametrize(("rating_A", "double_s"), [(20, 120), (40, 240)])
def test_with_two_keys_the_late_corner_carries_what_the_standard_allows(rating_A, double_s):
    times_s = [blown_s(multiple, "late", 20_000, rating_A=rating_A) for multiple in (1.3, 1.35, 2)]
    assert times_s == [None, approx(3600, rel=1e-4), approx(double_s, rel=1e-4)]


@pytest.mark.parametrize("frequency_Hz", [100, 20_000])
def test_a_chopped_current_counts_by_its_mean_square(frequency_Hz):
    pwm = {"pwm": {"frequency_Hz": frequency_Hz, "duty": 0.25}}
    assert blown_s(4, "late", 10, pwm, opens_s=BLADE) == approx(5, rel=0.005)
    assert blown_s(1.98, "typ", 10, pwm, opens_s=BLADE) is None


@st.composite
def datasheets(draw):
    count = draw(st.integers(1, 8))
    multiples = sorted(draw(st.sets(st.integers(101, 1000), min_size=count, max_size=count)))
    powers = st.lists(st.floats(-3, 4), min_size=count, max_size=count)
    ends = zip(*(sorted(draw(powers), reverse=True) for _ in range(2)), strict=True)
    rows = [
        [multiple / 100, 10 ** min(pair), 10 ** max(pair)]
        for multiple, pair in zip(multiples, ends, strict=True)
    ]
    return FuseSettings(rating_A=10, melting_A2s=10 ** draw(st.floats(-1, 4)), opens_s=rows)


@given(datasheets())
def test_any_datasheet_is_met_and_the_time_falls_with_the_current(fuse):
    for lateness, column in ((-1, 1), (1, 2)):
        heats = heats_of(fuse, lateness)
        assert [melting_s(heats, row[0]) for row in fuse.opens_s] == approx(
            [row[column] for row in fuse.opens_s], rel=1e-4
        )
        times_s = [melting_s(heats, multiple) for multiple in np.geomspace(1, 100, 30)]
        assert times_s[0] == math.inf and all(low >= high for low, high in pairwise(times_s))
