"""One run of a study, as a worker gets it and carries it out."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from twin.errors import InputError
from twin.result.studies.run import Run, failed_run, run_from
from twin.scenario.scenario import Scenario

# PyBaMM builds a model in shared state, and a cluster's worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


class Job(NamedTuple):
    """Many jobs share a scenario, so it alone may name files: the changes never do."""

    base: Scenario
    changes: Mapping[str, Any]

    def scenario(self) -> Scenario:
        return self.base.changed(self.changes)


def run_batch(jobs: Sequence[Job]) -> list[Run]:
    with _ONE_AT_A_TIME:
        return [_run(job) for job in jobs]


def _run(job: Job) -> Run:
    from twin.simulation import simulate

    try:
        return run_from(simulate(job.scenario(), trace=False).summary)
    except InputError as error:
        return failed_run(": ".join(filter(None, (error.key, error.problem))), error.key or "", refused=True)
    except Exception as error:  # one run's fault must not cost the others
        return failed_run(f"{type(error).__name__}: {error}", type(error).__name__)
