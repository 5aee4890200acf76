"""Batches of runs on this machine's cores."""

import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker

import joblib
import psutil
from joblib.externals.loky.backend import resource_tracker as loky_resource_tracker

from twin.result.studies.run import Run
from twin.study.jobs import Job, run_batch

_log = logging.getLogger("twin")


def map_on_cores(batches: list[list[Job]], workers: int) -> Iterator[tuple[int, list[Run]]]:
    """Yield each batch's number and runs. A worker that dies loses the batches that were handed out."""
    waiting = enumerate(batches)
    while True:
        parallel = joblib.Parallel(
            workers,
            "loky",
            return_as="generator_unordered",
            batch_size=1,
            initializer=_start_worker,
            initargs=(os.getpid(),),
        )
        with _ctrl_c_blocked():
            results = parallel(joblib.delayed(_numbered)(number, batch) for number, batch in waiting)
        try:
            # Not `yield from`, which would close the results before their warning is silenced.
            for result in results:  # noqa: UP028
                yield result
            return
        except BrokenExecutor:
            _log.info("A worker process crashed. Its runs will be tried again.")
        finally:
            with warnings.catch_warnings(action="ignore"):
                results.close()


def _numbered(number: int, batch: list[Job]) -> tuple[int, list[Run]]:
    return number, run_batch(batch)


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Workers that start meanwhile inherit the block, and so cannot be interrupted in their imports."""
    if sys.platform == "win32":
        yield
        return
    # Each of these helpers lifts the block as it starts, so they start first.
    resource_tracker.ensure_running()
    loky_resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(study_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the study hears it too, and ends its workers
    threading.Thread(target=_end_with, args=[study_pid], daemon=True).start()


def _end_with(study_pid: int) -> None:
    """The workers of a study that was killed would otherwise stay, and hold its output open."""
    # On Windows, os.getppid() stays the same after the parent has ended.
    with suppress(psutil.NoSuchProcess):
        study = psutil.Process(study_pid)
        while study.is_running() and study.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
