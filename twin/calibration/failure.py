"""Refuse a fitted cell that cannot follow its own measurements, and say why."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from twin.calibration.comparison import Comparison
from twin.calibration.measurement import Measurement
from twin.calibration.weights import row_weights
from twin.cell.rest import RestCurve
from twin.errors import InputError

_WORST_RMS_V = 0.1
# A collapse is a miss this large, on this share of a file's weight.
_COLLAPSE_V, _COLLAPSE_SHARE = 0.3, 0.02
# Tests differ by this much in capacity. Near empty or full that is a large voltage, but no failure.
_FORGIVEN_SOC = 0.03

# The codes of a file's warnings, and what to do about each. The likeliest cause comes first.
_CAUSES = {
    "charge_missing": "Some charge is missing from that file. Export it with the cycler's Ah column.",
    "electrolyte_used_up": "SPMe uses up its electrolyte at that current. Use --model ECM or --model DFN.",
    "model_gave_out": "An electrode of the model fills or empties there. Use --model ECM, or another --base.",
    "start_soc_doubtful": "That file's first voltage does not tell how full the cell was. Give --soc.",
    "temperature_assumed": "That file has no temperature. If it was not 25 °C, give --ambient-degC.",
    "starts_loaded": "That file starts under load, so its starting SOC is not known. Give --soc.",
}


def refuse_failure(comparison: Comparison, measurements: Sequence[Measurement], rest: RestCurve) -> None:
    misses = [
        _how_bad(each, trace, rest) for each, trace in zip(measurements, comparison.traces, strict=True)
    ]
    failed = [
        (size, what, each.name) for (size, what), each in zip(misses, measurements, strict=True) if size > 1
    ]
    if not failed:
        return
    _, what, name = max(failed)
    codes = {notice.code for notice in comparison.notices if notice.subject == name}
    if len(failed) <= len(measurements) / 2:
        otherwise = (
            "Most other files fit. Check that this one is of the same cell and age, and how it was read "
            "(twin compare shows that). If it had other leads, name it with --fixture."
        )
    else:
        otherwise = (
            "Check the files for a loose contact, how they were read (twin compare shows that), and that "
            "--base has your cell's chemistry."
        )
    if comparison.model != "ECM":
        otherwise += f" If the data is correct, {comparison.model} cannot follow it: use --model ECM."
    cause = next((advice for code, advice in _CAUSES.items() if code in codes), otherwise)
    raise InputError(f"the fit failed, and no cell file was written: on {name} the best cell {what}. {cause}")


def _how_bad(measured: Measurement, trace: pd.DataFrame, rest: RestCurve) -> tuple[float, str]:
    """Return how badly the cell follows a file, where above 1 is a failure, and the same in words."""
    time_s, measured_V, model_V = (trace[name].to_numpy() for name in ("time_s", "voltage_V", "model_V"))
    if np.isnan(model_V).any():
        return np.inf, f"reaches its model's limit at {time_s[np.isnan(model_V).argmax()]:.0f} s"
    weights = row_weights(measured, rest.capacity_Ah)[measured.logged]
    weights /= weights.sum()
    apart = np.subtract(*(np.interp(each_V, rest.voltage_V, rest.soc) for each_V in (model_V, measured_V)))
    misses_V = np.where(np.abs(apart) < _FORGIVEN_SOC, 0, np.abs(model_V - measured_V))
    rms_V, worst = np.sqrt(weights @ misses_V**2), misses_V.argmax()
    size = max(rms_V / _WORST_RMS_V, weights[misses_V > _COLLAPSE_V].sum() / _COLLAPSE_SHARE)
    return size, (
        f"has an error of {1000.0 * rms_V:.0f} mV RMS, and at {time_s[worst]:.0f} s gives "
        f"{model_V[worst]:.2f} V where the file has {measured_V[worst]:.2f} V"
    )
