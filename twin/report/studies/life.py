"""The report of a life."""

import json
from collections.abc import Sequence
from typing import Any

import pandas as pd

from twin import words
from twin.constants import DAY_S
from twin.report import chart_html, page
from twin.report.chart import ChartGrid
from twin.report.digest import Summary, Tone, Verdict
from twin.report.page import Section
from twin.report.studies.life_curves import endurance, life_charts, prefixes
from twin.report.studies.measures import Measure
from twin.report.studies.report import Report
from twin.result.store.folder import SUMMARY
from twin.result.studies.run import ALL_CAUSES
from twin.scenario.life import YEAR_DAYS

_MOST_PRINTED, _MOST_LISTED = 12, 400


def life_report(table: pd.DataFrame, summary: Summary) -> Report:
    of_pack, margins = life_charts(table, summary)

    def sections() -> list[Section]:
        headers, *rows = _listing(table[:_MOST_LISTED], table, summary)
        more = f"{len(table) - len(rows):,} more are in life.csv." if len(table) > len(rows) else ""
        on_the_pack = (
            "Usable capacity runs from the first position being full to the first being empty, at rest. A "
            "balancer can raise it to the weakest position's, and no further."
        )
        if summary["first_failure"]:
            on_the_pack += " The red line is the first failure."
        on_the_margins = "Only margins that shrink are drawn. A negative one has passed its level."
        return [
            Section("The pack over time", [chart_html.small_figures(of_pack), on_the_pack]),
            Section("Margins", [chart_html.small_figures(margins), on_the_margins] if margins else []),
            Section("Each position at the end", [_positions(table, summary)]),
            Section("Every point", [page.table(headers, rows, range(1, len(headers))), more]),
            Section("Ageing law", [summary["law"]["source"]]),
        ]

    head, points = {key: summary[key] for key in ("format", "versions", "name")}, summary["points"]
    return Report(
        f"life of {_years(summary['years'])}",
        _verdict(table, summary),
        _topics(table, summary),
        sections,
        lambda: [ChartGrid([*of_pack, *margins])],
        [_listing(_printed(table), table, summary)],
        {f"{name}/{SUMMARY}": json.dumps(head | {"point": point}) + "\n" for name, point in points.items()},
    )


def _years(years: float) -> str:
    return f"{words.number(years)} year{'s' * (years != 1)}"


def _when(day: float) -> str:
    return f"day {day:,.0f}" + (f", in year {int(day // YEAR_DAYS) + 1}" if day >= YEAR_DAYS else "")


def _points(share: float) -> str:
    return f"{100 * share:.1f} points"


def _verdict(table: pd.DataFrame, summary: Summary) -> Verdict:
    """Tell the worst finding in one sentence, and in another the pack's last state and what qualifies it."""
    tone, finding = _worst_finding(summary)
    clauses = [_last_state(table, summary)]
    failure, hazards = summary["first_failure"], _firsts(summary, "hazard")
    if hazards and failure["day"] < hazards[0]["day"]:
        clauses.append(f"the first failure is on day {failure['day']:,}")
    if failure and (day := summary["recovered_day"]) is not None:
        clauses.append(f"by day {day:,}, the routine meets its expectations again")
    for stop in _firsts(summary, "stop")[:1] if failure else ():
        clauses.append(f"{_which(stop)} did not finish on day {stop['day']:,}")
    for change in _firsts(summary, "model")[:1]:
        clauses.append(f"{_which(change)} changes to the {change['cause']} on day {change['day']:,}")
    # An alert is told where the rest would reassure.
    if tone != "bad" and summary["alerts"]:
        clauses.append(f"see the {words.count(len(summary['alerts']), 'alert')} below".replace(" 1 ", " "))
    return Verdict("warn" if tone == "good" and clauses[1:] else tone, f"{finding} {'; '.join(clauses)}.")


