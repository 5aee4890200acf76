"""The fallback cell that takes over where a cell's model ends: past empty, past full, or overloaded.

It is the open-circuit curve, carried on at both ends, read at an SOC that lags, behind a resistance. Its heat
is what the curve gives and the terminals do not get, so it conserves energy. Its numbers are all assumed.
"""

import numpy as np

from twin.arrays import Floats
from twin.cell.rest import RestCurve
from twin.kernel.pieces import compiled
from twin.pack.solver.lag import lagged
from twin.pack.solver.records import OcvCurve, Record

_FALL_V_PER_SOC = 100.0
_RISE_V_PER_SOC = 20.0
# Under 0 V it stores nothing. A discharge then takes it this far into reversal, over this much SOC.
_REVERSAL_V, _REVERSAL_SOC = 0.5, 0.01
_HALF_REVERSAL_C = 0.01
_LAG_S = 100.0
_MOST_LAG_PER_C = 0.2
_LEAST_OHM_SHARE = 0.05


def whole_curve(rest: RestCurve) -> OcvCurve:
    """Return the open-circuit curve from 0 V up."""
    kept = rest.voltage_V > 0
    soc, voltage_V = rest.soc[kept], rest.voltage_V[kept]
    return OcvCurve(
        np.r_[soc[0] - voltage_V[0] / _FALL_V_PER_SOC, soc, soc[-1] + 1],
        np.r_[0.0, voltage_V, voltage_V[-1] + _RISE_V_PER_SOC],
    )


def soc_at(curve: OcvCurve, voltage_V: float) -> float:
    return float(np.interp(voltage_V, curve.voltage_V, curve.soc))


def take_over(node: Record, cell: Record, curve: OcvCurve, voltage_V: float, usual_ohm: float) -> None:
    """Make this node a fallback cell that has the same voltage at the same current."""
    current_A, one_c_A = float(cell["current_A"]), float(node["capacity_As"]) / 3600
    ohm = usual_ohm / float(node["capacity_factor"]) + float(node["added_ohm"])
    if abs(current_A) > _HALF_REVERSAL_C * one_c_A:
        # The resistance explains no more than the whole drop, and no less than the curve leaves over.
        drop_V = float(np.interp(cell["soc"], *curve)) - voltage_V
        ohm = max(min(ohm, drop_V / current_A), _LEAST_OHM_SHARE * ohm, -voltage_V / abs(current_A))
    lag_soc = float(cell["soc"]) - soc_at(curve, voltage_V + ohm * current_A)
    per_A = lag_soc / current_A if current_A else 0.0
    node["fallback"], node["fallback_ohm"] = True, ohm
    node["lag_per_A"], cell["lag_soc"] = min(max(per_A, 0.0), _MOST_LAG_PER_C / one_c_A), lag_soc


@compiled
def open_circuit_V(curve: OcvCurve, soc: float) -> float:
    socs: Floats = curve.soc
    if soc <= socs[0]:
        return 0.0
    low, high = 0, len(socs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if socs[middle] <= soc else (low, middle)
    slope = (curve.voltage_V[high] - curve.voltage_V[low]) / (socs[high] - socs[low])
    return float(curve.voltage_V[low] + slope * (soc - socs[low]))


@compiled
def lag_after(node: Record, was: Record, end_A: float, step_s: float) -> float:
    return lagged(was.lag_soc, node.lag_per_A * was.current_A, node.lag_per_A * end_A, step_s, _LAG_S)


@compiled
def fallback_V(curve: OcvCurve, node: Record, was: Record, end_A: float, step_s: float) -> float:
    """Return the voltage at the end of a step in which the current goes evenly to `end_A`."""
    soc = was.soc - (was.current_A + end_A) / 2 * step_s / node.capacity_As
    surface = soc - lag_after(node, was, end_A, step_s)
    voltage_V: float = open_circuit_V(curve, surface) - node.fallback_ohm * end_A
    if end_A > 0 and surface < curve.soc[0]:
        depth = min((curve.soc[0] - surface) / _REVERSAL_SOC, 1.0)
        voltage_V -= _REVERSAL_V * depth * end_A / (end_A + _HALF_REVERSAL_C * node.capacity_As / 3600)
    return voltage_V
