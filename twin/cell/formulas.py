"""Making a BPX file's formulas safe. The BPX library runs them as Python, and lets any function through."""

import ast
import math
import warnings
from typing import Any

from twin.errors import InputError

_FUNCTIONS = ("exp", "tanh", "cosh")
_LONGEST_FORMULA = 10_000
_DEEPEST_TABLE = 20
_ALLOWED = "Use numbers, x, + - * / **, exp, tanh and cosh."


def with_safe_formulas(entry: Any, key: str, depth: int = 0) -> Any:
    """A copy in which every text, wherever it stands, has been checked and written anew as arithmetic."""
    if depth > _DEEPEST_TABLE:
        raise InputError("its tables are nested too deeply. Flatten them.", key=key)
    if isinstance(entry, dict):
        return {
            name: with_safe_formulas(inner, f"{key}.{name}", depth + 1)
            for name, inner in entry.items()
            # Free text is left out, and never passed on unchecked.
            if not (name == "description" and key.startswith("Parameterisation.User-defined"))
        }
    if isinstance(entry, list):
        return [with_safe_formulas(inner, f"{key}.{k}", depth + 1) for k, inner in enumerate(entry, start=1)]
    if isinstance(entry, str):
        return _formula(entry, key)
    if isinstance(entry, int | float):
        _finite(entry, key)
    return entry


def _formula(text: str, key: str) -> str:
    too_long = InputError("this formula is too long or too deeply nested. Give a table of x and y.", key=key)
    if len(text) > _LONGEST_FORMULA:
        raise too_long
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.split()), mode="eval")
        return ast.unparse(_arithmetic(tree.body, key))
    except InputError:
        raise
    except (SyntaxError, ValueError):
        raise InputError(f"{text[:40]!r} is not a formula. {_ALLOWED}", key=key) from None
    except (MemoryError, RecursionError):
        raise too_long from None


def _arithmetic(node: ast.expr, key: str) -> ast.expr:
    """A new tree, so that nothing unchecked can come along."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            # A power of floats overflows at once, where 9**9**9 in whole numbers takes hours.
            return ast.Constant(_finite(number, key))
        case ast.Name(id="x"):
            return ast.Name("x")
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            return ast.UnaryOp(node.op, _arithmetic(node.operand, key))
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
            return ast.BinOp(_arithmetic(node.left, key), node.op, _arithmetic(node.right, key))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return ast.Call(ast.Name(name), [_arithmetic(argument, key)], [])
        case ast.Call(func=ast.Name(id=name)) if name not in _FUNCTIONS:
            shown = name
        case _:
            shown = ast.unparse(node)
    raise InputError(f"{shown[:40]!r} cannot stand in a formula. {_ALLOWED}", key=key)


def _finite(number: float, key: str) -> float:
    try:
        if math.isfinite(number):
            return float(number)
    except OverflowError:
        pass
    raise InputError("this number cannot be used. Give a finite one.", key=key)
