"""Import the libraries that only some kinds of file need."""

import importlib
from typing import Any

from twin.errors import InputError


def library(module: str, extra: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"is {kind}, which needs the extra packtwin[{extra}]: pip install {module.partition('.')[0]}."
        ) from None
