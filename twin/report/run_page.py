"""report.html for one run: the verdict, the zoomable plot, and the tables behind them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from markupsafe import Markup

from twin import words
from twin.report import digest, page
from twin.report.lanes import Lane, filter_s, has_thermistor, lanes, protections, row_before
from twin.report.page import Section
from twin.report.protection_map import map_sections
from twin.report.timeline import timeline, whole_view, window
from twin.result.store.files import plain
from twin.result.summary_types import RunSummary
from twin.words import duration, filter_notes, moment, quantity

if TYPE_CHECKING:
    from twin.result.result import Result

_MOST_ROWS = 200  # in a table
_FIRST, _LAST = 10, 3  # of the repeats of one event, when there are too many to list


def write_report(result: "Result", path: Path) -> None:
    summary, events = result.summary, _listed(result.events)
    sections = [
        Section("The run", _run(result, events)),
        Section("Events", _events(result, events)),
        Section("Margins", _margins(summary)),
        Section("Near misses", [_near_misses(summary)]),
        *map_sections({"This run": summary.get("protection_map")}),
        Section("Steps", _steps(summary)),
        Section("The board", board_pieces(summary)),
        Section("Assumptions", [page.bullets(_assumptions(summary))]),
        Section("Inputs", _inputs(summary)),
    ]
    told = [text for texts in digest.notices_by_severity(summary).values() for text in texts]
    lead = [page.facts(digest.findings(result, words.title)), page.bullets(told, warning=True)]
    page.write_page(
        path, digest.name(summary), digest.setting(summary), digest.verdict(summary), sections, lead
    )


def _listed(events: pd.DataFrame) -> pd.DataFrame:
    events = events[events["event"] != "step"]
    if len(events) <= _MOST_ROWS:
        return events
    repeats = events.groupby(["event", "cause"])
    return events[(repeats.cumcount() < _FIRST) | (repeats.cumcount(ascending=False) < _LAST)]


def _link(summary: RunSummary, cause: str, time_s: float | None, text: str | None = None) -> Markup | None:
    return None if time_s is None else page.zoom_link(text or moment(time_s), *window(summary, cause, time_s))


def _run(result: "Result", events: pd.DataFrame) -> list[str]:
    summary, all_lanes = result.summary, lanes(result)
    linked = list(zip(events["cause"], events["time_s"], strict=True))
    linked += [(miss["cause"], miss["time_s"]) for miss in summary.get("near_misses") or []]
    for cause, margin in (summary.get("margins") or {}).items():
        linked += [(cause, margin[key]) for key in ("time_s", "delay_time_s") if margin.get(key) is not None]
    figure, rows = timeline(result, all_lanes, [window(summary, *event) for event in linked])
    shortcuts = [page.zoom_link("Whole run", *whole_view(result))]
    shortcuts += filter(None, (_shortcut(summary, lane) for lane in all_lanes))
    note = "To zoom, click a marker or a time in a table, or drag on a wide screen. Double-click to return."
    if rows < len(result.trace):
        note += f" Of the trace's {len(result.trace):,} rows, {rows:,} are drawn, including the peaks."
    return [page.buttons(shortcuts), figure, note]


def _shortcut(summary: RunSummary, lane: Lane) -> Markup | None:
    name = words.title(lane.cause)
    if lane.starts_s and lane.is_protection:
        return _link(
            summary, lane.cause, lane.starts_s[0], f"{name}: {'first ' * (len(lane.starts_s) > 1)}trip"
        )
    if lane.near_misses:
        worst = max(lane.near_misses, key=lambda miss: miss["delay_used"])
        return _link(summary, lane.cause, worst["time_s"], f"{name}: closest near miss")
    return None


def _events(result: "Result", events: pd.DataFrame) -> list[str]:
    """List each event with the state just before it: amperes say more than the millivolts on a pin."""
    rows = []
    if len(result.trace):
        before = result.trace.iloc[row_before(result, events["time_s"])]
        cells_V = before.filter(regex=r"^cell\d+_V$")
        for e, state, low_V, high_V in zip(
            events.to_dict("records"),
            before.to_dict("records"),
            cells_V.min(axis=1),
            cells_V.max(axis=1),
            strict=True,
        ):
            tone = {"trip": "bad", "release": "good"}.get(e["event"], "warn")
            ntc_degC = state.get("ntc_degC") if has_thermistor(result.summary) else None
            rows.append(
                [
                    _link(result.summary, e["cause"], e["time_s"], f"{e['time_s']:,.6f}"),
                    page.badge(e["event"].replace("_", " "), tone),
                    words.title(e["cause"]),
                    e["cell"],
                    quantity(state["current_A"], "A"),
                    f"{low_V:.3f} to {high_V:.3f} V" if high_V - low_V >= 5e-4 else quantity(low_V, "V"),
                    quantity(ntc_degC, "°C"),
                    words.percent(state.get("soc")),
                    *("on" if e[fet] else "off" for fet in ("charge_fet", "discharge_fet")),
                ]
            )
    if not rows:
        return []
    headers = [
        "Time (s)",
        "Event",
        "Cause",
        "Cell",
        "Current",
        "Cells",
        "Thermistor",
        "SOC",
        "Charge FET",
        "Discharge FET",
    ]
    note = "Readings are from just before each event, and the FET states from just after."
    if left_out := int((result.events["event"] != "step").sum()) - len(events):
        note += (
            f" Of repeated events, only the first {_FIRST} and the last {_LAST} are shown; events.csv has "
            f"{left_out:,} more."
        )
    return [page.table(headers, rows, numeric=(0, 3, 4, 5, 6, 7)), note]


def _margins(summary: RunSummary) -> list[str]:
    rows = []
    for cause, m in digest.ranked_margins(summary):
        used, unit = m.get("delay_used") or 0, m.get("unit") or ""
        outcome = (
            (words.count(m["trips"], "trip"), "bad")
            if m.get("trips")
            else ("near miss", "warn")
            if used
            else ("clear", "good")
        )
        rows.append(
            [
                words.title(cause),
                page.badge(*outcome),
                *(quantity(value, unit) for value in (m.get("level"), m.get("closest"), m.get("margin"))),
                m.get("cell"),
                _link(summary, cause, m.get("time_s")),
                duration(m.get("delay_s")),
                words.delay_share(used) if used else "–",
                _link(summary, cause, m.get("delay_time_s") if used else None),
            ]
        )
    headers = [
        "Protection",
        "Outcome",
        "Level",
        "Closest",
        "Margin",
        "Cell",
        "At",
        "Delay",
        "Delay used",
        "At",
    ]
    note = (
        "A negative margin means that the level was passed. A protection trips only if that lasts for its "
        "whole delay."
    )
    return [page.table(headers, rows, numeric=range(2, 10)), note] if rows else []


def _near_misses(summary: RunSummary) -> str:
    rows = [
        [
            words.title(miss["cause"]),
            _link(summary, miss["cause"], miss["time_s"]),
            duration(miss.get("duration_s")),
            words.delay_share(miss["delay_used"]),
            miss.get("cell"),
        ]
        for miss in sorted(summary.get("near_misses") or [], key=lambda miss: -miss["delay_used"])[
            :_MOST_ROWS
        ]
    ]
    return page.table(
        ["Protection", "At", "Past the level for", "Delay used", "Cell"], rows, numeric=range(1, 5)
    )


def _steps(summary: RunSummary) -> list[str]:
    steps = summary.get("steps") or []
    rows = [
        [
            step["number"],
            step.get("label") or step["action"],
            page.zoom_link(moment(step["start_s"]), step["start_s"], step["end_s"]),
            duration(step["end_s"] - step["start_s"]),
            str(step.get("ended_by") or "").replace("_", " "),
        ]
        for step in steps[:_MOST_ROWS]
    ]
    more = f"{len(steps) - len(rows):,} more are in summary.json." if len(steps) > len(rows) else ""
    return [page.table(["Step", "What", "From", "Lasted", "Ended by"], rows, numeric=(2, 3)), more]


def board_pieces(summary: Mapping[str, Any]) -> list[str]:
    """Describe the board of a run, or of a study's scenario, in amperes, degrees and seconds."""
    if not (board := summary.get("board")):
        return []
    parts = [f"{board['part']} at its {board.get('corner', 'typ').replace('typ', 'typical')} corner"]
    parts += [f"{board['port'].replace('_', ' ')} port"] if board.get("port") else []
    for key, name in (("sense_ohm", "sense resistor"), ("fet_ohm", "each FET")):
        parts += [f"{name} {words.number(board[key] * 1e3, 4)} mΩ"] if board.get(key) else []
    rows = [
        [
            words.title(cause),
            "never"
            if p.get("level") is None and p.get("unit") == "°C"
            else quantity(p.get("level"), p.get("unit") or ""),
            "–" if p.get("pin_level_V") is None else f"{words.number(p['pin_level_V'] * 1e3, 4)} mV",
            duration(p.get("delay_s")),
            quantity(p.get("release"), p.get("unit") or ""),
            p.get("holds_off"),
        ]
        for cause, p in protections({"board": board}).items()
    ]
    headers = ["Protection", "Trips at", "On the pin", "After", "Releases at", "Cuts"]
    notes = filter_notes(filter_s(summary, "overcurrent_1"), filter_s(summary, "overvoltage"))
    return [", ".join(parts) + ".", page.table(headers, rows, numeric=range(1, 5)), *notes]


def _assumptions(summary: RunSummary) -> list[str]:
    of_board = (summary.get("board") or {}).get("assumptions") or []
    return list(dict.fromkeys([*(summary.get("assumptions") or []), *of_board]))


def _inputs(summary: RunSummary) -> list[str]:
    pieces: list[str] = [page.bullets(summary.get("notes") or [])]
    if scenario := summary.get("scenario"):
        text = json.dumps(plain(scenario), indent=2, ensure_ascii=False)
        pieces.append(page.folded("The scenario, with every default filled in", text))
    versions = ", ".join(
        f"{name} {version}" for name, version in (summary.get("versions") or {}).items() if version
    )
    return [*pieces, versions and f"Run with {versions}."]