def _worst_finding(summary: Summary) -> tuple[Tone, str]:
    def told(what: str, first: Summary) -> str:
        return f"{what} on {_when(first['day'])}, with {_ic(summary, first)}: {_told(first)}"

    if hazards := _firsts(summary, "hazard"):
        return "bad", told("Hazard", hazards[0])
    if failure := summary["first_failure"]:
        return "bad", told("First failure", failure)
    if stops := _firsts(summary, "stop"):
        return "bad", f"Incomplete: {_which(stops[0])} did not finish on {_when(stops[0]['day'])}."
    if summary["expect"]:
        return "good", f"Expectations are met throughout, with {_ic(summary)}."
    if new := [trip for trip in _firsts(summary, *ALL_CAUSES) if trip["cycles"]]:
        return "warn", told("First new trip", new[0])
    return "good", f"Nothing trips that did not on day 0, with {_ic(summary)}."


def _last_state(table: pd.DataFrame, summary: Summary) -> str:
    first, last = table.iloc[0], table.iloc[-1]
    when = f"On day {last['day']:,.0f}"
    if summary["ended_early"]:
        when += ", where the life ends early"
    elif abs(last["day"] - summary["years"] * YEAR_DAYS) <= 1:
        when = f"After {_years(summary['years'])}"
    usable = f"{words.quantity(last['capacity_Ah'], 'Ah')} are usable"
    if first["capacity_Ah"]:
        usable += f" ({words.percent(last['capacity_Ah'] / first['capacity_Ah'], 0)} of day 0)"
    growth = words.percent(last["resistance_ohm"] / first["resistance_ohm"] - 1, 0)
    return f"{when}, {usable}, resistance is up {growth} and the SOC spread is {_points(last['soc_spread'])}"


def _ic(summary: Summary, first: Summary | None = None) -> str:
    """Name the IC of the scenario that showed `first`, or those of all scenarios."""
    cases = [summary["scenarios"][first["check"] or 0]] if first else summary["scenarios"]
    corners = dict.fromkeys(case["board"]["corner"] for case in cases)
    return words.listing("a typical IC" if c == "typ" else f"an IC at the {c} corner" for c in corners)


def _which(first: Summary) -> str:
    return f"check {first['check']}" if first["check"] else "the routine"


def _told(first: Summary) -> str:
    name = f", {words.one_line(first['scenario'], 50)}" if first["check"] else ""
    return f"{first['message'].removesuffix('.')} ({_which(first)}{name})."


def _firsts(summary: Summary, *kinds: str) -> list[Summary]:
    return [first for first in summary["firsts"] if first["kind"] in kinds]


def _topics(table: pd.DataFrame, summary: Summary) -> dict[str, list[str]]:
    def dated(*kinds: str) -> list[str]:
        return [f"From {_when(first['day'])}: {_told(first)}" for first in _firsts(summary, *kinds)]

    earlier = "A real IC may trip much sooner. Add --set protection.corner=early to see how soon."
    return {
        "Missed": dated("expect"),
        "Trips": dated(*ALL_CAUSES),
        "Model": dated("model"),
        "Corner": [earlier] * any(case["board"]["corner"] != "early" for case in summary["scenarios"]),
        "Routine": [_routine(summary)],
        "Checks": [_check(n, case) for n, case in enumerate(summary["scenarios"][1:], start=1)],
        "Balancer": _balancer(table, summary),
        "Points": _on_the_points(table, summary),
    }


def _balancer(table: pd.DataFrame, summary: Summary) -> list[str]:
    if not (bled_Ah := table["balancer_Ah"].iloc[-1]):
        return []
    each_mAh = 1e3 * bled_Ah / summary["days"] / len(summary["ageing_factors"])
    return [f"On average, it removes {words.quantity(each_mAh, 'mAh')} a day from each position."]


def _on_the_points(table: pd.DataFrame, summary: Summary) -> list[str]:
    lines = [
        f"Each is a subfolder, such as {table['point'].iloc[-1]}. pack.start_from continues from it, and "
        "pack.wear_from takes only its worn cells."
    ]
    if failure := summary["first_failure"]:
        key = "pack.wear_from" if failure["check"] else "pack.start_from"
        lines.append(f"To see the first failure, run {_which(failure)} with {key} set to first-failure.")
    return lines


