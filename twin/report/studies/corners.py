"""The report of runs at corners."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from twin import words
from twin.report import page
from twin.report.digest import Summary, Verdict, ranked_margins
from twin.report.page import Section
from twin.report.panels import TONE_COLOURS
from twin.report.protection_map import map_sections
from twin.report.studies.report import TOTAL_TITLES, Report, energy_column
from twin.result.studies.expectations import NO_HAZARD, Demand, can_block
from twin.result.studies.rows import TableRow, by_scenario, table_rows
from twin.result.studies.run import Margin, Run
from twin.scenario.causes import CAUSES, FUSE, GROUPS, members
from twin.words import duration, moment, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIDES = ("Early", "Typical", "Late")
_MOST_BARS = 150


def corners_report(table: pd.DataFrame, summary: Summary) -> Report:
    rows = table_rows(table, summary)
    return Report(
        words.count(len(rows), "corner"),
        _verdict(rows),
        {"Missed": missed_demands(rows)},
        lambda: [*maps_in(summary), *corner_sections(rows)],
        lambda figure: draw_corners(figure, rows),
        [
            _side_by_side(label, own[: len(_SIDES)], *energy_column(table))
            for label, own in by_scenario(rows).items()
        ],
    )


def _causes(rows: Sequence[TableRow]) -> list[str]:
    """Those that the boards have."""
    seen = {cause for row in rows for cause in (*row.run.margins, *row.run.trip_s, *row.board["protections"])}
    return [cause for cause in (*CAUSES, FUSE) if cause in seen]


def _groups(rows: Sequence[TableRow]) -> list[str]:
    return [demand.cause for demand in rows[0].demands if demand.cause in GROUPS]


def _telling_causes(rows: Sequence[TableRow]) -> list[str]:
    """The causes that trip, come near it, or are named in [expect]."""
    named = {demand.cause for demand in rows[0].demands}
    near = {cause for row in rows for cause, margin in row.run.margins.items() if margin.delay_used}
    return [cause for cause in _causes(rows) if cause in named | near]


def _verdict(rows: Sequence[TableRow]) -> Verdict:
    groups = by_scenario(rows)
    text = " ".join(f"{label}: " * (len(groups) > 1) + _trips(own) for label, own in groups.items())
    judged = [row for row in rows if row.demands]
    if missed := sum(any(d.missed_by(row.run) for d in (*row.demands, NO_HAZARD)) for row in judged):
        return Verdict("bad", f"Expectations are missed at {missed} of {len(judged)} corners. {text}")
    # A scenario without [expect] may have a hazard, and then nothing is met.
    if judged and all(row.run.finished for row in judged) and not any(row.run.hazards for row in rows):
        return Verdict("good", f"Expectations are met at every corner. {text}")
    return Verdict("warn" if any(row.run.trip_s for row in rows) else "good", text)


def _verb(cause: str) -> str:
    return "blows" if cause == FUSE else "trips"


def _trips(rows: Sequence[TableRow]) -> str:
    counts = {cause: sum(cause in row.run.trip_s for row in rows) for cause in _causes(rows)}
    parts = [
        f"{'the ' * (cause == FUSE)}{words.in_sentence(cause)} {_verb(cause)} at "
        + ("every corner" if count == len(rows) else f"{count} of {len(rows)} corners")
        for cause, count in counts.items()
        if count
    ]
    text = words.listing(parts or ["no corner trips"])
    return f"{text[0].upper()}{text[1:]}."


def missed_demands(rows: Sequence[TableRow]) -> list[str]:
    """One sentence for each demand that some corner misses."""
    lines = []
    groups = by_scenario(rows)
    for label, own in groups.items():
        for demand in own[0].demands:
            if missed := [row for row in own if demand.missed_by(row.run)]:
                why = evidence(demand, missed[0].settings, missed[0].run, missed[0].board)
                where = f"missed at {len(missed)} of {len(own)} corners. {why}"
                lines.append(f"{label}: " * (len(groups) > 1) + f"{demand}: {where}")
    return lines


def evidence(demand: Demand, settings: dict[str, Any], run: Run, board: Summary) -> str:
    if demand == NO_HAZARD:
        return f"In run {settings['run']} ({settings['corner']}): {' '.join(run.hazards.values())}"
    return f"In run {settings['run']} ({settings['corner']}), {_why_missed(demand, run, board)}"


def _why_missed(demand: Demand, run: Run, board: Summary) -> str:
    name, protections, first_s = demand.cause, board["protections"], run.first_s(demand.cause)
    own = members(name, protections)
    cause = run.cut_offs[name].cause if name in run.cut_offs else _nearest(own, run)
    margin = run.margins.get(cause)
    if name not in GROUPS and (margin is None or (margin.level is None and margin.unit == "°C")):
        return "the board has no such protection."
    # Older studies do not store the logic. In those, only the parts with one state lack a sense resistor.
    one_state = board.get("logic") == "single_state" or board["sense_ohm"] is None
    ahead = [o for o in run.trip_s if o not in own and can_block(o, cause, protections, one_state)]
    subject = cause if name in GROUPS else "it"
    if first_s is not None and cause not in run.trip_s:
        return f"the FET is off from {moment(first_s)} without a trip ({cause})."
    if first_s is not None and demand.never:
        outcome = f"{subject} {_verb(cause)} at {moment(first_s)}"
    elif name in run.reaction_s:
        outcome = f"{subject} takes {duration(run.reaction_s[name])}"
    elif first_s is not None:
        outcome = f"{subject} {_verb(cause)} at {moment(first_s)}, before the fault"
    elif cause in run.trip_s:
        return f"{cause} trips at {moment(run.trip_s[cause])}, but the FET still conducts."
    elif not run.finished:
        what = f"anything trips. The closest is {cause}" if name in GROUPS else "it trips"
        outcome = f"{'a cell gets too hot' if run.decided else 'the run stops'} before {what}"
    elif ahead:
        other = ahead[0]
        return f"{other} {_verb(other)} instead, at {moment(run.trip_s[other])}{_figures(run, other)}."
    else:
        outcome = f"nothing trips. The closest is {cause}" if name in GROUPS else "it does not trip"
    return f"{outcome}{_figures(run, cause)}."


def _nearest(causes: Sequence[str], run: Run) -> str:
    """The one that came nearest to a trip."""
    margins = {cause: run.margins[cause]._asdict() for cause in causes if cause in run.margins}
    timed = [cause for cause, _ in ranked_margins({"margins": margins}) if cause != FUSE]
    return (timed or causes)[0]


def _figures(run: Run, cause: str) -> str:
    if (margin := run.margins.get(cause)) is None:
        return ""
    if cause == FUSE:
        return f": it is rated {quantity(margin.level, 'A')}"
    figures = [f"its delay is {_delay(margin)}"]
    if margin.level is not None:
        figures.insert(0, f"its level is {quantity(margin.level, margin.unit)}")
    if margin.closest is not None:
        seen = "the filter's output" if margin.filter_s else "the run"
        figures.append(f"{seen} reaches {quantity(margin.closest, margin.unit)}")
    return f": {words.listing(figures)}"


def _delay(margin: Margin) -> str:
    return duration(margin.delay_s) + f" after a filter of {duration(margin.filter_s)}" * bool(
        margin.filter_s
    )


def _outcome(run: Run, cause: str) -> str:
    margin = run.margins.get(cause)
    if (first_s := run.first_s(cause)) is not None:
        return f"{_verb(cause)} at {moment(first_s)}"
    if not run.finished:
        return "not before the hazard" if run.decided else f"unknown ({run.status})"
    if margin and margin.delay_used:
        return f"{words.delay_share(margin.delay_used)} of its {'melting heat' if cause == FUSE else 'delay'}"
    if margin and margin.margin is not None and margin.margin >= 0:
        return f"{quantity(margin.margin, margin.unit)} margin"
    return "no trip"


def _side_by_side(label: str, plain: Sequence[TableRow], energy: str, word: str) -> list[list[str]]:
    runs, causes = [row.run for row in plain], [*_groups(plain), *_telling_causes(plain)]
    return [
        [words.one_line(label, 30), *(side.lower() for side in _SIDES)],
        *([cause, *(_outcome(run, cause) for run in runs)] for cause in causes),
        [word, *(quantity(run.totals.get(energy), "Wh") for run in runs)],
    ]


def maps_in(summary: Summary) -> list[Section]:
    return map_sections(
        {scenario["name"]: scenario.get("protection_map") for scenario in summary["scenarios"]}
    )


def corner_sections(rows: Sequence[TableRow]) -> list[Section]:
    sections = []
    groups = by_scenario(rows)
    for label, own in groups.items():
        prefix = f"{label}: " * (len(groups) > 1)
        sections += [
            Section(f"{prefix}Side by side", _comparison(own[: len(_SIDES)])),
            Section(f"{prefix}Every corner", _listing(own)),
        ]
    return sections


def _comparison(plain: Sequence[TableRow]) -> list[str]:
    runs = [row.run for row in plain]
    cells = []
    for cause in (*_groups(plain), *_causes(plain)):
        margins = [run.margins.get(cause) for run in runs]
        levels = [quantity(m.level, m.unit) if m else "–" for m in margins]
        delays = [_delay(m) if m and cause != FUSE else "–" for m in margins]
        badges = [page.badge(_outcome(row.run, cause), _tone(row, cause)) for row in plain]
        cells.append([words.title(cause), *badges, _three(levels), _three(delays)])
    totals = [
        [title, *(quantity(run.totals.get(key), unit) for run in runs)]
        for key, (title, unit) in TOTAL_TITLES.items()
        if any(run.totals.get(key) and (key != "net_Wh" or run.totals["charged_Ah"]) for run in runs)
    ]
    headers = ["Protection", *_SIDES, "Level: early / typical / late", "Delay: early / typical / late"]
    note = "Levels and delays include the tolerances of the resistors and the capacitors."
    return [page.table(headers, cells), note, page.table(["Total", *_SIDES], totals)]


def _three(texts: list[str]) -> str:
    return " / ".join(texts) if len(set(texts)) > 1 else texts[0]


def _tone(row: TableRow, cause: str) -> str:
    run, protections = row.run, row.board["protections"]
    if any(demand.missed_by(run) for demand in row.demands if demand.cause == cause):
        return "bad"
    if run.first_s(cause) is not None:
        asked = [d for d in row.demands if cause in (d.cause, *members(d.cause, protections))]
        return "good" if asked and not any(d.never or d.missed_by(run) for d in asked) else "bad"
    near = not run.finished or (cause in run.margins and run.margins[cause].delay_used > 0)
    return "warn" if near else "good"


def expectation_badge(run: Run) -> str:
    if run.hazards or not run.finished:
        return page.badge("hazard" if run.hazards else run.status, "bad")
    return "–" if run.misses is None else page.badge(*(("missed", "bad") if run.misses else ("met", "good")))


def trips_text(run: Run) -> str:
    trips = [f"{words.title(cause)} at {moment(time_s)}" for cause, time_s in run.trip_s.items()]
    return "; ".join(trips) or ("none" if run.decided else "unknown")


def _listing(rows: Sequence[TableRow]) -> list[str]:
    cells = [
        [
            row.settings["run"],
            row.settings["corner"],
            expectation_badge(row.run),
            trips_text(row.run),
            row.run.problem or " ".join(row.run.misses or row.run.hazards.values()),
        ]
        for row in rows
    ]
    note = (
        "In a mixed corner, the named causes are at one limit and all other causes are at the opposite limit."
    )
    table = page.table(["Run", "Corner", "Expectations", "First trips", ""], cells, numeric=(0,))
    return [table, note * bool(rows[0].demands)]


def draw_corners(figure: "Figure", rows: Sequence[TableRow]) -> None:
    """For each scenario, a bar for each cause at each corner: how much of its delay the run used."""
    panels = [
        (name, own, _telling_causes(own) or _causes(own)[:2]) for name, own in by_scenario(rows).items()
    ]
    heights = [len(causes) * (len(own) + 1) for _, own, causes in panels]
    figure.set_figheight(0.9 * len(panels) + 0.17 * min(sum(heights), _MOST_BARS))
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)
    for axes, (name, own, causes) in zip(grid[:, 0], panels, strict=True):
        pitch = len(own) + 1
        for (group, cause), (place, row) in itertools.product(enumerate(causes), enumerate(own)):
            run = row.run
            used = (
                1.0 if cause in run.trip_s else run.margins[cause].delay_used if cause in run.margins else 0
            )
            corner = row.settings["corner"] if row.settings["corner"] in ("early", "typ", "late") else "mixed"
            y = group * pitch + place
            axes.barh(y, max(100 * used, 0.4), color=TONE_COLOURS[_tone(row, cause)])
            text = f"run {row.settings['run']}, {corner}: {_outcome(run, cause)}"
            axes.text(100 * used + 1.5, y, text, va="center", fontsize=8)
        middles = [group * pitch + (len(own) - 1) / 2 for group in range(len(causes))]
        axes.set_yticks(middles, [words.title(cause) for cause in causes])
        axes.set(xlim=(0, 140), xticks=range(0, 101, 25), ylim=(len(causes) * pitch - 1, -1))
        axes.set_title(words.one_line(name, 80) * (len(panels) > 1), loc="left", fontsize=9)
        axes.tick_params(axis="y", length=0)
    grid[-1, 0].set_xlabel("Share of the delay used (%). Red: not as expected. Amber: close to a trip.")
