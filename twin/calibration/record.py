"""The cell that a fit starts from, and the cell file that it ends with."""

import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from twin.calibration.comparison import Comparison
from twin.calibration.knobs import AREA, CONTACT, HEAT_CAPACITY, KERNEL_KNOBS, KNOBS, LITHIUM, NEGATIVE
from twin.calibration.measurement import Measurement
from twin.calibration.problem import Problem
from twin.cell.cellfile import Ageing, CellFile, FitRecord, FittedData, ValidRange
from twin.cell.definition import CellDefinition
from twin.cell.model import new_model, phases
from twin.cell.parameters import CONTACT_RESISTANCE, CellParameters
from twin.cell.quiet import pybamm
from twin.cell.rest import RestCurve
from twin.constants import ROOM_K

NOMINAL_CAPACITY = "Nominal cell capacity [A.h]"

# A cell within this share of its base's capacity is taken to be the same size.
_SAME_SIZE = 0.15
_LEAST_SOC_SPAN = 0.3


def without_ageing(base: CellDefinition) -> CellDefinition:
    """The measurements show the cell's age."""
    return replace(base, settings=base.settings.model_copy(update={"ageing": Ageing()}))


def size_ratio(rest: RestCurve, measurements: Sequence[Measurement]) -> float:
    """A first guess at the cell's capacity over the base's, from the file that covers most of its curve."""
    spans = []
    for each in measurements:
        far = np.abs(each.discharged_Ah).argmax()
        start = rest.soc_at(each.start.voltage_V) if each.start.soc is None else each.start.soc
        spans.append((abs(start - rest.soc_at(each.voltage_V[far])), abs(each.discharged_Ah[far])))
    widest = max(span for span, _ in spans)
    if widest < _LEAST_SOC_SPAN:
        return 1.0
    # A load makes the span look wider than it is, so the gentlest file gives the most.
    capacity_Ah = max(charge_Ah / span for span, charge_Ah in spans if span > 0.8 * widest)
    ratio = float(capacity_Ah / rest.capacity_Ah)
    return 1.0 if abs(ratio - 1) < _SAME_SIZE else ratio


def resized(base: CellDefinition, given: CellParameters, ratio: float) -> CellDefinition:
    """The base with more or less of the same electrodes, in a can of the same shape."""
    contact = given.values[CONTACT_RESISTANCE]
    contact_ohm = given.values.evaluate(contact(pybamm.Scalar(ROOM_K))) if callable(contact) else contact
    tables = {
        "parameters": {
            NOMINAL_CAPACITY: _round(given.values[NOMINAL_CAPACITY] * ratio, 3),
            CONTACT_RESISTANCE: float(contact_ohm / ratio),
        },
        "scale": dict.fromkeys(AREA.parameters(given.values), ratio),
        "thermal": {
            "heat_capacity_J_per_K": given.heat_capacity_J_per_K * ratio,
            "surface_m2": _round(given.surface_m2 * ratio ** (2 / 3), 3),
        },
    }
    return _changed(base, tables)


def fitted_cell(start: CellDefinition, problem: Problem, out: Path) -> CellDefinition:
    """`start` with the problem's knobs as they now stand."""
    values = problem.start.values
    settings = {knob: knob.setting(turn) for knob, turn in zip(KNOBS, problem.turns, strict=True) if turn}
    tables: dict[str, dict[str, float]] = {knob.table: {} for knob in KERNEL_KNOBS}
    for knob in KERNEL_KNOBS:
        if knob in settings and knob not in (CONTACT, LITHIUM):
            tables[knob.table] |= dict.fromkeys(knob.parameters(values), settings[knob])
    contact_ohm = values[CONTACT_RESISTANCE] + settings.get(CONTACT, 0) / problem.nominal_Ah
    tables["parameters"][CONTACT_RESISTANCE] = max(contact_ohm, 0.0)

    # The lithium inventory is written as a full cell's concentrations, which plain PyBaMM can start from.
    full = problem.specimen(problem.turns).rest.stoichiometry_at(np.array([1.0]))[:, 0]
    for material, filling in zip(phases(new_model("SPM", problem.start.options)), full, strict=True):
        factor = settings.get(NEGATIVE, 1) if material.electrode == "negative" else 1
        most = factor * values[material.maximum_concentration]
        tables["parameters"][material.initial_concentration] = float(filling * most)

    heat_capacity_J_per_K = settings.get(HEAT_CAPACITY, 1) * problem.start.heat_capacity_J_per_K
    tables["thermal"] = {"heat_capacity_J_per_K": _round(heat_capacity_J_per_K, 3)}
    cell = _changed(start, tables)
    tidy = {
        table: {name: _round(value, 5) for name, value in getattr(cell.settings, table).items()}
        for table in {knob.table for knob in KERNEL_KNOBS}
    }
    return replace(cell, name=out.stem, settings=cell.settings.model_copy(update=tidy), file=out)


def file_text(
    cell: CellDefinition,
    base: CellDefinition,
    measurements: Sequence[Measurement],
    comparison: Comparison,
    left_alone: Sequence[str],
) -> str:
    data = [
        FittedData(
            file=each.path.name,
            sha256=hashlib.sha256(each.path.read_bytes()).hexdigest(),
            rms_mV=round(errors["rms_mV"], 1),
            rms_K=None if math.isnan(errors["rms_K"]) else round(errors["rms_K"], 2),
        )
        for each, errors in zip(measurements, comparison.errors.to_dict("records"), strict=True)
    ]
    record = FitRecord(base=base.name, left_alone=list(left_alone), data=data)
    settings = cell.settings.model_copy(update={"valid_range": _covered(measurements), "fit": record})
    content = settings.model_dump(exclude_none=True, exclude={"ageing"})
    if cell.bpx is not None and cell.file is not None:
        content["base"] = _relative(Path(settings.base), cell.file.resolve().parent)
    written = tomli_w.dumps({key: value for key, value in content.items() if value not in ({}, "")})
    return f"# Written by twin fit. It does not measure self-discharge, so that rate is assumed.\n{written}"


def _covered(measurements: Sequence[Measurement]) -> ValidRange:
    temperatures_degC = np.concatenate(
        [
            each.ambient_degC if each.temperature_degC is None else each.temperature_degC
            for each in measurements
        ]
    )
    currents_A = np.concatenate([each.current_A * (each.direction != 0) for each in measurements])
    return ValidRange(
        min_degC=round(temperatures_degC.min().item(), 1),
        max_degC=round(temperatures_degC.max().item(), 1),
        discharge_A=_round(max(0, currents_A.max()), 3),
        charge_A=_round(max(0, -currents_A.min()), 3),
    )


def _changed(definition: CellDefinition, tables: dict[str, Any]) -> CellDefinition:
    above = CellFile.model_validate({"base": definition.settings.base, **tables})
    return replace(definition, settings=above.on_top_of(definition.settings))


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
