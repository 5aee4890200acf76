"""Dotted keys such as "step.2.current_A", as `--set` and the studies use them."""

import os
import re
import tomllib
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from twin.errors import InputError


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """Read "key=value" texts. A value is read as TOML, or else taken as plain text."""
    changes = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"'{assignment}' is not KEY=VALUE, as in protection.corner=early.", key="--set")
        changes[key] = parse_value(text)
    return changes


def parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # People write .5 and 5., which TOML does not allow.
        return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) else text


def plain(value: Any, key: str = "") -> Any:
    """Return a copy as TOML would give it: without NumPy numbers, tuples or paths."""
    if key == "profile":  # this key takes arrays whole
        return value
    if isinstance(value, dict):
        return {name: plain(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def set_key(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, or remove it with None. Missing tables are made, and a list can grow by one."""
    *path, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    holder: Any = tables
    for part, following in pairwise([*path, last]):
        holder = holder[_made(holder, part, key, [] if following.isdecimal() else {})]
    place = _made(holder, last, key, None)
    if value is None:
        del holder[place]
    else:
        holder[place] = plain(value, last)


def _made(holder: Any, part: str, key: str, default: Any) -> str | int:
    """Return the key or index that `part` names. If nothing is there, `default` is put there."""
    if isinstance(holder, dict):
        holder.setdefault(part, default)
        return part
    if not isinstance(holder, list):
        raise InputError(f"there is no '{part}' inside the value {holder!r}. Set the whole value.", key=key)
    if not part.isdecimal() or not 1 <= int(part) <= len(holder) + 1:
        raise InputError(f"'{part}' is not a position in the list. Give 1 to {len(holder) or 1}.", key=key)
    if int(part) > len(holder):
        holder.append(default)
    return int(part) - 1
