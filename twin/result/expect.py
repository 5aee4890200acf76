"""Holding a run against its [expect] table."""

from typing import Any

from twin.clock import to_ns, to_s
from twin.events import Event
from twin.scenario.fault import Fault
from twin.scenario.scenario import Scenario


def _reaction_times_s(
    events: list[Event], faults: list[Fault], delays_s: dict[str, float]
) -> dict[str, float]:
    """Each cause's time to its first trip, from what set it off. Trips before every fault do not count."""
    spans_ns = [fault.span_ns for fault in faults]
    first_ns = min((event.time_ns for event in events if event.event == "fault"), default=-1)
    steps_ns = [event.time_ns for event in events if event.event == "step"]
    times_s: dict[str, float] = {}
    for trip in events:
        if trip.event != "trip" or trip.cause in times_s or trip.time_ns <= first_ns:
            continue
        # What began after the delay had started to run did not set it off.
        timer_ns = max(trip.time_ns - max(to_ns(delays_s.get(trip.cause, 0)), 1), 0)
        in_force_ns = [start for start, end in spans_ns if start <= timer_ns < end]
        since_ns = max(in_force_ns or [start for start in steps_ns if start <= timer_ns] or [0])
        times_s[trip.cause] = to_s(trip.time_ns - since_ns)
    return times_s


def judge(
    scenario: Scenario, events: list[Event], delays_s: dict[str, float], finished: bool
) -> dict[str, Any] | None:
    if (expect := scenario.expect) is None:
        return None
    first_s = {event.cause: to_s(event.time_ns) for event in reversed(events) if event.event == "trip"}
    reactions_s = _reaction_times_s(events, scenario.fault, delays_s)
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
