"""The report of a Monte Carlo study."""

import re
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import pandas as pd

from twin import words
from twin.report import chart_html, page
from twin.report.chart import Axis, Chart, ChartGrid, Label, Line
from twin.report.digest import Summary, Tone
from twin.report.page import Section
from twin.report.panels import BLUE, colour, time_unit
from twin.report.studies.measures import MEASURES, TOTAL_MEASURES, energy_column
from twin.report.studies.overview import missing_scenarios, scenario_rows, study_verdict
from twin.report.studies.report import Details, Report, Topics
from twin.result.studies.expectations import expected_causes
from twin.result.studies.rows import expectations_in, settings_of
from twin.result.studies.run import ALL_CAUSES, DEVICE_CAUSES, wording
from twin.result.studies.statistics import QUANTILES
from twin.scenario.causes import GROUPS
from twin.words import duration, moment, quantity

_OUTCOMES = {"trips": "whether {} trips", "time_s": "when {} trips", "delay_used": "how near {} comes"}
_OTHER_OUTCOMES = {"discharged_Wh": "the energy out", "any_hazard": "whether there is a hazard"}
_MOST_HISTOGRAMS = 4
_SOLVER_NOISE = 1e-6


def montecarlo_report(table: pd.DataFrame, summary: Summary) -> Report:
    scenarios = {scenario["name"]: scenario for scenario in summary["scenarios"]}
    trips = {name: _trips(s, ALL_CAUSES) or _trips(s) or "no sample trips" for name, s in scenarios.items()}
    overview = scenario_rows(table, summary, trips)
    return Report(
        f"Monte Carlo, {words.count(summary['samples'], 'sample')}, seed {summary['seed']}",
        study_verdict(table, summary, *_answer(summary, missing_scenarios(overview))),
        {},
        lambda: [Section("What was varied", _varied(summary, table))],
        partial(_grids, summary, table),
        overview=overview,
        details={
            name: Details(_findings(scenario, *energy_column(table)), partial(_sections, scenario, table))
            for name, scenario in scenarios.items()
        },
    )


def _share(share: float) -> str:
    """Return a percentage that is never rounded to none or to all."""
    near_end = min(share, 1 - share)
    return words.percent(share, 1 if near_end >= 0.01 else 2 if near_end >= 1e-3 else 4)


def _between(interval: Sequence[float]) -> str:
    return f"{_share(interval[0])} to {_share(interval[1])}"


def _chance(chance: Summary) -> str:
    return f"({_share(chance['probability'])}, with a 95 % interval of {_between(chance['interval'])})"


def _trips(summary: Summary, among: Collection[str] | None = None) -> str:
    """Tell in what share of the samples each cause trips. `summary` is a study's, or a scenario's."""
    parts = [
        f"{wording(cause).article}{words.in_sentence(cause)} {wording(cause).verb} in {_share(share)}"
        for cause, share in summary["trip_probability"].items()
        if share and (among is None or cause in among)
    ]
    return words.listing(parts) if parts else ""


def _answer(summary: Summary, missing: list[str]) -> tuple[Tone, str, str]:
    samples = words.count(summary["samples"], "sample")
    bound = "with 95 % confidence, the rate for all such packs is under"
    if (hazard := summary.get("hazard")) and hazard["count"]:
        some = f"{hazard['count']:,} of {samples} had a hazard {_chance(hazard)}"
        return "bad", f"{some}, such as {words.listing(hazard['first_samples'][:3])}", "".join(missing)
    if expect := summary["expect"]:
        if (miss := expect["miss"])["count"]:
            return "bad", f"{miss['count']:,} of {samples} missed an expectation {_chance(miss)}", ""
        text = f"none of {samples} missed an expectation"
        if devices := _trips(summary, DEVICE_CAUSES):
            text += f", but {devices}"
        return "good", text, f"{bound} {_share(miss['interval'][1])}"
    if trips := _trips(summary):
        return "warn", f"among {samples}, {trips}", ""
    most = max(high for _, high in summary["trip_interval"].values())
    return "good", f"none of {samples} tripped", f"{bound} {_share(most)}"


def _when(scenario: Summary, cause: str) -> str:
    if reaction := scenario.get("reaction_s", {}).get(cause):
        return f"{duration(reaction['min'])} to {duration(reaction['max'])} after its fault or step began"
    spread = scenario["spreads"][f"{cause}_time_s"]
    return f"at {moment(spread['min'])} to {moment(spread['max'])}"


