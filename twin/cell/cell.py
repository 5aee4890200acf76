"""Prepare a cell that can be stepped. Once it is built, runs need neither PyBaMM nor the compiler."""

import functools
import logging
import pickle
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from twin.arrays import Floats
from twin.cell.definition import CellDefinition
from twin.cell.pulse import COLDEST_K, SPACING_K, TEMPERATURES, pulse_resistance_ohm
from twin.cell.rest import RestCurve
from twin.kernel import cache, machine
from twin.kernel.kernel import Kernel
from twin.notice import Notice
from twin.scenario.pack import Backend

_log = logging.getLogger("twin")
_loaded: dict[str, "Cell"] = {}


@dataclass(frozen=True)
class Properties:
    rest: RestCurve
    nominal_Ah: float
    resistance_ohm: float  # over 10 s at 1C, at 50 % and 25 °C
    heat_capacity_J_per_K: float
    surface_m2: float
    notes: tuple[Notice, ...]
    double_layer_s: float  # its time constant in an electrochemical model, or 0


@dataclass(frozen=True)
class Cell:
    model: str
    backend: Backend
    kernel: Kernel
    properties: Properties

    @functools.cached_property
    def resistance_logs(self) -> Floats:
        """Return ln(resistance / that at 25 °C) by temperature. Where the model has none, use the nearest."""
        cell, cells_K = self.properties, COLDEST_K + SPACING_K * np.arange(TEMPERATURES)
        ohm = np.array([pulse_resistance_ohm(self.kernel, cell.rest, cell.nominal_Ah, K) for K in cells_K])
        known = np.isfinite(ohm) & (ohm > 0)
        return np.asarray(np.interp(cells_K, cells_K[known], np.log(ohm[known] / cell.resistance_ohm)))


def prepare_cell(definition: CellDefinition, model: str, backend: Backend = "compiled") -> Cell:
    definition.check_has(model)
    key = f"cell-{cache.fingerprint([definition.fingerprint, model, backend, _environment()])}"
    if key not in _loaded:
        stored = cache.read(key)
        _loaded[key] = pickle.loads(stored) if stored else _build(key, definition, model, backend)
    return _loaded[key]


def _build(key: str, definition: CellDefinition, model: str, backend: Backend) -> Cell:
    if backend == "compiled":
        _log.info("Compiling the %s model of %s. This happens once.", model, definition.name)
    from twin.cell.build import build_cell

    cell = build_cell(definition, model, backend)
    if cell.backend == "compiled":
        cache.write(key, pickle.dumps(cell))
    return cell


@functools.cache
def _environment() -> str:
    """Return a fingerprint of everything besides the cell itself that compiled code depends on."""
    versions = [version(name) for name in ("pybamm", "bpx", "casadi", "llvmlite", "numpy")]
    return cache.fingerprint([cache.source_fingerprint(Path(__file__)), *versions, *machine.processor()])
