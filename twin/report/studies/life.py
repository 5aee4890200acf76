"""The report of a life."""

import json
from collections.abc import Sequence

import pandas as pd

from twin import words
from twin.constants import DAY_S
from twin.report import chart_html, chart_png, page
from twin.report.chart import ChartGrid
from twin.report.digest import Summary, Tone, Verdict
from twin.report.page import Section
from twin.report.studies.life_curves import endurance, life_charts, prefixes
from twin.report.studies.report import Report
from twin.result.store.folder import SUMMARY
from twin.scenario.causes import CAUSES, FUSE
from twin.scenario.life import YEAR_DAYS

_MOST_PRINTED, _MOST_LISTED = 12, 400


def life_report(table: pd.DataFrame, summary: Summary) -> Report:
    of_pack, margins = life_charts(table, summary)

    def sections() -> list[Section]:
        headers, *rows = _listing(table[:_MOST_LISTED], table, summary)
        more = f"{len(table) - len(rows):,} more are in life.csv." * (len(table) > len(rows))
        about_margins = (
            "A negative margin means that the level was passed. Margins that stay wide, or do not shrink, "
            "are only in life.csv."
        )
        return [
            Section(
                "The pack over time",
                [
                    chart_html.small_figures(of_pack),
                    "Usable capacity runs from the first position being full to the first being empty, at "
                    "rest. A balancer can raise it to the weakest position's, and no further."
                    + " The dashed line is the first failure."
                    * bool(summary["first_failure"]),
                ],
            ),
            Section("Margins", [chart_html.small_figures(margins), about_margins] * bool(margins)),
            Section("Each position at the end", [_positions(table, summary)]),
            Section("Every point", [page.table(headers, rows, range(1, len(headers))), more]),
            Section("Ageing law", [summary["law"]["source"]]),
        ]

    head = {key: summary[key] for key in ("format", "versions", "name")}
    return Report(
        f"life of {_years(summary['years'])}",
        _hazard_first(summary, _verdict(table, summary)),
        _topics(table, summary),
        sections,
        lambda figure: chart_png.draw(figure, ChartGrid([*of_pack, *margins])),
        [_listing(_printed(table), table, summary)],
        {
            f"{name}/{SUMMARY}": json.dumps(head | {"point": point}) + "\n"
            for name, point in summary["points"].items()
        },
    )


def _years(years: float) -> str:
    return f"{words.number(years)} year{'s' * (years != 1)}"


def _when(day: float) -> str:
    return f"day {day:,.0f}" + f", in year {int(day // YEAR_DAYS) + 1}" * bool(day)


def _points(share: float) -> str:
    return f"{100 * share:.1f} points"


def _hazard_first(summary: Summary, answer: Verdict) -> Verdict:
    """Put any hazard and any stop before the answer, and the first alert after it."""
    before = [f"Hazard: {text}" for text in summary["hazards"][:1]]
    if summary["undecided_runs"]:
        before.append("Incomplete: a run did not finish, and may hide trips.")
    after = summary["alerts"][:1]
    tone = "bad" if before else "warn" if after and answer.tone == "good" else answer.tone
    return Verdict(tone, " ".join([*before, answer.text, *after]))


def _verdict(table: pd.DataFrame, summary: Summary) -> Verdict:
    first, last, failure = table.iloc[0], table.iloc[-1], summary["first_failure"]
    on_time = abs(last["day"] - summary["years"] * YEAR_DAYS) <= 1 and not summary["ended_early"]
    when = f"After {_years(summary['years'])}" if on_time else f"On day {last['day']:,.0f}"
    usable = f"{words.quantity(last['capacity_Ah'], 'Ah')} are usable"
    if first["capacity_Ah"]:
        usable += f" ({words.percent(last['capacity_Ah'] / first['capacity_Ah'], 0)} of day 0)"
    state = (
        f"{when}, {usable}, "
        f"resistance is up {words.percent(last['resistance_ohm'] / first['resistance_ohm'] - 1, 0)} and the "
        f"SOC spread is {_points(last['soc_spread'])}."
    )
    if summary["ended_early"]:
        state = f"The life ends early. {state}"
    changed = [first for first in summary["firsts"] if first["kind"] == "model"]
    state = " ".join([state, *(f"First on {_when(first['day'])}: {_told(first)}" for first in changed)])
    calm: Tone = "warn" if changed else "good"
    if failure:
        text = f"First failure on {_when(failure['day'])}, with {_ic(summary, failure)}: {_told(failure)}"
        if failure["message"] in "".join(summary["hazards"][:1]):  # with which the whole verdict begins
            text = f"That is the first failure, with {_ic(summary, failure)}."
        if (day := summary["recovered_day"]) is not None:
            text += f" By day {day:,}, the routine meets its expectations again, and does until the end."
        return Verdict("bad", f"{text} {state}")
    if summary["status"] != "finished":
        return Verdict("bad", state)
    if summary["expect"]:
        return Verdict(calm, f"Expectations are met throughout, with {_ic(summary)}. {state}")
    if new := [trip for trip in _trips(summary) if trip["cycles"]]:
        text = f"First new trip on {_when(new[0]['day'])}, with {_ic(summary, new[0])}: {_told(new[0])}"
        return Verdict("warn", f"{text} {state}")
    return Verdict(calm, f"Nothing trips that did not on day 0, with {_ic(summary)}. {state}")


