"""Python objects that stand where a scenario file would name a file."""

from typing import Any, Self

from pydantic import ValidatorFunctionWrapHandler, WrapValidator


class InMemory(str):
    """Reads as a name in messages and stored results, and carries the object itself in `value`."""

    value: Any

    @classmethod
    def of(cls, value: Any, name: str) -> Self:
        named = cls(name)
        named.value = value
        return named


def _keep(given: Any, check: ValidatorFunctionWrapHandler) -> Any:
    return given if isinstance(given, InMemory) else check(given)


# For a text field that may hold an InMemory, which pydantic would turn into plain text.
KEEP_IN_MEMORY = WrapValidator(_keep)
