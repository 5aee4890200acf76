"""The version of the files that users keep: scenarios, cell and part files, and results."""

from collections.abc import Mapping
from typing import Any

from twin.errors import InputError

FORMAT = 1


def refuse_newer_format(tables: Mapping[str, Any]) -> None:
    """Call it first: a newer format may have keys that would be called unknown."""
    if isinstance(found := tables.get("format"), int) and found > FORMAT:
        raise InputError(
            f"format {found} is newer than this packtwin reads ({FORMAT}). Upgrade packtwin.", key="format"
        )
