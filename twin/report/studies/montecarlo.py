"""The report of a Monte Carlo study."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twin import words
from twin.arrays import Floats
from twin.report import page
from twin.report.digest import Summary, Verdict
from twin.report.page import Section
from twin.report.panels import BLUE, INK, RED, colour
from twin.report.studies.report import TOTAL_TITLES, Report, energy_column
from twin.result.studies.expectations import expected_causes
from twin.result.studies.rows import demands_in, settings_of
from twin.result.studies.statistics import QUANTILES
from twin.scenario.causes import FUSE, GROUPS
from twin.words import moment, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OUTCOMES = {"trips": "whether {} trips", "time_s": "when {} trips", "delay_used": "how near {} comes"}
_OTHER_OUTCOMES = {"discharged_Wh": "the energy out", "any_hazard": "whether there is a hazard"}
_MOST_HISTOGRAMS = 4
_SOLVER_NOISE = 1e-6


def montecarlo_report(table: pd.DataFrame, summary: Summary) -> Report:
    scenarios = summary["scenarios"]
    topics: dict[str, list[str]] = {"Missed": [], "Trips": [], "Closest": [], "Energy": [], "Influence": []}
    for scenario in scenarios:
        prefix = f"{scenario['name']}: " * (len(scenarios) > 1)
        for label, lines in zip(topics, _findings(scenario, *energy_column(table)), strict=True):
            topics[label] += [prefix + line for line in lines]
    return Report(
        f"Monte Carlo, {words.count(summary['samples'], 'sample')}, seed {summary['seed']}",
        _verdict(summary),
        topics,
        lambda: _sections(summary, table),
        lambda figure: _draw(figure, summary, table),
    )


def _share(share: float) -> str:
    """Never rounded to none or to all."""
    near_end = min(share, 1 - share)
    return words.percent(share, 1 if near_end >= 0.01 else 2 if near_end >= 1e-3 else 4)


def _between(interval: Sequence[float]) -> str:
    return f"{_share(interval[0])} to {_share(interval[1])}"


def _verdict(summary: Summary) -> Verdict:
    samples = words.count(summary["samples"], "sample")
    if (hazard := summary.get("hazard")) and hazard["count"]:
        share = f"{_share(hazard['probability'])}; 95 % interval {_between(hazard['interval'])}"
        such = words.listing(hazard["first_samples"][:3])
        return Verdict(
            "bad", f"There is a hazard in {hazard['count']:,} of {samples} ({share}), such as {such}."
        )
    if expect := summary["expect"]:
        miss = expect["miss"]
        if miss["count"]:
            share = f"{_share(miss['probability'])}; 95 % interval {_between(miss['interval'])}"
            return Verdict("bad", f"{miss['count']:,} of {samples} missed an expectation ({share}).")
        bound = f"With 95 % confidence, the rate for all such packs is under {_share(miss['interval'][1])}."
        blown = summary["trip_probability"].get(FUSE)
        fuse = f" The fuse blew in {_share(blown)}." if blown else ""
        return Verdict("good", f"None of {samples} missed an expectation. {bound}{fuse}")
    tripping = [
        f"{'a blown ' * (cause == FUSE)}{words.in_sentence(cause)} in {_share(share)}"
        for cause, share in summary["trip_probability"].items()
        if share
    ]
    if tripping:
        return Verdict("warn", f"Trips among {samples}: {words.listing(tripping)}.")
    most = _share(max(high for _, high in summary["trip_interval"].values()))
    return Verdict(
        "good",
        f"None of {samples} tripped. With 95 % confidence, the rate for all such packs is under {most}.",
    )


def _findings(scenario: Summary, energy_key: str, word: str) -> tuple[list[str], ...]:
    spreads, shares = scenario["spreads"], scenario["trip_probability"]
    missed = [
        f"{d['demand']}: missed by {words.count(d['count'], 'sample')} ({_share(d['probability'])}), "
        f"such as {words.listing(d['first_samples'][:3])}."
        for d in scenario["demands"]
        if d["count"]
    ]
    trips = [
        f"{cause} in {_share(share)} ({_between(scenario['trip_interval'][cause])}), "
        f"at {moment(spreads[f'{cause}_time_s']['min'])} to {moment(spreads[f'{cause}_time_s']['max'])}."
        for cause, share in shares.items()
        if share
    ]
    closest = [
        f"{cause} used up to {words.delay_share(used)} of its {'melting heat' if cause == FUSE else 'delay'}."
        for cause, share in shares.items()
        if not share and (used := spreads.get(f"{cause}_delay_used", {}).get("max", 0)) >= 0.01
    ]
    energy = [
        f"{quantity(spread['min'], 'Wh')} to {quantity(spread['max'], 'Wh')} {word}, "
        f"median {quantity(spread['median'], 'Wh')}."
        for spread in filter(None, [spreads.get(energy_key)])
        if spread["max"]
    ]
    matters = [
        f"{_outcome(name)}: " + ", ".join(f"{_input(d)} ({d['weight']:+.2f})" for d in drivers[:3])
        for name, drivers in scenario["sensitivity"].items()
        if name != "discharged_Wh"
        and not name.startswith(("power_down", *(f"{group}_t" for group in GROUPS)))
    ]
    return missed, trips, closest, energy, matters


def _outcome(column: str) -> str:
    if column in _OTHER_OUTCOMES:
        return _OTHER_OUTCOMES[column]
    cause, kind = re.split(r"_(?=trips$|time_s$|delay_used$)", column)
    return _OUTCOMES[kind].format(words.in_sentence(cause))


def _input(driver: Summary) -> str:
    return re.sub(r"^protection\.(values\.)?", "", driver["input"])


def _sections(summary: Summary, table: pd.DataFrame) -> list[Section]:
    sections = []
    scenarios = summary["scenarios"]
    for scenario in scenarios:
        prefix = f"{scenario['name']}: " * (len(scenarios) > 1)
        sections += [
            Section(f"{prefix}Expectations", [_demands(scenario)]),
            Section(f"{prefix}Trips", _probabilities(scenario)),
            Section(f"{prefix}Spreads", [_histograms(scenario, table), _spreads(scenario)]),
            Section(f"{prefix}What matters most", _drivers(scenario)),
        ]
    return [*sections, Section("What was varied", _varied(summary, table))]


def _demands(scenario: Summary) -> str:
    rows = [
        [
            d["demand"],
            page.badge(
                *(
                    ("missed", "bad")
                    if d["count"]
                    else ("unknown", "warn")
                    if d["undecided"]
                    else ("met", "good")
                )
            ),
            f"{d['count']:,}",
            f"{d['undecided']:,}",
            _between(d["interval"]),
            ", ".join(map(str, d["first_samples"])),
        ]
        for d in scenario["demands"]
    ]
    headers = ["Requirement", "", "Missed by", "Undecided", "95 % interval", "Samples to run again"]
    return page.table(headers, rows, numeric=(2, 3, 4))


def _tone(scenario: Summary, cause: str, near: bool) -> str:
    share, asked = scenario["trip_probability"][cause], demands_in(scenario)
    named = {demand.cause: not demand.never for demand in asked}
    if cause not in named and cause in expected_causes(asked, scenario["board"]["protections"]):
        return "good"
    wanted = named.get(cause, False)
    return "bad" if share != wanted else "warn" if near and not wanted else "good"


def _probabilities(scenario: Summary) -> list[str]:
    rows = []
    for cause, share in sorted(scenario["trip_probability"].items(), key=lambda item: -item[1]):
        undecided, spreads = scenario["trip_undecided"][cause], scenario["spreads"]
        margin, used = spreads.get(f"{cause}_margin"), spreads.get(f"{cause}_delay_used", {}).get("max")
        unit = scenario["board"]["protections"].get(cause, {}).get("unit", "")
        rows.append(
            [
                words.title(cause),
                page.badge(_share(share), _tone(scenario, cause, bool(undecided or used))),
                _between(scenario["trip_interval"][cause]),
                f"{scenario['trip_count'][cause]:,}",
                f"{undecided:,}",
                quantity(margin["min"] if margin else None, unit),
                words.delay_share(used) if used else "–",
            ]
        )
    headers = [
        "Protection",
        "Trips in",
        "95 % interval",
        "Samples",
        "Undecided",
        "Smallest margin",
        "Largest share of delay",
    ]
    note = (
        "An undecided sample ended early, before such a trip. The upper end of the interval counts it as a "
        "trip."
    )
    return [page.table(headers, rows, numeric=range(1, 7)), note * any(scenario["trip_undecided"].values())]


def _spreads(scenario: Summary) -> str:
    spreads = scenario["spreads"]
    rows = [
        [
            f"{words.title(cause)}: first trip",
            f"{spread['count']:,}",
            *(moment(spread[q]) for q in QUANTILES),
        ]
        for cause in scenario["trip_probability"]
        if (spread := spreads.get(f"{cause}_time_s"))
    ]
    rows += [
        [title, f"{spread['count']:,}", *(quantity(spread[q], unit) for q in QUANTILES)]
        for key, (title, unit) in TOTAL_TITLES.items()
        if (spread := spreads.get(key)) and (key != "net_Wh" or spread != spreads["discharged_Wh"])
    ]
    return page.table(["", "Samples", "Least", "5 %", "Median", "95 %", "Most"], rows, numeric=range(1, 7))


class _Histogram(NamedTuple):
    title: str
    colour: str
    counts: NDArray[np.intp]
    edges: Floats


def _spread_out(scenario: Summary, table: pd.DataFrame) -> list[_Histogram]:
    """The first few outcomes that differ from sample to sample."""
    own = table[table["scenario"] == scenario["name"]]
    finished = own[own["status"] == "finished"]
    energy, word = energy_column(table)
    outcomes = [(f"Energy, {word} (Wh)", BLUE, finished[energy])]
    for cause, share in scenario["trip_probability"].items():
        if share:
            outcomes.append((f"{words.title(cause)}: first trip (s)", colour(cause), own[f"{cause}_time_s"]))
        elif cause not in GROUPS:
            used = 100 * finished[f"{cause}_delay_used"]
            what = "melted" if cause == FUSE else "delay used"
            outcomes.append((f"{words.title(cause)}: {what} (%)", colour(cause), used))
    return [
        _Histogram(title, tint, *np.histogram(values.dropna(), bins=min(30, values.count() // 5 + 1)))
        for title, tint, values in outcomes
        if values.max() - values.min() > _SOLVER_NOISE * values.abs().max()
    ][:_MOST_HISTOGRAMS]


def _draw(figure: "Figure", summary: Summary, table: pd.DataFrame) -> None:
    """For each scenario, the share of packs that trip on each cause, above the outcomes' histograms."""
    scenarios = summary["scenarios"]
    figure.set_figheight(5 * len(scenarios))
    grid = figure.add_gridspec(2 * len(scenarios), 1, height_ratios=[3, 2] * len(scenarios))
    for number, scenario in enumerate(scenarios):
        axes, shares = figure.add_subplot(grid[2 * number]), scenario["trip_probability"]
        for y, (cause, share) in enumerate(shares.items()):
            low, high = scenario["trip_interval"][cause]
            axes.barh(y, 100 * share, color=colour(cause))
            axes.plot([100 * low, 100 * high], [y, y], color=INK, linewidth=0.8, marker="|")
            axes.text(100 * high + 1, y, _share(share), va="center", fontsize=8)
        axes.set_yticks(range(len(shares)), [words.title(cause) for cause in shares])
        axes.set(xlim=(0, 107), ylim=(len(shares) - 0.4, -0.6))
        axes.set_xlabel("Samples that trip (%), with the 95 % interval")
        axes.set_title(words.one_line(scenario["name"], 80) * (len(scenarios) > 1), loc="left", fontsize=9)
        histograms = _spread_out(scenario, table)
        places = grid[2 * number + 1].subgridspec(1, max(len(histograms), 2))
        for place, (title, tint, counts, edges) in enumerate(histograms):
            axes = figure.add_subplot(places[place])
            axes.bar(edges[:-1], counts, np.diff(edges), align="edge", color=tint, edgecolor="white")
            axes.set(xlabel=title, ylabel="Samples")
            axes.locator_params(axis="x", nbins=4)
            axes.locator_params(axis="y", integer=True)


