"""Batches of runs on a Dask cluster, whose workers share no disk with this machine."""

import logging
import pickle
import tempfile
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from twin.errors import InputError
from twin.result.store.tables import summary_head
from twin.result.studies.run import Run
from twin.scenario.scenario import Scenario
from twin.study.inputs import Inputs
from twin.study.jobs import Job, run_batch

_CONNECT_S = 10
_WORKER_S = 60  # long enough for one to start, or to be started again
_POLL_S, _CHECK_EVERY_S = 0.01, 1.0

_log = logging.getLogger("twin")
_error = partial(InputError, key="scheduler")


class Cluster:
    def __init__(self, address: str, inputs: Inputs) -> None:
        self._address, self._inputs = address, inputs
        self._bundle: Any = None
        self._bundled = 0
        try:
            from distributed import Client
        except ImportError:
            raise _error(
                "a cluster needs the extra packtwin[cluster]: pip install 'dask[distributed]'."
            ) from None
        if not address.strip():
            raise _error("the address is empty. Give one such as tcp://127.0.0.1:8786.")
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise _error(
                f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
                "or leave this option out to run on this machine."
            ) from None
        try:
            self.workers = self._check_workers()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._client.close()

    def map(self, batches: list[list[Job]]) -> Iterator[tuple[int, list[Run]]]:
        """Yield each batch's number and runs, but for a batch that kills every worker that gets it."""
        from distributed import KilledWorker, as_completed

        # As bytes, or Dask would search every table for tasks.
        parcels = [cloudpickle.dumps([self._parcel(job) for job in batch]) for batch in batches]
        try:
            futures = self._client.map(_run_parcels, parcels, bundle=self._files(), pure=False)
            numbers = {future.key: number for number, future in enumerate(futures)}
            # Results are fetched in the background, since fetching one from a lost worker waits too.
            done = as_completed(futures, loop=self._client.loop, with_results=True, raise_errors=False)
            for _ in futures:
                future, runs = self._next(done)
                try:
                    yield numbers[future.key], runs if isinstance(runs, list) else future.result()
                except KilledWorker:
                    _log.info("A batch of runs crashed its workers. Its runs will be tried one by one.")
                future.release()
        except (CancelledError, OSError) as error:
            raise _error(
                f"the connection to the cluster at {self._address} was lost ({error}). Run the same study "
                "again to resume it."
            ) from None

    def _next(self, done: Any) -> Any:
        """Wait for a result, but not for ever, as Dask would once every worker is gone."""
        checked_s = time.monotonic()
        while not done.has_ready():
            time.sleep(_POLL_S)
            if time.monotonic() > checked_s + _CHECK_EVERY_S:
                if not self._client.nthreads():
                    self._check_workers("has lost all its workers")
                checked_s = time.monotonic()
        return next(done)

    def _check_workers(self, lack: str = "has no workers") -> int:
        if not self._client.nthreads():
            _log.info("The cluster %s. Waiting up to %s s for one.", lack, _WORKER_S)
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_S)
        except TimeoutError:
            raise _error(
                f"the cluster {lack}. Start some with `dask worker {self._address}`, and run the same study "
                "again. It resumes from any runs that were saved."
            ) from None
        ours = summary_head()["versions"]
        heads = self._client.run(summary_head, on_error="return")
        for worker, head in heads.items():
            theirs = head["versions"] if isinstance(head, dict) else {}
            for package in ("packtwin", "pybamm"):
                if theirs.get(package) != ours[package]:
                    raise _error(
                        f"the worker {worker} has {package} {theirs.get(package) or 'missing'}. "
                        f"Install {package} {ours[package]} on every worker."
                    )
        return max(1, len(heads))

    def _parcel(self, job: Job) -> tuple[dict[str, Any], dict[str, str], Mapping[str, Any]]:
        """Return a job with nothing of this machine in it: its tables, its files' places and its changes."""
        tables = job.base.model_dump(exclude_unset=True, exclude_none=True)
        return tables, self._inputs.names(job.base), job.changes

    def _files(self) -> Any:
        """Send the files as a task, which the scheduler can make again when a worker dies."""
        import dask

        if self._bundled != len(self._inputs.paths):
            self._bundled = len(self._inputs.paths)
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                self._bundle = self._client.submit(dict, self._inputs.bundle(), pure=False)
        return self._bundle


def _run_parcels(parcels: bytes, bundle: dict[str, bytes]) -> list[Run]:
    from distributed import get_worker

    # Dask removes a worker's folder with the worker. Names that stay the same keep the files cached.
    folder = Path(get_worker().local_directory).absolute() / "packtwin"
    for name, content in bundle.items():
        if not (target := folder / name).exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
                draft.write(content)
            Path(draft.name).replace(target)
    jobs = []
    for tables, files, changes in pickle.loads(parcels):
        paths = {key: str(folder / name) for key, name in files.items()}
        jobs.append(Job(Scenario(**tables), {**paths, **changes}))
    return run_batch(jobs)
