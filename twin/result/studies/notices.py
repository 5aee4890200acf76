"""The notices of many runs, with each kind told once."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from twin.notice import MISSED, SEVERITIES, Notice
from twin.words import count, listing, one_line

UNFINISHED = "run_unfinished"  # the code of a run that stopped or failed, and so decided nothing
_MOST_NAMED = 2  # scenarios, before a sentence


def worst_of_each_kind(notices: Iterable[Notice]) -> list[Notice]:
    """Return the worst notice of each code and subject, in order of severity."""
    worst: dict[tuple[str, str], Notice] = {}
    for notice in notices:
        worst[notice.kind] = max(worst.get(notice.kind, notice), notice, key=lambda own: own.badness)
    return sorted(worst.values(), key=lambda notice: SEVERITIES.index(notice.severity))


def count_notices(by_scenario: Mapping[str, Sequence[Sequence[Notice]]]) -> list[dict[str, Any]]:
    """Return a summary's `notices`, from each scenario's runs and each run's notices.

    Each kind is worded as its worst run had it. `runs` counts the runs that had it, and `scenarios` does so
    for each scenario.
    """
    counts: dict[tuple[str, str], Counter[str]] = {}
    for name, runs in by_scenario.items():
        for kind in (kind for notices in runs for kind in {notice.kind for notice in notices}):
            counts.setdefault(kind, Counter())[name] += 1
    every = (notice for runs in by_scenario.values() for notices in runs for notice in notices)
    return [
        vars(notice) | {"runs": counts[notice.kind].total(), "scenarios": dict(counts[notice.kind])}
        for notice in worst_of_each_kind(every)
    ]


def is_listed(notice: Mapping[str, Any]) -> bool:
    """Tell whether a notice is among the sentences. Misses and unfinished runs have places of their own."""
    return notice["code"] not in (MISSED, UNFINISHED)


def sentence_lists(notices: Sequence[Mapping[str, Any]], runs: Mapping[str, int]) -> dict[str, list[str]]:
    """Return a summary's lists of sentences. `runs` has the number of runs of each scenario."""

    def told(notice: Mapping[str, Any], with_detail: bool = True) -> str:
        names, total = list(notice["scenarios"]), sum(runs[name] for name in notice["scenarios"])
        is_counted = total > len(names) or len(runs) == 1  # a design has only one run
        where = [f"{notice['runs']:,} of {count(total, 'run')}"] if is_counted else []
        if len(runs) > 1:
            more = len(names) - _MOST_NAMED
            named = [one_line(name, 30) for name in names]
            where.append(listing([*named[:_MOST_NAMED], f"{more} more"] if more > 1 else named))
        which = ", at worst" * (notice["runs"] > 1) if notice["values"] else ", for example" * bool(names[1:])
        return f"In {' of '.join(where)}{which}: {notice['text']} {notice['detail'] * with_detail}".strip()

    listed = [*filter(is_listed, notices)]
    return {
        "problems": [told(notice) for notice in notices if notice["code"] == UNFINISHED],
        "hazards": [told(notice) for notice in listed if notice["severity"] == "hazard"],
        "alerts": [told(notice, with_detail=False) for notice in listed if notice["severity"] == "alert"],
        "warnings": [told(notice) for notice in listed if notice["severity"] in ("alert", "warning")],
    }
