"""A `pybamm.ParameterValues` as text, which can key the cache and travel to a worker.

A function is kept as the expression that it returns. So the text follows whatever the function reads, be it
a global or a data file, and nothing that changes afterwards can reach it.
"""

import hashlib
import json
import sys
from typing import Any

from twin.errors import InputError
from twin.scenario.in_memory import InMemory

# PyBaMM calls no parameter with more than this. With how many, only a model knows, so each count is tried.
_MOST_ARGUMENTS = 5


def named_in_memory(cell: Any) -> Any:
    """Turn parameter values into an InMemory that holds their text. Anything else stays as it is."""
    pybamm = sys.modules.get("pybamm")
    if pybamm is None or not isinstance(cell, pybamm.ParameterValues):
        return cell
    text = to_text(cell)
    return InMemory.of(text, f"ParameterValues-{hashlib.sha256(text.encode()).hexdigest()[:12]}")


def to_text(values: Any) -> str:
    import pybamm

    entries = {}
    for name, value in values.items():
        if value is None or name.startswith("citations"):
            continue
        try:
            if isinstance(value, tuple):
                value = _table_function(*value)
            if callable(value):
                entries[name] = _traced(value)
            else:
                constant = value if isinstance(value, pybamm.Symbol) else float(value)
                entries[name] = {"value": _encode(constant)}
        except (NotImplementedError, TypeError, ValueError) as error:
            raise InputError(
                f"'{name}' cannot be used ({error}). Give a number, or a function of PyBaMM symbols."
            ) from None
    return json.dumps(entries, sort_keys=True, default=lambda array: array.tolist())


def from_text(text: str) -> Any:
    import pybamm

    values = {
        name: _decode(entry["value"]) if "value" in entry else _function(name, entry)
        for name, entry in json.loads(text).items()
    }
    return pybamm.ParameterValues(values)


def _table_function(name: str, data: Any) -> Any:
    import pybamm

    return lambda *arguments: pybamm.Interpolant(data[0], data[1], arguments, name=name)


def _traced(function: Any) -> dict[str, Any]:
    """Return the function's expression for each count of arguments, or why there is none."""
    expressions, failures = {}, {}
    for count in range(1, _MOST_ARGUMENTS + 1):
        try:
            result = function(*_placeholders(count))
        except Exception as error:  # it matters only if a model makes this very call
            failures[str(count)] = type(error).__name__ + ": " + str(error).partition("\n")[0]
        else:
            expressions[str(count)] = _encode(result)
    return {"expressions": expressions, "failures": failures}


def _function(name: str, traced: dict[str, Any]) -> Any:
    import pybamm

    def function(*arguments: Any) -> Any:
        count = str(len(arguments))
        if count not in traced["expressions"]:
            raise InputError(
                f"the function for '{name}' fails when PyBaMM calls it ({traced['failures'].get(count)}). "
                f"It must take {count} PyBaMM symbols."
            )
        expression = pybamm.convert_to_symbol(_decode(traced["expressions"][count]))
        return pybamm.replace(expression, dict(zip(_placeholders(len(arguments)), arguments, strict=True)))

    return function


def _placeholders(count: int) -> list[Any]:
    import pybamm

    return [pybamm.Parameter(f"argument {k}") for k in range(count)]


def _encode(value: Any) -> Any:
    import pybamm

    return pybamm.ParameterValues({"value": value}).to_json()["value"]


def _decode(encoded: Any) -> Any:
    import pybamm

    if not isinstance(encoded, dict):
        return encoded
    return pybamm.ParameterValues.from_json({"value": encoded})["value"]