def _histograms(scenario: Summary, table: pd.DataFrame) -> str:
    figures = []
    for title, tint, counts, edges in _spread_out(scenario, table):
        bars = {"type": "bar", "x": (edges[1:] + edges[:-1]) / 2, "y": counts, "marker": {"color": tint}}
        layout = {
            "height": 260,
            "bargap": 0.05,
            "margin": {"t": 20},
            "xaxis": {"title": {"text": title}, "exponentformat": "none", "nticks": 5},
            "yaxis": {"title": {"text": "Samples"}},
        }
        figures.append(page.figure([bars], layout))
    return page.tiles(figures)


def _drivers(scenario: Summary) -> list[str]:
    found = [(_outcome(name), d) for name, drivers in scenario["sensitivity"].items() for d in drivers]
    if not found:
        return []
    weights = [driver["weight"] for _, driver in found]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": weights,
        "y": [f"{outcome} ←<br>{page.figure_text(_input(driver))}" for outcome, driver in found],
        "marker": {"color": [RED if value > 0 else BLUE for value in weights]},
    }
    layout = {
        "height": 80 + 36 * len(found),
        "margin": {"t": 25},
        "xaxis": {"range": [-1, 1], "title": {"text": "Weight"}, "tickvals": [-1, 0, 1]},
        "yaxis": {"autorange": "reversed"},
    }
    note = (
        "A weight of ±1 means that this input alone decides the outcome. A positive weight means that a "
        "higher input gives more trips, a later trip or more energy."
    )
    return [page.figure([bars], layout), note]


def _varied(summary: Summary, table: pd.DataFrame) -> list[str]:
    drawn: dict[str, list[float]] = {}
    for name, values in settings_of(table).items():
        drawn.setdefault(re.sub(r"^cell\d+_", "each position's ", str(name)), []).extend(values.dropna())
    rows = [
        [_input({"input": name}), f"{min(values):.4g}", f"{max(values):.4g}"]
        for name, values in drawn.items()
        if name != "sample"
    ]
    kinds = words.listing(sorted({s["scenario"]["tolerance"]["distribution"] for s in summary["scenarios"]}))
    note = (
        f"Each input is sampled independently, from a {kinds} distribution. The IC's delays are at 0.1 µF. "
        "To see one sample in full, add --rerun and its number to the same command."
    )
    return [page.table(["Input", "Lowest sampled", "Highest sampled"], rows, numeric=(1, 2)), note]
