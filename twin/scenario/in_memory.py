"""Python objects that stand where a scenario file would name a file."""

import copy
import hashlib
import os
import sys
from collections.abc import Iterator
from typing import Any, Self

from pydantic import BaseModel, ValidatorFunctionWrapHandler, WrapValidator


class InMemory(str):
    """This reads as a name in messages and stored results, and carries the object itself in `value`.

    It never changes, so copies of a scenario share it. Never write to `value`.
    """

    value: Any
    digest: str  # of the content: two are equal only if this is

    @classmethod
    def of(cls, value: Any, name: str, digest: str | None = None) -> Self:
        """Hold a copy, so that what the user does to `value` later has no effect.

        `digest` must change with the content. The default hashes the pickled object.
        """
        import cloudpickle  # unlike pickle, it takes in the code of a lambda or of a notebook's function

        named = cls(name)
        named.value = copy.deepcopy(value)
        named.digest = digest or hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
        return named

    def __eq__(self, other: object) -> bool:
        if isinstance(other, InMemory) and other.digest != self.digest:
            return False
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __deepcopy__(self, _: object) -> Self:
        return self


def file_or_data(given: Any) -> str:
    """Return a file's name as it is, and data as an InMemory that holds a DataFrame."""
    if isinstance(given, str):
        return given
    if isinstance(given, os.PathLike):
        return os.fsdecode(given)
    from twin.scenario.frames import as_frame, digest_of  # pandas is slow to import

    frame = as_frame(given)
    digest = digest_of(frame)
    kind = "array" if type(given).__name__ == "ndarray" else type(given).__name__
    return InMemory.of(frame, f"<{kind} {digest[:6]}>", digest)


def named_in_memory(cell: Any) -> Any:
    """Turn PyBaMM's parameter values into an InMemory that holds their text. Anything else stays as it is."""
    pybamm = sys.modules.get("pybamm")
    if pybamm is None or not isinstance(cell, pybamm.ParameterValues):
        return cell
    from twin.scenario.parameter_values import to_text

    text = to_text(cell)
    return InMemory.of(text, f"ParameterValues-{hashlib.sha256(text.encode()).hexdigest()[:12]}")


def held_in(settings: object) -> Iterator[InMemory]:
    """Yield every InMemory in a scenario, or in a table or a list of it."""
    if isinstance(settings, InMemory):
        yield settings
    elif isinstance(settings, BaseModel):
        yield from held_in(list(vars(settings).values()))
    elif isinstance(settings, list):
        for item in settings:
            yield from held_in(item)


def _keep(given: Any, check: ValidatorFunctionWrapHandler) -> Any:
    return given if isinstance(given, InMemory) else check(given)


# For a text field that may hold an InMemory, which pydantic would turn into plain text.
KEEP_IN_MEMORY = WrapValidator(_keep)
