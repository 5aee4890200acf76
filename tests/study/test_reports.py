import re
from pathlib import Path

import pytest

import twin
from tests.report.test_report import TEXT, browser, opened  # noqa: F401
from tests.study.packs import NEVER, load, pack, within

HILL, STALL = pack(load(32), name=TEXT, expect=NEVER), pack(load(60), name="=1+1", expect=within(2))
STUDIES = {
    "corners": lambda out: twin.corners([HILL, STALL], out=out),
    "montecarlo": lambda out: twin.montecarlo([HILL, STALL], samples=25, workers=1, out=out),
    "sweep": lambda out: twin.sweep(
        [HILL, STALL], {"step.1.current_A": [10, 45], "step.1.label": [TEXT]}, out=out
    ),
    "size": lambda out: twin.size([HILL, STALL], keep=["capacitors_uF"], out=out),
    "designs": lambda out: twin.designs([HILL, STALL], out=out),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "figures"), [("corners", 1), ("montecarlo", 3), ("sweep", 2), ("size", 1), ("designs", 3)]
)
def test_a_report_opens_offline_with_its_verdict_first(browser, tmp_path, kind, figures):  # noqa: F811
    study = STUDIES[kind](tmp_path)
    with opened(browser, tmp_path / "report.html") as tab:
        assert tab.inner_text("h1") == f"{TEXT} and =1+1"
        assert tab.inner_text("header .verdict") == study.summary["verdict"]
        assert tab.locator("main img, main b").count() == 0
        assert tab.locator(".js-plotly-plot").count() >= figures
    with opened(browser, tmp_path / "report.html", width=390) as tab:
        assert tab.evaluate("document.documentElement.scrollWidth") == 390
    (table,) = tmp_path.glob("*.csv")
    assert ",'=1+1," in table.read_text("utf-8-sig")


WRONG = Path(__file__).parents[1] / "cases" / "wrong"
# What each must show as its reason. The others meet their expectations, or have none.
FAILED = {
    "damaged-but-met": ("hazard", "overcharged"),
    "regen-avalanche": ("hazard", "avalanche"),
    "wrong-charger": ("hazard", "avalanche"),
    "Plugging in a controller": ("missed", "short_circuit"),
    "A cell tap breaks": ("missed", "open_wire"),
    "Regeneration into a full pack": ("missed", "overvoltage"),
}


@pytest.mark.slow
def test_the_first_screen_tells_which_of_twelve_scenarios_failed_and_why(browser, command, tmp_path):  # noqa: F811
    examples = ["drill-stall", "inrush", "inrush-precharge", "broken-tap", "regen-common-port"]
    names = [
        "stuck-fet-warnings",
        "reversed-charger",
        "charger-84V-on-13S",
        "other-fet-stuck",
        *list(FAILED)[:3],
    ]
    status, printed = command(
        "corners", *examples, *(WRONG / f"{name}.toml" for name in names), "--out", "out"
    )
    assert status == 1
    with opened(browser, tmp_path / "out/report.html") as tab:
        tab.set_viewport_size({"width": 1280, "height": 720})
        verdict, rows = tab.inner_text(".verdict"), tab.locator("header tbody tr").all()
        assert verdict.startswith("Hazard") and re.findall(r"\d+", verdict) == ["3", "12", "3"]
        assert len(verdict.split()) <= 25 and len(rows) == 12
        for row, line, (name, (outcome, why)) in zip(
            rows, printed.split("Why\n")[1].splitlines(), FAILED.items(), strict=False
        ):
            box = row.bounding_box()
            assert box["y"] + box["height"] <= 720
            for text in (row.inner_text(), line):
                assert text.startswith(name) and outcome in text and why in text
        assert tab.locator("header .badge.bad").count() == len(FAILED)
        assert (
            tab.locator("section details.sections").count() == 12
            and tab.locator("details[open]").count() == 0
        )
        tab.click("section details.sections summary")
        assert tab.locator("details[open] table").first.is_visible()
