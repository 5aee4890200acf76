"""The account of a Monte Carlo study."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from twin import words
from twin.report import page
from twin.report.digest import Verdict
from twin.report.page import Section
from twin.report.panels import BLUE, RED, colour
from twin.study.cases import Entry, by_case
from twin.study.demands import demands
from twin.study.study import Report
from twin.words import moment, quantity

Summary = dict[str, Any]

_QUANTILES = ("min", "p5", "median", "p95", "max")
_TOTALS = {
    "discharged_Wh": ("Energy delivered", "Wh"),
    "stranded_Ah": ("Charge stranded", "Ah"),
    "hottest_degC": ("Hottest cell", "°C"),
    "peak_fet_degC": ("Hottest FET", "°C"),
}
_OUTCOMES = {"trips": "whether {} trips", "time_s": "when {} trips", "delay_used": "how near {} comes"}
_MOST_HISTOGRAMS = 4


def montecarlo_account(summary: Summary, entries: Sequence[Entry]) -> Report:
    scenarios = summary["scenarios"]
    topics: dict[str, list[str]] = {"Missed": [], "Trips": [], "Closest": [], "Energy": [], "Matters": []}
    for scenario in scenarios:
        prefix = f"{scenario['name']}: " * (len(scenarios) > 1)
        for label, lines in zip(topics, _findings(scenario), strict=True):
            topics[label] += [prefix + line for line in lines]
    return Report(
        f"Monte Carlo, {words.count(summary['samples'], 'sample')}, seed {summary['seed']}",
        _verdict(summary),
        topics,
        lambda: _sections(summary, entries),
    )


def _share(share: float) -> str:
    """Never rounded to none or to all."""
    near_end = min(share, 1 - share)
    return words.percent(share, 1 if near_end >= 0.01 else 2 if near_end >= 1e-3 else 4)


def _between(interval: Sequence[float]) -> str:
    return f"{_share(interval[0])} to {_share(interval[1])}"


def _verdict(summary: Summary) -> Verdict:
    samples = words.count(summary["samples"], "sample")
    if expect := summary["expect"]:
        miss = expect["miss"]
        if miss["count"]:
            share = f"{_share(miss['probability'])}; 95 % interval {_between(miss['interval'])}"
            return Verdict("bad", f"{miss['count']:,} of {samples} missed an expectation ({share}).")
        bound = f"With 95 % confidence, under {_share(miss['interval'][1])} of such packs would."
        return Verdict("good", f"None of {samples} missed an expectation. {bound}")
    tripping = [
        f"{words.in_sentence(cause)} in {_share(share)}"
        for cause, share in summary["trip_probability"].items()
        if share
    ]
    if tripping:
        return Verdict("warn", f"Trips among {samples}: {words.listing(tripping)}.")
    most = _share(max(high for _, high in summary["trip_interval"].values()))
    return Verdict(
        "good", f"None of {samples} tripped. With 95 % confidence, under {most} of such packs would."
    )


def _findings(scenario: Summary) -> tuple[list[str], ...]:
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
        f"{cause} used up to {words.delay_share(used)} of its delay."
        for cause, share in shares.items()
        if not share and (used := spreads.get(f"{cause}_delay_used", {}).get("max", 0)) >= 0.01
    ]
    energy = [
        f"{quantity(spread['min'], 'Wh')} to {quantity(spread['max'], 'Wh')} delivered, "
        f"median {quantity(spread['median'], 'Wh')}."
        for spread in filter(None, [spreads.get("discharged_Wh")])
        if spread["max"]
    ]
    matters = [
        f"{_outcome(name)}: " + ", ".join(f"{_input(d)} ({d['weight']:+.2f})" for d in drivers[:3])
        for name, drivers in scenario["sensitivity"].items()
        if name != "discharged_Wh" and not name.startswith("power_down")
    ]
    return missed, trips, closest, energy, matters


def _outcome(column: str) -> str:
    cause, kind = re.split(r"_(?=trips$|time_s$|delay_used$|Wh$)", column)
    return _OUTCOMES[kind].format(words.in_sentence(cause)) if kind in _OUTCOMES else "the energy delivered"


def _input(driver: Summary) -> str:
    return re.sub(r"^protection\.(values\.)?", "", driver["input"])


def _sections(summary: Summary, entries: Sequence[Entry]) -> list[Section]:
    sections = []
    scenarios = summary["scenarios"]
    for scenario, own in zip(scenarios, by_case(entries).values(), strict=True):
        prefix = f"{scenario['name']}: " * (len(scenarios) > 1)
        wanted = {demand.cause for demand in demands(own[0].case.scenario) if not demand.never}
        sections += [
            Section(f"{prefix}Expectations", [_demands(scenario)]),
            Section(f"{prefix}Trips", _probabilities(scenario, wanted)),
            Section(f"{prefix}Spreads", [_histograms(scenario, own), _spreads(scenario)]),
            Section(f"{prefix}What matters most", _drivers(scenario)),
        ]
    return [*sections, Section("What was varied", _varied(summary, entries))]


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
    headers = ["Demand", "", "Missed by", "Undecided", "95 % interval", "Samples to run again"]
    return page.table(headers, rows, numeric=(2, 3, 4))


def _tone(share: float, wanted: bool, near: bool) -> str:
    return "bad" if share != wanted else "warn" if near and not wanted else "good"


def _probabilities(scenario: Summary, wanted: set[str]) -> list[str]:
    rows = []
    for cause, share in sorted(scenario["trip_probability"].items(), key=lambda item: -item[1]):
        undecided, spreads = scenario["trip_undecided"][cause], scenario["spreads"]
        margin, used = spreads.get(f"{cause}_margin"), spreads.get(f"{cause}_delay_used", {}).get("max")
        unit = scenario["board"]["protections"].get(cause, {}).get("unit", "")
        rows.append(
            [
                words.title(cause),
                page.badge(_share(share), _tone(share, cause in wanted, bool(undecided or used))),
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
        "Least margin",
        "Most delay used",
    ]
    note = "An undecided sample ended early, before such a trip. The interval's upper end counts it as one."
    return [page.table(headers, rows, numeric=range(1, 7)), note * any(scenario["trip_undecided"].values())]


def _spreads(scenario: Summary) -> str:
    spreads = scenario["spreads"]
    rows = [
        [
            f"{words.title(cause)}: first trip",
            f"{spread['count']:,}",
            *(moment(spread[q]) for q in _QUANTILES),
        ]
        for cause in scenario["trip_probability"]
        if (spread := spreads.get(f"{cause}_time_s"))
    ]
    rows += [
        [title, f"{spread['count']:,}", *(quantity(spread[q], unit) for q in _QUANTILES)]
        for key, (title, unit) in _TOTALS.items()
        if (spread := spreads.get(key))
    ]
    return page.table(["", "Samples", "Least", "5 %", "Median", "95 %", "Most"], rows, numeric=range(1, 7))


def _histograms(scenario: Summary, entries: Sequence[Entry]) -> str:
    runs = [entry.run for entry in entries]
    finished = [run for run in runs if run.finished]
    panels = []
    for cause, share in scenario["trip_probability"].items():
        if share:
            times_s = [run.trip_s[cause] for run in runs if cause in run.trip_s]
            panels.append((f"{words.title(cause)}: first trip (s)", colour(cause), times_s))
        else:
            used = [100 * run.margins[cause].delay_used for run in finished if cause in run.margins]
            panels.append((f"{words.title(cause)}: delay used (%)", colour(cause), used))
    energy = ("Energy delivered (Wh)", BLUE, [run.totals["discharged_Wh"] or 0 for run in finished])
    panels = [panel for panel in (energy, *panels) if len({f"{value:.7g}" for value in panel[2]}) > 1]
    traces, layout = [], {"height": 300, "showlegend": False, "bargap": 0.05, "margin": {"t": 20, "b": 75}}
    for number, (title, tint, values) in enumerate(panels[:_MOST_HISTOGRAMS], start=1):
        counts, edges = np.histogram(values, bins=min(30, len(values) // 5 + 1))
        axis = str(number) * (number > 1)
        bars = {"x": (edges[1:] + edges[:-1]) / 2, "y": counts, "marker": {"color": tint}, "name": ""}
        traces.append({"type": "bar", "xaxis": f"x{axis}", "yaxis": f"y{axis}", **bars})
        layout[f"xaxis{axis}"] = {"title": {"text": title}, "exponentformat": "none"}
    layout |= {
        "grid": {"rows": 1, "columns": len(traces), "pattern": "independent"},
        "yaxis": {"title": {"text": "Samples"}},
    }
    return page.figure(traces, layout) if traces else ""


def _drivers(scenario: Summary) -> list[str]:
    found = [(_outcome(name), d) for name, drivers in scenario["sensitivity"].items() for d in drivers]
    if not found:
        return []
    weights = [driver["weight"] for _, driver in found]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": weights,
        "y": [page.figure_text(f"{outcome}  ←  {_input(driver)}") for outcome, driver in found],
        "marker": {"color": [RED if value > 0 else BLUE for value in weights]},
    }
    layout = {
        "height": 80 + 24 * len(found),
        "margin": {"t": 25},
        "xaxis": {"range": [-1, 1], "title": {"text": "Weight: ±1 decides the outcome alone"}},
        "yaxis": {"autorange": "reversed"},
    }
    note = "To the right, more of the input means more trips, a later trip or more energy."
    return [page.figure([bars], layout), note]


def _varied(summary: Summary, entries: Sequence[Entry]) -> list[str]:
    drawn: dict[str, list[float]] = {}
    for entry in entries:
        for name, value in entry.settings.items():
            drawn.setdefault(re.sub(r"^cell\d+_", "each position's ", name), []).append(value)
    rows = [
        [name, f"{min(values):.4g}", f"{max(values):.4g}"]
        for name, values in drawn.items()
        if name != "sample"
    ]
    kinds = words.listing(sorted({s["scenario"]["tolerance"]["distribution"] for s in summary["scenarios"]}))
    note = (
        f"Each is drawn on its own, from a {kinds} distribution. The IC's delays are at 0.1 µF. "
        "To see one sample in full, add --rerun and its number to the same command."
    )
    return [page.table(["Input", "Lowest drawn", "Highest drawn"], rows, numeric=(1, 2)), note]
