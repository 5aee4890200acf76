"""Studies as `twin.load` gives them back, and their plots."""

import io
import shutil

import pandas as pd
import pytest

import twin
from tests.study.packs import NEVER, load, pack, within

# Names that a CSV reader, a spreadsheet or Matplotlib would take for something else.
HILL, STALL = pack(load(32), name="NA", expect=NEVER), pack(load(45), name="=$x^$ '1", expect=within(1.2))
VARY = {
    "step.1.current_A": [10, 45.5],
    "step.1.label": ["-$x^$", "007"],
    "protection.capacitors_uF": [{"DOCT1": 0.2}],
    "pack.parallel": [3, 5],
}
STUDIES = {
    "corners": lambda: twin.corners([HILL, STALL], workers=1),
    "montecarlo": lambda: twin.montecarlo([HILL, STALL], samples=10, workers=1),
    "sweep": lambda: twin.sweep([HILL, STALL], VARY, workers=1),
    "size": lambda: twin.size(HILL, workers=1),
    "conflict": lambda: twin.size([pack(load(A), expect=within(2)) for A in (30, 90)], workers=1),
}


@pytest.fixture(scope="module")
def saved_study(tmp_path_factory):
    folders = {}

    def study(kind):
        if kind not in folders:
            folders[kind] = STUDIES[kind](), tmp_path_factory.mktemp(kind)
            folders[kind][0].save(folders[kind][1])
        return folders[kind]

    return study


def png(study):
    image = io.BytesIO()
    study.plot().savefig(image, format="png")
    return image.getvalue()


@pytest.mark.parametrize("kind", STUDIES)
def test_a_loaded_study_is_the_one_that_was_saved(saved_study, kind):
    study, folder = saved_study(kind)
    loaded = twin.load(folder)
    pd.testing.assert_frame_equal(loaded.table, study.table, check_exact=True)
    assert (loaded.summary, str(loaded)) == (study.summary, str(study))
    assert png(loaded) == png(study)
    for row in study.table.index:
        assert loaded.scenario(row).model_dump() == study.scenario(row).model_dump()


def test_the_corner_plot_shows_the_share_of_the_delay():
    """A 0.5 s pulse, against delays of 0.63, 1 and 1.43 s."""
    (axes,) = twin.corners(pack(load(45, 0.5))).plot().axes
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([50 / 0.63, 50, 50 / 1.43])


def test_the_monte_carlo_plot_shows_how_many_trip():
    shares, *histograms = twin.montecarlo(pack(load(45)), samples=12, workers=1).plot().axes
    bars = zip(shares.get_yticklabels(), shares.patches, strict=True)
    assert {label.get_text(): bar.get_width() for label, bar in bars if bar.get_width()} == {
        "Over-current 1": 100
    }
    # A histogram is one outline, with two corners at the top of each bin.
    assert [axes.patches[0].get_xy()[:, 1].sum() / 2 for axes in histograms] == [12, 12]


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("corners.csv", b"\r\n9,", None, "8 rows where summary.json counts 9"),
        ("corners.csv", b"first_trip", b"first", "no column first_trip"),
        ("corners.csv", b",0.63,", b",soon,", "damaged.*soon"),
        ("summary.json", b'"format": 1', b'"format": 2', "Upgrade"),
        ("summary.json", b'"study": "corners"', b'"study": "other"', "kind 'other'"),
        ("summary.json", b'"problems"', b'"other"', "no problems"),
        ("summary.json", b'"margins"', b'"other"', "damaged.*margins"),
    ],
)
def test_a_damaged_study_is_refused(saved_study, tmp_path, name, old, new, complaint):
    shutil.copytree(saved_study("corners")[1], tmp_path, dirs_exist_ok=True)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content.replace(old, new) if new else content.partition(old)[0] + b"\r\n")
    with pytest.raises(twin.InputError, match=complaint):
        twin.load(tmp_path)


@pytest.mark.parametrize("label", ["-10 °C", "=1+1", "+5", " @home", "'quoted'", "'-", "plain"])
def test_a_label_is_text_in_a_spreadsheet_and_loads_back_as_it_was(tmp_path, label):
    scenario = pack(load(1), name=label)
    simulation = twin.Simulation(scenario)
    simulation.hold_off("charge", label)
    simulation.advance(1)
    simulation.result().save(tmp_path / "run")
    loaded = twin.load(tmp_path / "run").events
    pd.testing.assert_frame_equal(loaded, simulation.result().events)
    assert loaded.query("event == 'hold_off'")["cause"].tolist() == [label]
    twin.corners(scenario, out=tmp_path / "study")
    assert set(twin.load(tmp_path / "study").table["scenario"]) == {label.strip()}
    for path in (tmp_path / "run/events.csv", tmp_path / "study/corners.csv"):
        fields = pd.read_csv(path, dtype=str).filter(["cause", "scenario"]).stack().dropna()
        assert not fields.str.match(r"\s*[-=+@]").any()