def _corners(summary: Summary) -> list[str]:
    return [case["board"]["corner"] for case in summary["scenarios"]]


def _ic(summary: Summary, first: Summary | None = None) -> str:
    """That of the scenario which showed `first`, or those of all."""
    corners = [_corners(summary)[first["check"] or 0]] if first else dict.fromkeys(_corners(summary))
    return words.listing("a typical IC" if c == "typ" else f"an IC at the {c} corner" for c in corners)


def _told(first: Summary) -> str:
    which = f"check {first['check']}" if first["check"] else "the routine"
    if first["check"]:
        which += f", {words.one_line(first['scenario'], 50)}"
    return f"{first['message'].removesuffix('.')} ({which})."


def _trips(summary: Summary) -> list[Summary]:
    return [first for first in summary["firsts"] if first["kind"] in (*CAUSES, FUSE)]


def _topics(table: pd.DataFrame, summary: Summary) -> dict[str, list[str]]:
    def dated(firsts: Sequence[Summary]) -> list[str]:
        return [f"From {_when(first['day'])}: {_told(first)}" for first in firsts]

    earlier = "A real IC may trip much sooner. Add --set protection.corner=early to see how soon."
    return {
        "Missed": dated([first for first in summary["firsts"] if first["kind"] == "expect"]),
        "Trips": dated(_trips(summary)),
        "Corner": [f"The days are for {_ic(summary)}. {earlier}"] * (set(_corners(summary)) != {"early"}),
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
        f"Each is a subfolder, such as {table['point'].iloc[-1]}. pack.wear_from gives its worn cells to "
        "another scenario, which keeps its own charge and temperature.",
        "pack.start_from continues from it, with the point's charge, temperature and season.",
    ]
    if failure := summary["first_failure"]:
        which, key = (f"check {failure['check']}", "wear") if failure["check"] else ("the routine", "start")
        lines.append(f"To see the first failure, run {which} with pack.{key}_from set to first-failure.")
    return lines


def _routine(summary: Summary) -> str:
    counts = f"{words.count(summary['cycles'], 'cycle')}, with {summary['simulated_cycles']:,} simulated."
    if not summary["steps_s"]:
        return counts
    shortest_s, period_s = summary["steps_s"][0], summary["period_s"]
    lengths = " to ".join(dict.fromkeys(map(words.duration, summary["steps_s"])))
    if shortest_s >= period_s:
        return f"The steps take {lengths}, and repeat without a pause. {counts}"
    assumed = "period_s" not in summary["scenarios"][0]["as_given"].get("life", {})
    every = "day" if period_s == DAY_S else words.duration(period_s)
    every += ", unless life.period_s says otherwise" * assumed
    return f"The steps take {lengths}, and start every {every}. The pack rests in between. {counts}"


def _check(number: int, case: Summary) -> str:
    pack = case["as_given"]["pack"]
    tables = [pack, *pack.get("override", [])]
    own = any("soc" in table or "cell_voltage_V" in table for table in tables)
    charge = "its own starting charge" if own else "the charge that the routine leaves"
    return f"{number} is {case['name']}, from {charge}."


def _printed(table: pd.DataFrame) -> pd.DataFrame:
    """The start, the years and the end; fewer, if there are many."""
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
        measure, texts = endurance(table, prefix), []
        own_model = summary["scenarios"][number]["scenario"]["pack"]["model"]
        for _, row in rows.iterrows():
            met, finished = row[f"{prefix}expect_met"], row[f"{prefix}status"] == "finished"
            said = ["stopped"] if not finished else [] if pd.isna(met) else ["met" if met else "MISSED"]
            said = ["HAZARD"] if pd.notna(row.get(f"{prefix}hazard")) else said
            if measure and pd.notna(row[f"{prefix}cut_off_by"]):
                reached = row[prefix + measure.column]
                at_once = pd.notna(reached) and not reached
                said.append("cut off at the start" if at_once else f"cut off after {measure.text(reached)}")
            trip = row[f"{prefix}first_trip"]
            texts.append(", ".join(said) or ("no new trip" if pd.isna(trip) else words.in_sentence(trip)))
            if pd.notna(model := row.get(f"{prefix}model")) and model != own_model:
                texts[-1] += f", on the {model}"
        columns[f"Check {number}" if number else "Routine"] = texts
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _positions(table: pd.DataFrame, summary: Summary) -> str:
    last = table.iloc[-1]
    factors = zip(summary["self_discharge_factors"], summary["ageing_factors"], strict=True)
    rows = [
        [
            str(n),
            words.quantity(last[f"cell{n}_capacity_Ah"], "Ah"),
            words.quantity(1e3 * last[f"cell{n}_resistance_ohm"], "mΩ"),
            words.percent(last[f"cell{n}_soc"]),
            f"{leakiness:.2f}",
            f"{speed:.2f}",
        ]
        for n, (leakiness, speed) in enumerate(factors, start=1)
    ]
    headers = ["Position", "Capacity", "Resistance", "SOC", "Self-discharge factor", "Ageing factor"]
    return page.table(headers, rows, range(len(headers)))
