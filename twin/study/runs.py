"""One run of a study, and the little that is kept of it."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pydantic import TypeAdapter

from twin.errors import InputError
from twin.scenario.scenario import Scenario

_IN_SUMMARY = ("duration_s", "discharged_Ah", "discharged_Wh", "charged_Ah", "stranded_Ah", "peak_fet_degC")
TOTALS = (*_IN_SUMMARY, "hottest_degC")

# PyBaMM builds a model in shared state, and a cluster's worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


class Job(NamedTuple):
    """Many jobs share a scenario, so it alone may name files: the changes never do."""

    base: Scenario
    changes: Mapping[str, Any]

    def scenario(self) -> Scenario:
        return self.base.changed(self.changes)


class Margin(NamedTuple):
    """As in a run's summary."""

    level: float | None
    closest: float | None
    margin: float | None
    unit: str
    delay_s: float
    delay_used: float
    delay_time_s: float | None
    trips: int


@dataclass(frozen=True, slots=True)
class Run:
    """It holds no wall time, so that it is the same on any worker."""

    status: Literal["finished", "stopped", "failed"]
    problem: str = ""
    refused: bool = False  # it failed on bad input
    trip_s: dict[str, float] = field(default_factory=dict)  # each cause's first trip, in time order
    reaction_s: dict[str, float] = field(default_factory=dict)
    misses: list[str] | None = None  # None without [expect]
    margins: dict[str, Margin] = field(default_factory=dict)
    totals: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)

    @property
    def finished(self) -> bool:
        return self.status == "finished"

    def row(self, causes: Sequence[str]) -> dict[str, Any]:
        """What is not known is None: a run that ended early has not shown that a cause never trips."""
        row = {
            "status": self.status,
            "first_trip": next(iter(self.trip_s), None),
            "expect_met": None if self.misses is None else int(not self.misses),
            "misses": " ".join(self.misses or []) or None,
            "problem": self.problem or None,
            **{name: self.totals.get(name) for name in TOTALS},
        }
        for cause in causes:
            margin = self.margins.get(cause)
            row |= {
                f"{cause}_trips": margin.trips if margin and (margin.trips or self.finished) else None,
                f"{cause}_time_s": self.trip_s.get(cause),
                f"{cause}_margin": margin.margin if margin else None,
                f"{cause}_delay_used": margin.delay_used if margin else None,
            }
        return row


RUN = TypeAdapter(Run)


def run_batch(jobs: Sequence[Job]) -> list[Run]:
    with _ONE_AT_A_TIME:
        return [_run(job) for job in jobs]


def _run(job: Job) -> Run:
    from twin.simulation import simulate

    try:
        return _kept(simulate(job.scenario(), trace=False).summary)
    except InputError as error:
        return Run("failed", ": ".join(filter(None, (error.key, error.problem))), refused=True)
    except Exception as error:  # one run's fault must not cost the others
        return Run("failed", f"{type(error).__name__}: {error}")


def _kept(summary: dict[str, Any]) -> Run:
    trip_s: dict[str, float] = {}
    for trip in summary["trips"]:
        trip_s.setdefault(trip["cause"], trip["time_s"])
    expect = summary["expect"] or {}
    return RUN.validate_python(
        {
            "status": summary["status"],
            "problem": summary["stop"]["message"] if summary["stop"] else "",
            "trip_s": trip_s,
            "reaction_s": expect.get("reaction_s", {}),
            "misses": expect.get("misses"),
            "margins": {cause: [m[key] for key in Margin._fields] for cause, m in summary["margins"].items()},
            "totals": {name: summary[name] for name in _IN_SUMMARY}
            | {"hottest_degC": summary["hottest_cell"]["degC"]},
            "warnings": summary["warnings"],
            "alerts": summary["alerts"],
        }
    )
