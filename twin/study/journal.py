"""Runs saved as they finish, so that a study that was killed can go on."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter

from twin.errors import InputError
from twin.result.store.folder import whole_folder

NAME = "unfinished.jsonl"

Saved = TypeVar("Saved")


class Journal(Generic[Saved]):
    """A run is filed under a fingerprint of all its inputs, so another study's can never be taken for it.

    Several studies may share a folder. Each line names its `study`, which alone removes it.
    """

    def __init__(self, folder: Path, kind: TypeAdapter[Saved], study: str = "") -> None:
        self._path, self._kind, self.study = folder / NAME, kind, study

    def read(self) -> dict[str, Saved]:
        runs = {}
        for line in self._lines():
            with suppress(ValueError, TypeError):
                key, run, _ = line
                runs[key] = self._kind.validate_python(run)
        return runs

    def append(self, runs: Mapping[str, Saved]) -> None:
        lines = [
            # The newline comes first, to end whatever a kill left behind.
            "\n" + json.dumps([key, self._kind.dump_python(run), self.study])
            for key, run in runs.items()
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
        """Remove this study's runs, and the file if it holds no others."""
        others = ["\n" + json.dumps(line) for line in self._lines() if line[-1:] != [self.study]]
        with suppress(OSError, InputError):
            if others:
                with whole_folder(self._path.parent) as new:
                    (new / NAME).write_text("".join(others), encoding="ascii")
            else:
                self._path.unlink()

    def _lines(self) -> Iterator[list[Any]]:
        with suppress(OSError), self._path.open("rb") as lines:
            for line in lines:
                # A kill can cut a line short.
                with suppress(ValueError, TypeError):
                    yield list(json.loads(line))
