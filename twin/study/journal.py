"""Runs saved as they finish, so that a study that was killed can go on."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from twin.errors import InputError
from twin.study.runs import RUN, Run

NAME = "unfinished.jsonl"


class Journal:
    """A run is filed under a fingerprint of all its inputs, so another study's can never be taken for it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME

    def read(self) -> dict[str, Run]:
        runs = {}
        with suppress(OSError), self._path.open("rb") as lines:
            for line in lines:
                # A kill can cut a line short.
                with suppress(ValueError, TypeError):
                    key, run = json.loads(line)
                    runs[key] = RUN.validate_python(run)
        return runs

    def append(self, runs: Mapping[str, Run]) -> None:
        """A failed run is left out, and so gets another try: its cause may have been the machine."""
        lines = [
            # The newline comes first, to end whatever a kill left behind.
            "\n" + json.dumps([key, RUN.dump_python(run)])
            for key, run in runs.items()
            if run.status != "failed"
        ]
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="ascii") as file:
                file.write("".join(lines))
        except OSError as error:
            raise InputError(
                f"the runs so far cannot be saved ({error.strerror}). Free some space, and run it again.",
                file=self._path,
            ) from None

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()
