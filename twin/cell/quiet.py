"""Import PyBaMM in this one place, so that it never stops to ask about telemetry."""

import os

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")

import pybamm

__all__ = ["pybamm", "reason"]


def reason(error: Exception) -> str:
    """Return the first sentence of one of PyBaMM's errors, some of which have no words at all."""
    words = str(error.args[-1] if error.args else "").split(". ")[0]
    return words or type(error).__name__
