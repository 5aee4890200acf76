import numpy as np

from twin.report.thinning import merged, outline, spaced, thin

TIME_S = np.arange(200_000) * 1e-3


def test_every_stretch_keeps_its_extremes_and_a_peak_stays_narrow():
    values = np.random.default_rng(0).normal(size=len(TIME_S))
    values[123_456], values[500] = 400, np.nan
    rows = outline(TIME_S, [values], 100)
    assert len(rows) <= 800
    assert {0, 123_455, 123_456, 123_457, len(TIME_S) - 1} <= set(rows)
    stretches = values.reshape(100, -1)
    assert {*np.nanmax(stretches, axis=1), *np.nanmin(stretches, axis=1)} <= set(values[rows])


def test_thinning_meets_its_budget_with_every_columns_peaks_and_all_events():
    columns = list(np.random.default_rng(1).normal(size=(20, len(TIME_S))))
    rows = thin(TIME_S, columns, TIME_S[::400], [(50.0, 50.1)], 10_000)
    assert 5000 < len(rows) <= 10_000
    assert {*np.argmax(columns, axis=1), *np.argmin(columns, axis=1)} <= set(rows)
    assert {*range(0, len(TIME_S), 400), *range(50_000, 50_101)} <= set(rows)


def test_endless_chatter_does_not_break_the_budget():
    rows = thin(
        TIME_S, [np.arange(len(TIME_S)) % 2.0], TIME_S, [(t, t + 5) for t in range(0, 200, 8)], 10_000
    )
    assert len(rows) <= 10_000


def test_crowded_marks_and_spans():
    assert spaced([0, 0.1, 0.9, 1, 1.5, 7], 1).tolist() == [0, 3, 5]
    assert merged([(0, 1), (1.1, 2), (5, 6)], 0.5) == [(0, 2), (5, 6)]
