"""A BPX file's content as PyBaMM parameter values."""

import copy
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from twin.cell.quiet import pybamm
from twin.errors import InputError

_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA_WORDS = {"x", "exp", "tanh", "cosh"}
# The "User-defined" entries that reach the model.
_UNDERSTOOD = re.compile(
    r"description|Contact resistance \[Ohm\]|.*lithiation OCP \[V\]|Open-circuit voltage.*"
)


def values_from_bpx(content: dict[str, Any], file: str) -> tuple[Any, list[str]]:
    """The values, and what of the file they leave out. Files from before BPX 1.0 are converted."""
    tables = content["Parameterisation"]
    _check_numbers(tables, "Parameterisation", file)
    for table in ("Cell", "Electrolyte", "Separator", "Negative electrode", "Positive electrode"):
        if not isinstance(tables.get(table), dict):
            raise InputError(
                "this table is missing. Add it: a cell's heat needs it with every model, SPM too.",
                file=file,
                key=f"Parameterisation.{table}",
            )
    try:
        with _private_temp_dir():
            values = pybamm.ParameterValues.create_from_bpx_obj(copy.deepcopy(content))
    except ValidationError as error:
        detail = error.errors()[0]
        key = ".".join(str(part) for part in detail["loc"])
        raise InputError(f"not valid BPX: {detail['msg']}. Mend that entry.", file=file, key=key) from None
    except (ArithmeticError, AttributeError, KeyError, NotImplementedError, TypeError, ValueError) as error:
        raise InputError(f"PyBaMM cannot use this BPX file ({error}). Check its values.", file=file) from None

    unused = [name for name in tables.get("User-defined") or {} if not _UNDERSTOOD.fullmatch(name)]
    if (content.get("State") or {}).get("Degradation"):
        unused.append("Degradation")
    if not unused:
        return values, []
    shown = ", ".join(unused[:3]) + (f" and {len(unused) - 3} more" if len(unused) > 3 else "")
    return values, [f"has BPX entries that are not used, so it may differ from its makers' model: {shown}"]


def _check_numbers(entry: Any, key: str, file: str) -> None:
    """The BPX library runs formulas as Python, and its grammar lets any function's name through."""
    if isinstance(entry, dict | list):
        for name, inner in entry.items() if isinstance(entry, dict) else enumerate(entry, start=1):
            if name != "description":
                _check_numbers(inner, f"{key}.{name}", file)
    elif isinstance(entry, str):
        for word in re.findall(r"\w+", _NUMBER.sub(" ", entry)):
            if word not in _FORMULA_WORDS:
                problem = f"'{word}' cannot stand in a formula. Use numbers, x, exp, tanh and cosh."
                raise InputError(problem, file=file, key=key)
    elif isinstance(entry, float) and not abs(entry) < float("inf"):
        raise InputError(f"{entry} cannot be used. Give a finite number.", file=file, key=key)


@contextmanager
def _private_temp_dir() -> Iterator[None]:
    """The library warns of every default that it fills in, and leaves a file behind for each formula."""
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        usual, tempfile.tempdir = tempfile.tempdir, folder
        try:
            yield
        finally:
            tempfile.tempdir = usual
