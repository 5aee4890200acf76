"""A run that was played again on the DFN, and whether the two models agree on what came before."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from twin.clock import to_ns, to_s
from twin.events import Event
from twin.notice import Notice, alert
from twin.pack.devices.kinds import opening_events
from twin.words import in_sentence, moment

# Two times agree within this share of the time since the step began.
_SAME_TIME = 0.05


class ModelChange(NamedTuple):
    time_s: float
    model: str  # the first one
    events: list[Event]  # on the first model

    def describe(self) -> dict[str, Any]:
        return {"time_s": self.time_s, "from": self.model, "to": "DFN"}

    def alerts(self, events: list[Event]) -> Iterator[Notice]:
        """Tell of the earliest trip on which the DFN, whose events these are, disagrees."""
        causes = dict.fromkeys(e.cause for e in [*self.events, *events] if _is_trip(e))
        pairs = [
            (min(time_ns for time_ns in times_ns if time_ns is not None), cause, times_ns)
            for cause in causes
            for times_ns in zip_longest(_times_ns(self.events, cause), _times_ns(events, cause))
        ]
        steps_ns = [event.time_ns for event in events if event.event == "step"]
        for first_ns, cause, times_ns in sorted(pairs, key=lambda pair: pair[0]):
            if first_ns > to_ns(self.time_s):
                return
            began_ns = max((step_ns for step_ns in steps_ns if step_ns < first_ns), default=0)
            if None not in times_ns and max(times_ns) - first_ns <= _SAME_TIME * (first_ns - began_ns):
                continue
            on_first, on_dfn = (
                "no trip" if ns is None else f"a trip at {moment(to_s(ns))}" for ns in times_ns
            )
            yield alert(
                "models_disagree",
                f"The two cell models disagree on {in_sentence(cause)}: {self.model} gave {on_first} before "
                f"the change of model, and the DFN gives {on_dfn}.",
                f"The whole run uses the DFN because of the load at {moment(self.time_s)}. Run the steps "
                "before that on their own, and allow for both answers.",
                subject=cause,
                time_s=to_s(first_ns),
            )
            return


def _is_trip(event: Event) -> bool:
    return event.event in ("trip", *opening_events())


def _times_ns(events: list[Event], cause: str) -> list[int]:
    return [event.time_ns for event in events if _is_trip(event) and event.cause == cause]
