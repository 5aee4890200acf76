"""Batches of runs on this machine's cores."""

import logging
import os
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

import joblib

from twin.study.runs import Job, Run, run_batch

_log = logging.getLogger("twin")


def map_on_cores(batches: list[list[Job]], workers: int) -> Iterator[tuple[int, list[Run]]]:
    """Each batch's number and runs. A worker that dies takes with it the batches that were handed out."""
    waiting = enumerate(batches)
    while True:
        parallel = joblib.Parallel(
            workers, "loky", return_as="generator_unordered", batch_size=1, initializer=_end_with_parent
        )
        results = parallel(joblib.delayed(_numbered)(number, batch) for number, batch in waiting)
        try:
            # Not `yield from`, which would close the results before their warning is silenced.
            for result in results:  # noqa: UP028
                yield result
            return
        except BrokenExecutor:
            _log.info("A worker died. Its runs will be tried again.")
        finally:
            with warnings.catch_warnings(action="ignore"):
                results.close()


def _numbered(number: int, batch: list[Job]) -> tuple[int, list[Run]]:
    return number, run_batch(batch)


def _end_with_parent() -> None:
    """The workers of a study that was killed would otherwise stay, and hold its output open."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
