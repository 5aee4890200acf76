import io
from itertools import combinations

import matplotlib as mpl
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.text import Text

from tests.result.synthetic import chatter, ride
from twin.report.canvas import fonts_for, write_png
from twin.report.lanes import lanes, off_spans

SHORT = ("short_circuit", 600.00025, 700, None)
MISSES = [{"cause": "overcurrent_1", "time_s": 100.0, "duration_s": 0.35, "delay_used": 0.35, "cell": None}]


def words_on(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title("left").startswith(title))


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        (
            {"cuts": [SHORT, *chatter(49, 2000, 30)], "near_misses": MISSES},
            {"Under-voltage  ×49", "trip 33 min 20 s, cell 7", "release 11 min 40 s", "35 % of the delay"},
        ),
        ({"duration_s": 20_000, "cuts": chatter(5000, 600, 3)}, {"Under-voltage  ×5,000", "Time (h)"}),
        ({"duration_s": 0.005, "rows": 6, "cuts": [("short_circuit", 0.00125, None, None)]}, {"Time (ms)"}),
        ({"duration_s": 90 * 86_400, "series": 1}, {"Time (days)", "Under-voltage: 2.700 V"}),
    ],
    ids=["50 trips", "5000 trips", "5 ms", "90 days"],
)
def test_no_text_overlaps_or_leaves_the_sheet(options, shown):
    figure = ride(**options).plot()
    assert shown <= set(words_on(figure))
    texts = figure.texts + [text for axes in figure.axes for text in axes.texts]
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts]
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []
    assert all(figure.bbox.contains(*corner) for _, box in boxes for corner in box.corners())


def test_a_short_circuit_is_drawn_in_full_and_does_not_flatten_the_ride():
    axes = panel(ride(rows=50_000, cuts=[SHORT]).plot(), "Current")
    assert axes.lines[0].get_ydata().max() == 400
    zero, usual, peak = (axes.transData + axes.transAxes.inverted()).transform([(0, 0), (0, 20), (0, 400)])[
        :, 1
    ]
    assert usual - zero > 0.3
    assert usual < peak < 1


def test_a_peak_between_rows_is_shown():
    margins = {"overcurrent_1": {"unit": "A", "closest": 38.3, "time_s": 21.5}}
    figure = ride(100, 101, series=1, margins=margins).plot()
    assert "38.3 A between rows" in words_on(figure)
    assert panel(figure, "Current").get_ylim()[1] > 38.3


def test_a_replay_has_no_soc_panel():
    titles = [axes.get_title("left") for axes in ride(replay=True).plot().axes]
    assert titles == ["Current, discharge positive (A)", "Cell voltage (V)", "Temperature (°C)", "FETs"]


@pytest.mark.filterwarnings("error")
def test_users_text_and_settings_are_left_as_they_are():
    name, label = r"$\oops{ 电池 $", "$5_^ and $6"
    steps = [{"number": 1, "action": "load", "label": label, "start_s": 0, "end_s": 10}]
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        figure = ride(10, 11, series=1, name=name, steps=steps).plot()
        write_png(figure, io.BytesIO())
        assert mpl.rcParams["font.size"] == 30
    assert {name, label} <= set(words_on(figure))
    assert figure.canvas.manager is None


def test_a_newly_installed_font_is_found_for_characters_that_need_it(tmp_path, monkeypatch):
    rare = "\U0010fff0"  # for private use, so in no real font
    assert fonts_for(rare) == (["DejaVu Sans"], False)
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "rare"])
    font.setupCharacterMap({ord(rare): "rare"})
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in (".notdef", "rare")})
    font.setupHorizontalMetrics(dict.fromkeys((".notdef", "rare"), (500, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Rare", "styleName": "Regular"})
    font.save(tmp_path / "rare.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "rare.ttf")])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    assert fonts_for(f"é {rare}") == (["DejaVu Sans", "Rare"], True)


def test_spans_run_from_trip_to_release_or_to_the_ends_of_the_run():
    result = ride(
        100, 101, series=1, cuts=[("overcurrent_1", 10, 20, None), ("overcurrent_1", 90, None, None)]
    )
    assert lanes(result)[0].spans_s == off_spans(result, "discharge_fet") == [(10, 20), (90, 100)]
    assert off_spans(result, "charge_fet") == []


def test_an_ic_that_starts_asleep_is_shown_so_without_a_trip():
    result = ride(100, 101, series=1, cuts=[("power_down", 0, 20, None)])
    result.events.loc[0, "event"] = "start_asleep"
    found = {lane.cause: (lane.starts_s, lane.spans_s) for lane in lanes(result)}
    assert found == {"power_down": ([], [(0, 20)]), "undervoltage": ([], [(0, 100)])}


def test_cells_in_parallel_are_called_a_group():
    result = ride(cuts=chatter(1, 2000, 30))
    result.summary["scenario"] = {"pack": {"series": 13, "parallel": 4}}
    words = " ".join(words_on(result.plot())).lower()
    assert "group 7" in words and "cell 7" not in words
