"""Holding a run against its [expect] table."""

from collections.abc import Iterable
from typing import Any

from twin.clock import to_ns, to_s
from twin.protection.event import Event
from twin.scenario.scenario import Expect


def reaction_times_s(events: Iterable[Event]) -> dict[str, float]:
    """For each cause, the time to its first trip from the latest fault; without faults, from the step."""
    # A trip at the instant when a step begins belongs to the one before.
    ordered = sorted(events, key=lambda event: (event.time_ns, event.event != "trip"))
    origin = "fault" if any(event.event == "fault" for event in ordered) else "step"
    since_ns = None
    times_s: dict[str, float] = {}
    for event in ordered:
        if event.event == origin:
            since_ns = event.time_ns
        elif event.event == "trip" and since_ns is not None:
            times_s.setdefault(event.cause, to_s(event.time_ns - since_ns))
    return times_s


def judge(expect: Expect, events: list[Event], finished: bool) -> dict[str, Any]:
    first_s = {event.cause: to_s(event.time_ns) for event in reversed(events) if event.event == "trip"}
    reactions_s = reaction_times_s(events)
    misses = [f"{cause} should have tripped, and did not." for cause in expect.trips if cause not in first_s]
    for cause, limit_s in expect.within_s.items():
        if cause not in reactions_s:
            instead = "tripped only before the fault" if cause in first_s else "did not trip"
            misses.append(f"{cause} should have tripped within {limit_s:g} s, and {instead}.")
        elif to_ns(reactions_s[cause]) > to_ns(limit_s):
            misses.append(
                f"{cause} should have tripped within {limit_s:g} s, and took {reactions_s[cause]:.6g} s."
            )
    misses += [
        f"{cause} should never trip, and did at {first_s[cause]:.6g} s."
        for cause in expect.never
        if cause in first_s
    ]
    if not finished:
        misses.append("The run stopped early, so the rest of it is not checked.")
    return {"met": not misses, "misses": misses, "reaction_s": reactions_s}
