"""Running a study's jobs: here, on every core, or on a cluster."""

import json
import logging
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import joblib

from twin.errors import InputError
from twin.kernel import cache
from twin.result.store.folder import check_folder
from twin.result.studies.run import RUN, Run, failed_run
from twin.scenario.scenario import Scenario
from twin.start.preparation import set_up
from twin.study.cases import Case, Entry, Plan, by_case, unique_labels
from twin.study.cluster import Cluster
from twin.study.cores import map_on_cores
from twin.study.inputs import Inputs
from twin.study.jobs import Job, run_batch
from twin.study.journal import Journal
from twin.study.kinds import KINDS
from twin.words import count

# Takes the runs done and the runs asked for so far.
StudyProgress = Callable[[int, int], None]

MOST_RUNS = 100_000
_MOST_WORKERS = 1024
# About what it costs to start the workers. Less work than this is done sooner without them.
_WORTH_WORKERS_S = 4.0
# Long enough to hide the cost of sending a batch, and short enough to lose to a kill.
_BATCH_S = 0.5
_MOST_IN_BATCH = 16

_log = logging.getLogger("twin")


class Runner:
    """As a context, it keeps its journal unless the block ends well: save the results inside the block."""

    def __init__(
        self,
        kind: str,
        out: Path | str | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: StudyProgress | None = None,
    ) -> None:
        if workers is not None:
            check_count(workers, "workers", 1, _MOST_WORKERS)
            if scheduler is not None:
                raise InputError("a cluster has its own workers. Give workers or scheduler.", key="workers")
        self.out = None if out is None else Path(out).expanduser()
        self.inputs = Inputs()
        self._files, self._progress = KINDS[kind].files, progress
        self._workers, self._scheduler = workers, scheduler
        self._journal = Journal(self.out, RUN) if self.out else None
        self._saved: dict[str, Run] = {}
        self.runs: dict[str, Run] = {}  # all so far, by their fingerprints
        self._asked = 0
        self._run_s: float | None = None  # how long the last run in this process took
        self._cluster: Cluster | None = None

    def __enter__(self) -> Self:
        if self.out and self._journal:
            check_folder(self.out, self._files)
            self._saved = self._journal.read()
        if self._scheduler is not None:
            self._cluster = Cluster(self._scheduler, self.inputs)
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._cluster:
            self._cluster.close()
        if self._journal and error_type is None:
            self._journal.remove()
        elif self._journal and error_type is KeyboardInterrupt:
            _log.info("Stopped after %s. Run the same study again to resume.", count(len(self.runs), "run"))

    def prepare(self, scenarios: Sequence[Scenario]) -> list[Case]:
        """Refuse bad input now, and leave the compiled cells in the cache for the workers."""
        cases, known = [], len(self.inputs.paths)
        for label, scenario in zip(unique_labels(s.name for s in scenarios), scenarios, strict=True):
            cases.append(Case(label, scenario, set_up(scenario)))
            self.inputs.fingerprint(scenario)
        if self.out and len(self.inputs.paths) > known:
            check_folder(self.out, self._files, self.inputs.paths)
        return cases

    def carry_out(self, plan: Plan) -> list[Entry]:
        runs = self.run([job for _, _, job in plan])
        entries = [Entry(*planned, run) for planned, run in zip(plan, runs, strict=True)]
        for own in by_case(entries).values():
            # Some bad input shows only once a run is under way.
            if all(entry.run.refused for entry in own):
                raise InputError(own[0].run.problem, file=own[0].case.scenario.file or own[0].case.label)
        return entries

    def run(self, jobs: Sequence[Job]) -> list[Run]:
        """Return the runs in the order of their jobs. No job is run twice."""
        keys = [
            cache.fingerprint([self.inputs.fingerprint(job.base), json.dumps(job.changes)]) for job in jobs
        ]
        if self._journal and not self._journal.study:
            self._journal.study = cache.fingerprint([*self._files, *keys])
        wanted = {key: job for key, job in zip(keys, jobs, strict=True) if key not in self.runs}
        self._asked += len(wanted)
        resumed = {key: self._saved.pop(key) for key in wanted if key in self._saved}
        if resumed and not self.runs:
            _log.info("Resuming with the runs that are saved in %s.", self.out)
        self._note(resumed)
        todo = {key: job for key, job in wanted.items() if key not in resumed}
        if self._cluster is None:
            self._run_here(todo)
        self._run_on_workers(todo, self._batch_size(len(todo)))
        # A worker died under these, or under a job beside them. Alone, each shows whether it is to blame.
        for key, job in list(todo.items()):
            self._run_on_workers(alone := {key: job}, 1)
            if alone:
                problem = "The worker process crashed during this run. It may have run out of memory."
                self._note({key: failed_run(problem, "crash")})
        return [self.runs[key] for key in keys]

    def _run_here(self, todo: dict[str, Job]) -> None:
        """Run jobs for as long as workers would not pay. The first also compiles the solver for them."""
        for key in list(todo):
            if self._runs_elsewhere(len(todo)):
                return
            started_s = time.perf_counter()
            (run,) = run_batch([todo.pop(key)])
            # The first run's time is mostly that of loading the solver.
            self._run_s = 0.0 if self._run_s is None else time.perf_counter() - started_s
            self._keep({key: run})

    def _runs_elsewhere(self, count: int) -> bool:
        if self._run_s is None or count == 1:
            return False
        if self._workers is None:
            return count * self._run_s > _WORTH_WORKERS_S and joblib.cpu_count() > 1
        return self._workers > 1

    def _batch_size(self, count: int) -> int:
        workers = self._cluster.workers if self._cluster else self._workers or joblib.cpu_count()
        by_time = math.ceil(_BATCH_S / self._run_s) if self._run_s else _MOST_IN_BATCH // 2
        # Several batches each, so that the workers end together.
        return max(1, min(_MOST_IN_BATCH, by_time, count // (8 * workers)))

    def _run_on_workers(self, todo: dict[str, Job], size: int) -> None:
        """Run the jobs, and leave in `todo` those that were lost with a worker."""
        keys = list(todo)
        if not keys:
            return
        batches = [keys[start : start + size] for start in range(0, len(keys), size)]
        jobs = [[todo[key] for key in batch] for batch in batches]
        results = self._cluster.map(jobs) if self._cluster else map_on_cores(jobs, self._workers or -1)
        for number, runs in results:
            self._keep(dict(zip(batches[number], runs, strict=True)))
            for key in batches[number]:
                del todo[key]

    def _keep(self, runs: dict[str, Run]) -> None:
        self.inputs.check_unchanged()
        if self._journal:
            # A failed run is left out, and so gets another try: its cause may have been the machine.
            self._journal.append({key: run for key, run in runs.items() if run.status != "failed"})
        self._note(runs)

    def _note(self, runs: dict[str, Run]) -> None:
        self.runs |= runs
        if self._progress:
            self._progress(len(self.runs), self._asked)


def check_count(count: object, key: str, least: int, most: int) -> None:
    if isinstance(count, bool) or not hasattr(count, "__index__") or not least <= count.__index__() <= most:
        raise InputError(f"{count!r} cannot be used. Give a whole number from {least} to {most:,}.", key=key)


def check_size(runs: int, key: str) -> None:
    if runs > MOST_RUNS:
        problem = f"that makes {runs:,} runs, and a study may have {MOST_RUNS:,}. Ask for fewer."
        raise InputError(problem, key=key)