def _findings(scenario: Summary, energy_key: str, word: str) -> Topics:
    spreads, shares, intervals = scenario["spreads"], scenario["trip_probability"], scenario["trip_interval"]
    missed = [
        f"{d['demand']}: missed by {words.count(d['count'], 'sample')} ({_share(d['probability'])}), "
        f"such as {words.listing(d['first_samples'][:3])}."
        for d in scenario["demands"]
        if d["count"]
    ]
    trips = [
        f"{cause} in {_share(share)} ({_between(intervals[cause])}), {_when(scenario, cause)}."
        for cause, share in shares.items()
        if share
    ]
    closest = [
        f"{cause} used up to {words.delay_share(used)} of its {wording(cause).delay}."
        for cause, share in shares.items()
        if not share and (used := spreads.get(f"{cause}_delay_used", {}).get("max", 0)) >= 0.01
    ]
    energy = []
    if (spread := spreads.get(energy_key)) and spread["max"]:
        least, median, most = (quantity(spread[key], "Wh") for key in ("min", "median", "max"))
        energy = [f"{least} {word}." if least == most else f"{least} to {most} {word}, median {median}."]
    matters = [
        f"{_outcome(name)}: {_weights(drivers[:3])}"
        for name, drivers in scenario["sensitivity"].items()
        if name != "discharged_Wh"
        and not name.startswith(("power_down", *(f"{group}_t" for group in GROUPS)))
    ]
    return {"Missed": missed, "Trips": trips, "Closest": closest, "Energy": energy, "Influence": matters}


def _outcome(column: str) -> str:
    if column in _OTHER_OUTCOMES:
        return _OTHER_OUTCOMES[column]
    cause, kind = re.split(r"_(?=trips$|time_s$|delay_used$)", column)
    return _OUTCOMES[kind].format(words.in_sentence(cause))


def _input(name: str) -> str:
    return re.sub(r"^protection\.(values\.)?", "", name)


def _weights(drivers: Sequence[Summary]) -> str:
    return ", ".join(f"{_input(driver['input'])} ({driver['weight']:+.2f})" for driver in drivers)


def _sections(scenario: Summary, table: pd.DataFrame) -> list[Section]:
    return [
        Section("Trips", _probabilities(scenario)),
        Section("Spreads", [chart_html.small_figures(_histograms(scenario, table)), _spreads(scenario)]),
        Section("What matters most", _drivers(scenario)),
    ]


def _tone(scenario: Summary, cause: str, near: bool) -> str:
    share, asked = scenario["trip_probability"][cause], expectations_in(scenario)
    named = {expectation.cause: not expectation.never for expectation in asked}
    if cause not in named and cause in expected_causes(asked, scenario["board"]["protections"]):
        return "good"
    wanted = named.get(cause, False)
    return "bad" if share != wanted else "warn" if near and not wanted else "good"


def _probabilities(scenario: Summary) -> list[str]:
    rows = []
    for cause, share in sorted(scenario["trip_probability"].items(), key=lambda item: -item[1]):
        undecided, spreads = scenario["trip_undecided"][cause], scenario["spreads"]
        margin, used = spreads.get(f"{cause}_margin"), spreads.get(f"{cause}_delay_used", {}).get("max")
        unit = scenario["board"]["protections"].get(cause, {}).get("unit")
        unit = unit or scenario.get("units", {}).get(cause, "")
        badge = page.badge(_share(share), _tone(scenario, cause, bool(undecided or used)))
        chance = badge, _between(scenario["trip_interval"][cause]), f"{undecided:,}"
        closest = quantity(margin["min"] if margin else None, unit), words.delay_share(used) if used else "–"
        rows.append([words.title(cause), *chance, *closest])
    headers = ["Protection", "Trips in", "95 % interval", "Undecided", "Smallest margin", "Most delay used"]
    note = (
        "An undecided sample ended early, before such a trip. The upper end of the interval counts it as a "
        "trip."
    )
    return [page.table(headers, rows, numeric=range(1, 6)), note * any(scenario["trip_undecided"].values())]


def _spreads(scenario: Summary) -> str:
    spreads = scenario["spreads"]
    margins = [MEASURES[f"{name}_margin"] for name in scenario.get("stresses", {})]
    rows = [
        [f"{words.title(cause)}: {what}", f"{spread['count']:,}", *(text(spread[q]) for q in QUANTILES)]
        for cause in scenario["trip_probability"]
        for what, spread, text in (
            ("reaction time", scenario.get("reaction_s", {}).get(cause), duration),
            ("first trip in the run", spreads.get(f"{cause}_time_s"), moment),
        )
        if spread
    ]
    rows += [
        [title, f"{spread['count']:,}", *(quantity(spread[q], unit) for q in QUANTILES)]
        for key, title, unit in (*TOTAL_MEASURES, *margins)
        if (spread := spreads.get(key)) and (key != "net_Wh" or spread != spreads["discharged_Wh"])
    ]
    return page.table(["", "Samples", "Least", "5 %", "Median", "95 %", "Most"], rows, numeric=range(1, 7))


