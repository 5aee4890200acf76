"""A cell held against measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.calibration import loop
from twin.calibration.comparison import Comparison
from twin.calibration.cooling import Cooling, find_coolings, given_coolings
from twin.calibration.measurement import Measurement, Paths, PerFile, per_file, read_measurements, row_shares
from twin.calibration.rig import BEYOND_MEASURED_V, Specimen, play, programme
from twin.calibration.thinning import thinned
from twin.cell.cell import Cell, prepare_cell
from twin.cell.definition import CellDefinition, ModelName, load_cell
from twin.cell.rest import RestCurve
from twin.constants import ZERO_DEGC_K
from twin.errors import InputError, suggest

# The default cut-off lies this far above the cell's lowest rated voltage, about where an IC would trip.
_CUTOFF_MARGIN_V = 0.2
# Where the model has not reached the cut-off with the measurement, the load stays on this much longer.
_LONGER_SHARE, _LONGER_ROWS = 0.5, 1000
# A rest voltage says too little of the charge if this error in it moves the SOC by that much.
_VOLTAGE_DOUBT_V, _SOC_DOUBT = 0.005, 0.1
_LOW_ELECTROLYTE = 0.1


def compare(
    cell: Any,
    files: Paths,
    *,
    model: str | None = None,
    cutoff_V: float | None = None,
    ambient_degC: PerFile = None,
    soc: PerFile = None,
    cooling_W_per_K: PerFile = None,
    isothermal: bool = False,
    log: Mapping[str, Any] | None = None,
) -> Comparison:
    """Drive `cell` with the current of each file, from its rest voltage, and measure how well it follows.

    `cell` is as for `pack.cell`: a name, a path or a `pybamm.ParameterValues`.
    `ambient_degC`, `soc` and `cooling_W_per_K` take one value for all files or one for each. `log` holds
    the reader's keys, such as `{"columns": {"voltage": 3}}`. Raises InputError for input that cannot be used.
    """
    definition = with_model(load_cell(cell, Path()), model)
    measurements = read_measurements(files, ambient_degC, soc, log)
    per_file(cutoff_V, 1, "--cutoff-V", 0.5, 5)
    coolings = given_coolings(cooling_W_per_K, isothermal, len(measurements))
    return hold_against(definition, measurements, coolings, cutoff_V)


def with_model(definition: CellDefinition, model: str | None) -> CellDefinition:
    if model is None:
        return definition
    known = {name.lower(): name for name in get_args(ModelName)}
    if model.lower() not in known:
        raise InputError(f"there is no model '{model}'. {suggest(model, known.values())}", key="--model")
    return replace(
        definition, settings=definition.settings.model_copy(update={"model": known[model.lower()]})
    )


def hold_against(
    definition: CellDefinition,
    measurements: Sequence[Measurement],
    coolings: Sequence[Cooling | None],
    cutoff_V: float | None = None,
) -> Comparison:
    cell = prepare_cell(definition, definition.settings.model)
    known = cell.properties
    cutoff_V = cutoff_V or round(known.rest.voltage_at(0) + _CUTOFF_MARGIN_V, 2)
    warnings = [*known.notes, *(text for each in measurements for text in start_warnings(each, known.rest))]
    specimen = Specimen(known.rest, known.heat_capacity_J_per_K, np.inf)
    found = find_coolings(cell.kernel, specimen, known.surface_m2, list(map(thinned, measurements)), coolings)

    rows, traces = [], []
    for measured, cooling in zip(measurements, found, strict=True):
        cooled = replace(specimen, cooling_W_per_K=cooling.W_per_K)
        readings = play(cell.kernel, [cooled], programme(measured))[:, 0]
        warnings += _model_warnings(cell, measured, readings)
        rows.append(
            {"file": measured.path.name}
            | _errors(measured, readings, cutoff_V)
            | _cutoff_times(cell, cooled, measured, readings[loop.VOLTAGE_V], cutoff_V)
            | {"cooling_W_per_K": cooling.W_per_K, "cooling_from": cooling.source}
        )
        traces.append(_trace(measured, readings))
    notes = [each.note for each in measurements]
    return Comparison(definition.name, cell.model, cutoff_V, pd.DataFrame(rows), traces, warnings, notes)


def start_warnings(measured: Measurement, rest: RestCurve) -> list[str]:
    """The file's own warnings, and doubts about its start. Refuses a start that the cell cannot have."""
    start_V, (empty_V, full_V) = measured.start.voltage_V, (rest.voltage_at(0), rest.voltage_at(1))
    if measured.start.soc is not None:
        return list(measured.warnings)
    if not empty_V - BEYOND_MEASURED_V < start_V < full_V + BEYOND_MEASURED_V:
        raise InputError(
            f"starts at {start_V:.3f} V, and the cell is rated for {empty_V:.2f} to {full_V:.2f} V. "
            "Choose a cell of the same chemistry.",
            file=measured.path,
        )
    low, high = (rest.soc_at(start_V + doubt_V) for doubt_V in (-_VOLTAGE_DOUBT_V, _VOLTAGE_DOUBT_V))
    doubt = (
        f"{measured.path.name} starts at {start_V:.3f} V, which could be any state of charge from "
        f"{low:.0%} to {high:.0%}. Set it with --soc."
    )
    return [*measured.warnings, *[doubt] * (high - low > _SOC_DOUBT)]


