"""Make an electrochemical cell at another size, and with a fit's knobs turned."""

from dataclasses import replace
from typing import Any

import numpy as np

from twin.calibration.electrochemical import knobs
from twin.calibration.electrochemical.problem import Problem
from twin.calibration.record import rounded
from twin.cell.cellfile import CellFile, OcvCorrection
from twin.cell.definition import CellDefinition
from twin.cell.model import new_model, phases
from twin.cell.parameters import CONTACT_RESISTANCE, NOMINAL_CAPACITY, cell_parameters
from twin.cell.quiet import pybamm
from twin.constants import ROOM_K


def resized(base: CellDefinition, ratio: float) -> CellDefinition:
    """Return the base with more or less of the same electrodes, in a can of the same shape."""
    given = cell_parameters(base)
    contact = given.values[CONTACT_RESISTANCE]
    contact_ohm = given.values.evaluate(contact(pybamm.Scalar(ROOM_K))) if callable(contact) else contact
    tables = {
        "parameters": {
            NOMINAL_CAPACITY: rounded(given.values[NOMINAL_CAPACITY] * ratio, 3),
            CONTACT_RESISTANCE: float(contact_ohm / ratio),
        },
        "scale": dict.fromkeys(knobs.AREA.parameters(given.values), ratio),
        "thermal": {
            "heat_capacity_J_per_K": given.heat_capacity_J_per_K * ratio,
            "surface_m2": rounded(given.surface_m2 * ratio ** (2 / 3), 3),
        },
    }
    return _changed(base, tables)


def fitted_cell(start: CellDefinition, problem: Problem) -> CellDefinition:
    """Return `start` with the problem's knobs as they now stand."""
    values = problem.start.values
    settings = {
        knob: knob.setting(turn) for knob, turn in zip(problem.knobs, problem.turns, strict=True) if turn
    }
    tables: dict[str, dict[str, float]] = {knob.table: {} for knob in knobs.KERNEL_KNOBS}
    for knob in knobs.KERNEL_KNOBS:
        if knob in settings and knob not in (knobs.CONTACT, knobs.LITHIUM):
            tables[knob.table] |= dict.fromkeys(knob.parameters(values), settings[knob])
    contact_ohm = values[CONTACT_RESISTANCE] + settings.get(knobs.CONTACT, 0) / problem.nominal_Ah
    tables["parameters"][CONTACT_RESISTANCE] = max(contact_ohm, 0.0)

    # The lithium inventory is written as a full cell's concentrations, which plain PyBaMM can start from.
    full = problem.specimen(problem.turns).rest.stoichiometry_at(np.array([1.0]))[:, 0]
    for material, filling in zip(phases(new_model("SPM", problem.start.options)), full, strict=True):
        factor = settings.get(knobs.NEGATIVE, 1) if material.electrode == "negative" else 1
        most = factor * values[material.maximum_concentration]
        tables["parameters"][material.initial_concentration] = float(filling * most)

    heat_capacity_J_per_K = settings.get(knobs.HEAT_CAPACITY, 1) * problem.start.heat_capacity_J_per_K
    tables["thermal"] = {"heat_capacity_J_per_K": rounded(heat_capacity_J_per_K, 3)}
    cell = _changed(start, tables)
    tidy: dict[str, Any] = {
        table: {name: rounded(value, 5) for name, value in getattr(cell.settings, table).items()}
        for table in {knob.table for knob in knobs.KERNEL_KNOBS}
    }
    added_V = np.array([settings.get(knob, 0.0) for knob in problem.corrections])
    if added_V.any():
        earlier = start.settings.ocv_correction
        added_V = (added_V + (earlier.added_V if earlier else 0)).round(4)
        tidy["ocv_correction"] = OcvCorrection(
            stoichiometry=problem.stoichiometries, added_V=added_V.tolist()
        )
    return replace(cell, settings=cell.settings.model_copy(update=tidy))


def _changed(definition: CellDefinition, tables: dict[str, Any]) -> CellDefinition:
    above = CellFile.model_validate({"model": definition.settings.model, **tables})
    return replace(definition, settings=above.on_top_of(definition.settings))
