"""Define the errors that users are meant to see."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the file, the key and the fix."""

    def __init__(self, problem: str, file: Path | str | None = None, key: str | None = None) -> None:
        super().__init__(problem, file, key)  # SimPy copies an error from its args
        self.problem = problem
        self.file = file
        self.key = key

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.problem) if part)


@contextmanager
def blame(file: Path | str | None, key: str | None = None) -> Iterator[None]:
    """Say where the input came from, on any InputError that does not know its file."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.file = file
            error.key = ".".join(part for part in (key, error.key) if part) or None
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the advice for a name that is not known: the nearest choice, and all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    guess = f"Did you mean '{by_lower[near[0]]}'? " if near else ""
    return f"{guess}Choose from: {', '.join(by_lower.values())}."
