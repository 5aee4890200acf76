"""A `pybamm.ParameterValues` as text, which can key the cache and travel to a worker.

A function is kept as the expression that it returns. So the text follows whatever the function reads, be it
a global or a data file, and nothing that changes afterwards can reach it. Import this late: it needs PyBaMM.
"""

import json
from typing import Any

import pybamm

from twin.errors import InputError

# PyBaMM calls no parameter with more than this. With how many, only a model knows, so each count is tried.
_MOST_ARGUMENTS = 5


def to_text(values: Any) -> str:
    entries = {}
    for name, value in values.items():
        if value is None or name.startswith("citations"):
            continue
        try:
            if isinstance(value, tuple):
                value = as_function(*value)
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
    values = {
        name: _decode(entry["value"]) if "value" in entry else _function(name, entry)
        for name, entry in json.loads(text).items()
    }
    return pybamm.ParameterValues(values)


def as_function(name: str, data: Any) -> Any:
    """Return a parameter that is given as a table, as a function."""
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
    return [pybamm.Parameter(f"argument {k}") for k in range(count)]


def _encode(value: Any) -> Any:
    return pybamm.ParameterValues({"value": value}).to_json()["value"]


def _decode(encoded: Any) -> Any:
    if not isinstance(encoded, dict):
        return encoded
    return pybamm.ParameterValues.from_json({"value": encoded})["value"]