def _routine(summary: Summary) -> str:
    counts = f"{words.count(summary['cycles'], 'cycle')}, with {summary['simulated_cycles']:,} simulated."
    if not summary["steps_s"]:
        return counts
    shortest_s, period_s = summary["steps_s"][0], summary["period_s"]
    lengths = " to ".join(dict.fromkeys(map(words.duration, summary["steps_s"])))
    if shortest_s >= period_s:
        return f"The steps take {lengths}, and repeat without a pause. {counts}"
    every = "day" if period_s == DAY_S else words.duration(period_s)
    if "period_s" not in summary["scenarios"][0]["as_given"].get("life", {}):
        every += ", unless life.period_s says otherwise"
    return f"The steps take {lengths}, and start every {every}. The pack rests in between. {counts}"


def _check(number: int, case: Summary) -> str:
    pack = case["as_given"]["pack"]
    tables = [pack, *pack.get("override", [])]
    own = any("soc" in table or "cell_voltage_V" in table for table in tables)
    charge = "its own starting charge" if own else "the charge that the routine leaves"
    return f"{number} is {case['name']}, from {charge}."


def _printed(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the start, the years and the end. Of many, only some are kept."""
    years = table[table["point"].str.startswith("year-")]
    among = years if len(years) > 2 else table[1:]
    step = max(-(-len(among) // _MOST_PRINTED), 1)
    return table.loc[sorted({table.index[0], *among.index[step - 1 :: step], table.index[-1]})]


def _listing(rows: pd.DataFrame, table: pd.DataFrame, summary: Summary) -> list[list[str]]:
    columns = {
        "Point": rows["point"].tolist(),
        "Cycles": [f"{cycles:,}" for cycles in rows["cycles"]],
        "Usable": [words.quantity(capacity_Ah, "Ah") for capacity_Ah in rows["capacity_Ah"]],
        "Resistance": [words.quantity(1e3 * ohm, "mΩ") for ohm in rows["resistance_ohm"]],
        "SOC spread": [*map(_points, rows["soc_spread"])],
    }
    for number, prefix in enumerate(prefixes(summary).values()):
        measure, model = endurance(table, prefix), summary["scenarios"][number]["scenario"]["pack"]["model"]
        texts = [_outcome(row, prefix, measure, model) for _, row in rows.iterrows()]
        columns[f"Check {number}" if number else "Routine"] = texts
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _outcome(row: "pd.Series[Any]", prefix: str, measure: Measure | None, own_model: str) -> str:
    """Tell in a few words how one scenario did at one row."""
    said = []
    if pd.notna(row.get(f"{prefix}hazard")):
        said.append("HAZARD")
    elif row[f"{prefix}status"] != "finished":
        said.append("stopped")
    elif pd.notna(met := row[f"{prefix}expect_met"]):
        said.append("met" if met else "MISSED")
    if measure and pd.notna(row[f"{prefix}cut_off_by"]):
        reached = row[prefix + measure.column]
        said.append("cut off at the start" if reached == 0 else f"cut off after {measure.text(reached)}")
    if not said:
        said.append("no new trip" if pd.isna(trip := row[f"{prefix}first_trip"]) else words.in_sentence(trip))
    if pd.notna(model := row.get(f"{prefix}model")) and model != own_model:
        said.append(f"on the {model}")
    return ", ".join(said)


def _positions(table: pd.DataFrame, summary: Summary) -> str:
    last, positions = table.iloc[-1], range(1, len(summary["ageing_factors"]) + 1)
    columns: dict[str, Sequence[object]] = {
        "Position": positions,
        "Capacity": [words.quantity(last[f"cell{n}_capacity_Ah"], "Ah") for n in positions],
        "Resistance": [words.quantity(1e3 * last[f"cell{n}_resistance_ohm"], "mΩ") for n in positions],
        "SOC": [words.percent(last[f"cell{n}_soc"]) for n in positions],
        "Self-discharge factor": [f"{factor:.2f}" for factor in summary["self_discharge_factors"]],
        "Ageing factor": [f"{factor:.2f}" for factor in summary["ageing_factors"]],
    }
    return page.table(list(columns), zip(*columns.values(), strict=True), range(len(columns)))
