"""The account of runs at corners."""

from collections.abc import Sequence

from twin import words
from twin.report import page
from twin.report.digest import Verdict
from twin.report.page import Section
from twin.study.cases import Entry, by_case, causes_in
from twin.study.demands import Demand, can_block, demands
from twin.study.extremes import PLAIN
from twin.study.runs import Margin, Run
from twin.study.study import Report, aligned
from twin.words import duration, moment, quantity

_SIDES = ("Early", "Typical", "Late")
_TOTALS = (
    ("Delivered", "discharged_Wh", "Wh"),
    ("Charged", "charged_Ah", "Ah"),
    ("Stranded", "stranded_Ah", "Ah"),
    ("Hottest cell", "hottest_degC", "°C"),
    ("Hottest FET", "peak_fet_degC", "°C"),
)


def corners_account(entries: Sequence[Entry]) -> Report:
    tables = [aligned(_side_by_side(label, own[: len(PLAIN)])) for label, own in by_case(entries).items()]
    return Report(
        words.count(len(entries), "corner"),
        _verdict(entries),
        {"Missed": misses(entries)},
        lambda: corner_sections(entries),
        "\n\n".join(tables),
    )


def _verdict(entries: Sequence[Entry]) -> Verdict:
    groups = by_case(entries)
    text = " ".join(f"{label}: " * (len(groups) > 1) + _trips(own) for label, own in groups.items())
    judged = [entry for entry in entries if demands(entry.case.scenario)]
    if missed := sum(any(d.missed_by(entry.run) for d in demands(entry.case.scenario)) for entry in judged):
        return Verdict("bad", f"Expectations are missed at {missed} of {len(judged)} corners. {text}")
    if judged and all(entry.run.finished for entry in judged):
        return Verdict("good", f"Expectations are met at every corner. {text}")
    return Verdict("warn" if any(entry.run.trip_s for entry in entries) else "good", text)


def _trips(entries: Sequence[Entry]) -> str:
    counts = {cause: sum(cause in entry.run.trip_s for entry in entries) for cause in causes_in(entries)}
    parts = [
        f"{words.in_sentence(cause)} trips at "
        + ("every corner" if count == len(entries) else f"{count} of {len(entries)} corners")
        for cause, count in counts.items()
        if count
    ]
    text = words.listing(parts or ["no corner trips"])
    return f"{text[0].upper()}{text[1:]}."


def misses(entries: Sequence[Entry]) -> list[str]:
    """One sentence for each demand that some corner misses."""
    lines = []
    groups = by_case(entries)
    for label, own in groups.items():
        for demand in demands(own[0].case.scenario):
            if missed := [entry for entry in own if demand.missed_by(entry.run)]:
                where = f"missed at {len(missed)} of {len(own)} corners. {evidence(demand, missed[0])}"
                lines.append(f"{label}: " * (len(groups) > 1) + f"{demand}: {where}")
    return lines


def evidence(demand: Demand, entry: Entry) -> str:
    one_state = "single_state" in entry.case.setup.board.part.features
    why = _why_missed(demand, entry.run, one_state)
    return f"In run {entry.settings['run']} ({entry.settings['corner']}), {why}"


def _why_missed(demand: Demand, run: Run, one_state: bool) -> str:
    cause, margin = demand.cause, run.margins.get(demand.cause)
    if margin is None or (margin.level is None and margin.unit == "°C"):
        return "the board has no such protection."
    ahead = [other for other in run.trip_s if can_block(other, cause, one_state)]
    if demand.never:
        outcome = f"it trips at {moment(run.trip_s[cause])}"
    elif cause in run.reaction_s:
        outcome = f"it takes {duration(run.reaction_s[cause])}"
    elif cause in run.trip_s:
        outcome = f"it trips at {moment(run.trip_s[cause])}, before the fault"
    elif not run.finished:
        outcome = "the run stops before it trips"
    elif ahead:
        other = ahead[0]
        figures = f": {_figures(run.margins[other])}" if other in run.margins else ""
        return f"{other} trips in its place, at {moment(run.trip_s[other])}{figures}."
    else:
        outcome = "it does not trip"
    return f"{outcome}: {_figures(margin)}."


