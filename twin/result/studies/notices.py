"""The notices of many runs, with each kind told once."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from twin.notice import SEVERITIES, Notice


def first_of_each_kind(notices: Iterable[Notice]) -> list[Notice]:
    """Return the first notice of each code and subject, worst first."""
    firsts: dict[tuple[str, str], Notice] = {}
    for notice in notices:
        firsts.setdefault(notice.kind, notice)
    return sorted(firsts.values(), key=lambda notice: SEVERITIES.index(notice.severity))


def count_notices(by_scenario: Mapping[str, Sequence[Sequence[Notice]]]) -> list[dict[str, Any]]:
    """Return a summary's `notices`, from each scenario's runs and each run's notices.

    Each kind is worded as its first run had it. `runs` counts the runs that had it, and `scenarios` does so
    for each scenario.
    """
    counts: dict[tuple[str, str], Counter[str]] = {}
    for name, runs in by_scenario.items():
        for kind in (kind for notices in runs for kind in {notice.kind for notice in notices}):
            counts.setdefault(kind, Counter())[name] += 1
    every = (notice for runs in by_scenario.values() for notices in runs for notice in notices)
    return [
        vars(notice) | {"runs": counts[notice.kind].total(), "scenarios": dict(counts[notice.kind])}
        for notice in first_of_each_kind(every)
    ]
