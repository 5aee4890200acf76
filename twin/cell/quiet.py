"""The one import of PyBaMM, which otherwise stops to ask about telemetry."""

import os

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")

import pybamm

__all__ = ["pybamm"]
