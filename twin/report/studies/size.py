"""The report of a sizing: the board, or why there is none."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import tomli_w

from twin import words
from twin.protection.tolerances import RVTH, SENSE
from twin.report import page
from twin.report.digest import Summary, Tone
from twin.report.page import Section
from twin.report.run_page import board_pieces
from twin.report.studies.corners import corners_report, run_listing
from twin.report.studies.overview import study_verdict
from twin.report.studies.report import Report
from twin.result.studies.expectations import MARGIN_STEPS
from twin.result.studies.rows import by_scenario, flat, table_rows
from twin.result.studies.run import DEVICE_CAUSES

BOARD = "sized-board.toml"


def _settings(protection: dict[str, Any]) -> dict[str, Any]:
    """Return the board's values by dotted key, with those in tables last."""
    return dict(sorted(flat(protection, "protection."), key=lambda item: item[0].count(".")))


def _component(key: str, value: Any) -> tuple[str, str]:
    if key == SENSE:
        return "sense resistor", f"{words.number(value * 1e3, 4)} mΩ"
    if key == RVTH:
        return "R_VTH", f"{words.number(value / 1e3, 4)} kΩ"
    name = key.rpartition(".")[2]
    if ".special_order." in key:
        level = f"{value:g} V" if abs(value) >= 1 else f"{words.number(value * 1e3)} mV"
        return f"special order of {words.in_sentence(name.removesuffix('_V'))} at", level
    return name, words.one_line(value) if name == "part" else f"{words.number(value, 4)} µF"


def board_text(protection: dict[str, Any]) -> str:
    texts = [" ".join(_component(*item)) for item in _settings(protection).items()]
    return ", ".join(texts).removeprefix("part ")


def _expectation(item: dict[str, Any]) -> str:
    return f"{item['scenario']}: {item['demand']}{' (implied)' * item['implied']}"


def _margin(item: dict[str, Any]) -> str:
    if item["margin"] is None:
        return "met at every corner; no component value affects it"
    return f"{'at least ' * (item['margin'] == MARGIN_STEPS[-1])}{item['meaning']}"


def ranges_text(parts: Sequence[str], ranges: dict[str, list[float]]) -> str:
    """Tell what a search covered. `ranges` has the values of each component, by dotted key."""
    spans = [
        f"{' '.join(_component(key, values[0]))} to {_component(key, values[-1])[1]}"
        for key, values in ranges.items()
    ]
    return "; ".join([", ".join(parts), *spans]) + "."


def size_report(table: pd.DataFrame, summary: Summary) -> Report:
    """Tell of the board, or of the conflict, above the report of their corners."""
    corners = replace(corners_report(table, summary), title="sizing", tables=())
    return (_conflict_report if summary["conflict"] else _answer_report)(table, summary, corners)


def _answer_report(table: pd.DataFrame, summary: Summary, corners: Report) -> Report:
    protection = summary["protection"]
    ranked = sorted(summary["margins"], key=lambda item: 2 if item["margin"] is None else item["margin"])
    assignments = [f"{key}={value}" for key, value in _settings(protection).items()]
    nearest = summary.get("nearest_voltage")
    topics = {
        "Voltage": [_on_the_voltage(nearest)] if nearest else [],
        "Margins": [f"{_expectation(item)}: {_margin(item)}." for item in ranked],
        "Checked": [f"{len(table)} closed-loop runs at corners, of {summary['search_runs']:,} in total."],
        "Try it": [" ".join(f'--set "{text}"' if " " in text else f"--set {text}" for text in assignments)],
    }

    def sections() -> list[Section]:
        given, rows = {key: _component(key, v)[1] for key, v in _settings(summary["given"]).items()}, []
        for key, value in _settings(protection).items():
            (name, chosen), was = _component(key, value), given.get(key, "–")
            rows.append([name.removesuffix(" at"), was, page.badge(chosen, "warn") if chosen != was else was])
        case, choices = summary["scenarios"][0], page.table(["Component", "Given", "Chosen"], rows)
        kept = ", ".join(f"[{key}]" for key in DEVICE_CAUSES if key in case["scenario"])
        pieces = [choices, kept and f"Kept as given, and not listed here: {kept}.", *board_pieces(case)]
        return [Section("The board", pieces), *corners.sections()]

    files = {BOARD: f"# Chosen by twin size.\n{tomli_w.dumps({'protection': protection})}"}
    verdict = study_verdict(table, summary, *_answer(summary))
    return replace(corners, verdict=verdict, topics=topics, sections=sections, files=files)


def _answer(summary: Summary) -> tuple[Tone, str, str]:
    board, margin = board_text(summary["protection"]), summary["margin"]
    if not summary["expect"]["met"]:
        return "bad", f"the best board is {board}, but it could not be confirmed", ""
    met = "it meets every expectation at every corner"
    if margin is not None:
        met += f", with a margin {'of' if margin else 'under'} {words.percent(margin or MARGIN_STEPS[0], 0)}"
        met += " on all but the cell voltages" * bool(summary.get("nearest_voltage"))
    return "warn" if margin == 0 else "good", f"use {board}", met


def _on_the_voltage(nearest: dict[str, Any]) -> str:
    level, distance_V = f"the {words.in_sentence(nearest['cause'])} level", nearest["margin_V"]
    distance = words.quantity(abs(distance_V), "V")
    how = f"comes within {distance} of {level}"
    if distance_V < 0:
        how = f"passes {level} by {distance}, too briefly to trip"
    return f"In {nearest['scenario']}, a cell {how}."


def _conflict_report(table: pd.DataFrame, summary: Summary, corners: Report) -> Report:
    conflict = summary["conflict"]
    named = words.listing(f"“{_expectation(item)}”" for item in conflict)
    others = {1: "", 2: ", which meets the other", 3: ", which meets the others"}[min(len(conflict), 3)]
    reasons = [
        f"{_expectation(item)}: missed with {board_text(item['protection'])}{others}. {item['why']}"
        for item in conflict
    ]
    answer = f"no board meets {named}"
    if len(conflict) > 1:
        answer = f"no board meets every expectation: {named if len(conflict) < 4 else len(conflict)} conflict"
    topics = {
        "Why": reasons,
        "Searched": [summary["searched"]] if "searched" in summary else [],
        "To fix": [
            "Relax an expectation, change a load, or give tighter tolerances in [tolerance].",
            *["Use a part with a higher rating."] * any(item.get("stress") for item in conflict),
            *["The part has factory options: try --special-orders."] * summary.get("could_order", False),
        ],
    }

    def sections() -> list[Section]:
        groups = by_scenario(table_rows(table, summary))
        runs = [Section(f"The runs of {name}", run_listing(own)) for name, own in groups.items()]
        return [*runs, *corners.sections()]

    # Written all the same, so that an earlier answer in the folder is not taken for this one's.
    files = {BOARD: "# twin size found no board: see report.html.\n"}
    verdict = study_verdict(table, summary, "bad", answer)
    return Report("sizing", verdict, topics, sections, corners.grids, files=files)