def _errors(measured: Measurement, readings: Floats, cutoff_V: float) -> dict[str, Any]:
    """Root mean squares over time. "Discharge" runs to the measured cut-off, or else through the file."""
    misses_mV = 1e3 * (readings[loop.VOLTAGE_V] - measured.voltage_V)
    measured_degC = np.nan if measured.temperature_degC is None else measured.temperature_degC
    misses_K = readings[loop.TEMPERATURE_K] - ZERO_DEGC_K - measured_degC
    whole_s = row_shares(measured.time_s)
    last = _first_under(measured, measured.voltage_V, cutoff_V) or len(whole_s) - 1
    discharge_s = np.pad(row_shares(measured.time_s[: last + 1]), (0, len(whole_s) - last - 1))
    recharge_s = whole_s * (measured.direction < 0) * (discharge_s == 0)
    return {
        "discharge_rms_mV": _rms(misses_mV, discharge_s),
        "discharge_rms_K": _rms(misses_K, discharge_s),
        "recharge_rms_mV": _rms(misses_mV, recharge_s),
        "recharge_rms_K": _rms(misses_K, recharge_s),
        "rms_mV": _rms(misses_mV, whole_s),
        "rms_K": _rms(misses_K, whole_s),
    }


def _rms(misses: Floats, weights: Floats) -> float:
    """NaN if no row counts, or if the model gave out on one that does."""
    counted = weights > 0
    return (
        float(np.sqrt(np.average(misses[counted] ** 2, weights=weights[counted])))
        if counted.any()
        else np.nan
    )


def _first_under(measured: Measurement, voltage_V: Floats, cutoff_V: float) -> int | None:
    """The first row at which a discharge has brought the voltage down to the cut-off."""
    falls = (voltage_V[1:] <= cutoff_V) & (voltage_V[:-1] > cutoff_V) & (measured.direction[1:] > 0)
    return int(falls.argmax()) + 1 if falls.any() else None


def _cutoff_time_s(measured: Measurement, voltage_V: Floats, cutoff_V: float) -> float:
    row = _first_under(measured, voltage_V, cutoff_V)
    if row is None:
        return np.nan
    return float(np.interp(cutoff_V, voltage_V[[row, row - 1]], measured.time_s[[row, row - 1]]))


def _cutoff_times(
    cell: Cell, specimen: Specimen, measured: Measurement, model_V: Floats, cutoff_V: float
) -> dict[str, Any]:
    measured_s, model_s = (_cutoff_time_s(measured, each, cutoff_V) for each in (measured.voltage_V, model_V))
    row = _first_under(measured, measured.voltage_V, cutoff_V)
    if row is not None and not model_s <= measured_s:
        longer = measured.rows(np.r_[: row + 1, [row] * _LONGER_ROWS])
        stretch = 1 + np.linspace(0, _LONGER_SHARE, _LONGER_ROWS + 1)
        longer = replace(longer, time_s=np.r_[measured.time_s[:row], measured.time_s[row] * stretch])
        model_V = play(cell.kernel, [specimen], programme(longer))[loop.VOLTAGE_V, 0]
        model_s = _cutoff_time_s(longer, model_V, cutoff_V)
    return {"cutoff_s": measured_s, "model_cutoff_s": model_s, "cutoff_error": model_s / measured_s - 1}


def _model_warnings(cell: Cell, measured: Measurement, readings: Floats) -> list[str]:
    withheld_A = np.abs(readings[loop.CURRENT_A] - measured.current_A)
    troubles = {
        "the model gave out, as an electrode filled or emptied. It has no figures from there on": np.isnan(
            readings[loop.VOLTAGE_V]
        ),
        f"the model went {BEYOND_MEASURED_V:g} V beyond every measured voltage, and was held there. "
        "From then on its error is larger than shown": withheld_A > 1e-3 * np.abs(measured.current_A).max(),
        "SPMe had nearly used up its electrolyte, so its voltage is too low. Use --model DFN": (
            (readings[loop.ELECTROLYTE] < _LOW_ELECTROLYTE) & (cell.model == "SPMe")
        ),
    }
    return [
        f"{measured.path.name}: at {measured.time_s[rows.argmax()]:.0f} s {trouble}."
        for trouble, rows in troubles.items()
        if rows.any()
    ]


def _trace(measured: Measurement, readings: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "time_s": measured.time_s,
            "current_A": measured.current_A,
            "discharged_Ah": measured.discharged_Ah,
            "voltage_V": measured.voltage_V,
            "model_V": readings[loop.VOLTAGE_V],
            "temperature_degC": np.nan if measured.temperature_degC is None else measured.temperature_degC,
            "model_degC": readings[loop.TEMPERATURE_K] - ZERO_DEGC_K,
        }
    )