def _histograms(scenario: Summary, table: pd.DataFrame) -> list[Chart]:
    """Return the histograms of the first few outcomes that differ from sample to sample."""
    own = table[table["scenario"] == scenario["name"]]
    finished = own[own["status"] == "finished"]
    energy, word = energy_column(table)
    outcomes = [(f"Energy, {word} (Wh)", BLUE, finished[energy])]
    for cause, share in sorted(scenario["trip_probability"].items(), key=lambda item: not item[1]):
        if share:
            reactions_s = scenario.get("reaction_samples_s", {}).get(cause)
            times_s = pd.Series(reactions_s) if reactions_s else own[f"{cause}_time_s"]
            what, (unit, unit_s) = "reaction" if reactions_s else "first trip", time_unit(times_s.max())
            outcomes.append((f"{words.title(cause)}: {what} ({unit})", colour(cause), times_s / unit_s))
        elif cause not in GROUPS:
            used = 100 * finished[f"{cause}_delay_used"]
            outcomes.append((f"{words.title(cause)}: {wording(cause).delay} used (%)", colour(cause), used))
    return [
        _histogram(title, tint, values.dropna())
        for title, tint, values in outcomes
        if values.max() - values.min() > _SOLVER_NOISE * values.abs().max()
    ][:_MOST_HISTOGRAMS]


def _histogram(title: str, tint: str, values: "pd.Series[float]") -> Chart:
    counts, edges = np.histogram(values, bins=min(30, len(values) // 5 + 1))
    outline = Line(edges.repeat(2), [0, *counts.repeat(2), 0], tint, style="area")
    return Chart(title, Axis(), Axis("Samples", (0, 1.05 * counts.max())), 220, [outline])


def _grids(summary: Summary, table: pd.DataFrame) -> list[ChartGrid]:
    """Chart for each scenario the share of packs that trip on each cause, above the outcomes' histograms."""
    grids = []
    for scenario in summary["scenarios"]:
        shares, lines, labels = scenario["trip_probability"], [], []
        for place, (cause, share) in enumerate(shares.items()):
            low, high = scenario["trip_interval"][cause]
            lines.append(Line([100 * low, 100 * high], [place, place]))
            labels.append(Label(100 * high + 1, place, _share(share)))
        title = scenario["name"] * (len(summary["scenarios"]) > 1)
        x = Axis("Samples that trip (%), with the 95 % interval", (0, 107))
        y = Axis(limits=(len(shares) - 0.4, -0.6), ticks=dict(enumerate(map(words.title, shares))))
        bars = [(100 * share, colour(cause)) for cause, share in shares.items()]
        chart = Chart(title, x, y, 300, lines, bars=bars, labels=labels)
        grids += [ChartGrid([chart], 1), ChartGrid(_histograms(scenario, table), _MOST_HISTOGRAMS)]
    return grids


def _drivers(scenario: Summary) -> list[str]:
    rows = [[_outcome(name), _weights(drivers)] for name, drivers in scenario["sensitivity"].items()]
    note = (
        "A weight of ±1 means that this input alone decides the outcome. A positive weight means that a "
        "higher input gives more trips, a later trip or more energy."
    )
    return [page.table(["Outcome", "Inputs, with their weights"], rows), note] if rows else []


def _varied(summary: Summary, table: pd.DataFrame) -> list[str]:
    drawn = settings_of(table).drop(columns="sample").melt()
    names = drawn["variable"].map(_input).replace(r"^cell\d+_", "each position's ", regex=True)
    rows = [[n, f"{v.min():.4g}", f"{v.max():.4g}"] for n, v in drawn["value"].groupby(names, sort=False)]
    kinds = words.listing(sorted({s["scenario"]["tolerance"]["distribution"] for s in summary["scenarios"]}))
    note = (
        f"Each input is sampled independently, from a {kinds} distribution. The IC's delays are at 0.1 µF. "
        "To see one sample in full, add --rerun and its number to the same command."
    )
    ranges = page.table(["Input", "Lowest sampled", "Highest sampled"], rows, numeric=(1, 2))
    return [note, page.folded_sections("The range of each input", [Section("", [ranges])])]
