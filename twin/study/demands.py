"""The lines of a scenario's [expect] table, one by one."""

from typing import NamedTuple

from twin import words
from twin.clock import to_ns
from twin.scenario.causes import HOLDS_OFF
from twin.scenario.scenario import Expect
from twin.study.runs import Run

# Under-voltage and power-down come as a pair: neither stands in the other's way.
SLEEP_PAIR = {"undervoltage", "power_down"}


class Demand(NamedTuple):
    cause: str
    never: bool = False
    within_s: float | None = None

    def missed_by(self, run: Run) -> bool:
        """A run that ended early misses only what it had clearly missed by then."""
        if self.never:
            return self.cause in run.trip_s
        if self.within_s is None:
            return run.finished and self.cause not in run.trip_s
        if self.cause not in run.reaction_s:
            return run.finished
        return to_ns(run.reaction_s[self.cause]) > to_ns(self.within_s)

    def met_by(self, run: Run) -> bool:
        decided = run.finished or self.cause in (run.trip_s if self.within_s is None else run.reaction_s)
        return decided and not self.missed_by(run)

    def __str__(self) -> str:
        if self.never:
            return f"{self.cause} must never trip"
        return f"{self.cause} must trip" + (
            f" within {words.duration(self.within_s)}" if self.within_s else ""
        )


def demands(expect: Expect | None) -> list[Demand]:
    if expect is None:
        return []
    trips = [
        Demand(cause, within_s=expect.within_s.get(cause)) for cause in (*expect.trips, *expect.within_s)
    ]
    return list(dict.fromkeys([*trips, *(Demand(cause, never=True) for cause in expect.never)]))


def can_block(other: str, cause: str, one_state: bool) -> bool:
    """Whether a trip of `other` can keep `cause` from tripping. On a part with `one_state`, any trip can."""
    if {other, cause} == SLEEP_PAIR:
        return False
    return one_state or {HOLDS_OFF[other], HOLDS_OFF[cause]} != {"charge", "discharge"}