def _figures(margin: Margin) -> str:
    figures = [f"its delay is {duration(margin.delay_s)}"]
    if margin.level is not None:
        figures.insert(0, f"its level is {quantity(margin.level, margin.unit)}")
    if margin.closest is not None:
        figures.append(f"the run reaches {quantity(margin.closest, margin.unit)}")
    return words.listing(figures)


def _outcome(run: Run, cause: str) -> str:
    margin = run.margins.get(cause)
    if cause in run.trip_s:
        return f"trips at {moment(run.trip_s[cause])}"
    if not run.finished:
        return f"unknown ({run.status})"
    if margin and margin.delay_used:
        return f"{words.delay_share(margin.delay_used)} of its delay"
    if margin and margin.margin is not None and margin.margin >= 0:
        return f"{quantity(margin.margin, margin.unit)} to spare"
    return "no trip"


def _side_by_side(label: str, plain: Sequence[Entry]) -> list[list[str]]:
    """The causes that trip, come near it, or are named in [expect]."""
    runs = [entry.run for entry in plain]
    named = {demand.cause for demand in demands(plain[0].case.scenario)}
    near = {cause for run in runs for cause, margin in run.margins.items() if margin.delay_used}
    causes = [cause for cause in causes_in(plain) if cause in named | near]
    return [
        [words.one_line(label, 30), *(side.lower() for side in _SIDES)],
        *([cause, *(_outcome(run, cause) for run in runs)] for cause in causes),
        ["delivered", *(quantity(run.totals.get("discharged_Wh"), "Wh") for run in runs)],
    ]


def corner_sections(entries: Sequence[Entry]) -> list[Section]:
    sections = []
    groups = by_case(entries)
    for label, own in groups.items():
        prefix = f"{label}: " * (len(groups) > 1)
        sections += [
            Section(f"{prefix}Side by side", _comparison(own[: len(PLAIN)])),
            Section(f"{prefix}Every corner", _listing(own)),
        ]
    return sections


def _comparison(plain: Sequence[Entry]) -> list[str]:
    runs = [entry.run for entry in plain]
    wanted = {demand.cause for demand in demands(plain[0].case.scenario) if not demand.never}
    rows = []
    for cause in causes_in(plain):
        margins = [run.margins.get(cause) for run in runs]
        levels = [quantity(m.level, m.unit) if m else "–" for m in margins]
        delays = [duration(m.delay_s) if m else "–" for m in margins]
        badges = [_badge(run, cause, cause in wanted) for run in runs]
        rows.append([words.title(cause), *badges, _three(levels), _three(delays)])
    totals = [
        [title, *(quantity(run.totals.get(key), unit) for run in runs)]
        for title, key, unit in _TOTALS
        if any(run.totals.get(key) for run in runs)
    ]
    headers = ["Protection", *_SIDES, "Level: early / typical / late", "Delay: early / typical / late"]
    note = "Levels and delays include the tolerances of the sense resistor, the capacitors, R_VTH and R2."
    return [page.table(headers, rows), note, page.table(["Total", *_SIDES], totals)]


def _three(texts: list[str]) -> str:
    return " / ".join(texts) if len(set(texts)) > 1 else texts[0]


def _badge(run: Run, cause: str, wanted: bool) -> str:
    tripped = cause in run.trip_s
    near = not tripped and (not run.finished or (cause in run.margins and run.margins[cause].delay_used > 0))
    return page.badge(_outcome(run, cause), "bad" if tripped != wanted else "warn" if near else "good")


def expectation_badge(run: Run) -> str:
    if not run.finished:
        return page.badge(run.status, "bad")
    return "–" if run.misses is None else page.badge(*(("missed", "bad") if run.misses else ("met", "good")))


def trips_text(run: Run) -> str:
    trips = [f"{words.title(cause)} at {moment(time_s)}" for cause, time_s in run.trip_s.items()]
    return "; ".join(trips) or ("none" if run.finished else "unknown")


def _listing(entries: Sequence[Entry]) -> list[str]:
    rows = [
        [
            entry.settings["run"],
            entry.settings["corner"],
            expectation_badge(entry.run),
            trips_text(entry.run),
            entry.run.problem or " ".join(entry.run.misses or []),
        ]
        for entry in entries
    ]
    note = "A mixed corner puts the causes that it names on one side and all others on the other."
    table = page.table(["Run", "Corner", "Expectations", "First trips", ""], rows, numeric=(0,))
    return [table, note * (len(entries) > len(PLAIN))]
