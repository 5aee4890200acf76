"""One run of a study, as a worker gets it and carries it out."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from twin.errors import InputError
from twin.result.studies.run import Run, run_from
from twin.scenario.scenario import Scenario

# PyBaMM builds a model in shared state, and a cluster's worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


class Job(NamedTuple):
    """Many jobs share a scenario, so it alone may name files: the changes never do."""

    base: Scenario
    changes: Mapping[str, Any]
    traced: bool = False  # so that the run gives its loads for the protection map

    def scenario(self) -> Scenario:
        return self.base.changed(self.changes)


def run_batch(jobs: Sequence[Job]) -> list[Run]:
    with _ONE_AT_A_TIME:
        return [_run(job) for job in jobs]


def _run(job: Job) -> Run:
    from twin.simulation import simulate

    try:
        # A fine interval of the user's could make the trace too long.
        scenario = job.scenario().changed({"output": {}}) if job.traced else job.scenario()
        return run_from(simulate(scenario, trace=job.traced).summary)
    except InputError as error:
        return Run("failed", ": ".join(filter(None, (error.key, error.problem))), refused=True)
    except Exception as error:  # one run's fault must not cost the others
        return Run("failed", f"{type(error).__name__}: {error}")
