"""What states, ports and voltages show about the sign that a log gives to discharge."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twin.arrays import Floats, Ints
from twin.logs.units import squash

NOISE = 0.02  # of the peak

_ENOUGH_ROWS = 100_000
_DISCHARGE = re.compile(
    r"d$|.*(disch|dchg|dch$|dsg|dsch|dischg|entlad|decharg|放电|放電)|(cc|cp|cr|cv)*(dis|dc)$"
)
_CHARGE = re.compile(r"c$|(?!.*(not|no|full|charged))(.*(charg|chg|chrg|laden|充电|充電)|cha$)")


class Evidence(NamedTuple):
    sign: int  # of discharge in the file
    strong: bool


def direction_of(word: str) -> int:
    """1 for a state that discharges, -1 for one that charges, 0 for any other."""
    word = squash(word)
    return 1 if _DISCHARGE.match(word) else -1 if _CHARGE.match(word) else 0


def directions(states: "pd.Series[Any]") -> NDArray[np.int8]:
    codes, words = pd.factorize(states)
    return np.array([*(direction_of(str(word)) for word in words), 0], dtype=np.int8)[codes]


def from_states(flow: Floats, direction: NDArray[np.int8]) -> int | None:
    """The sign of discharge; 0 where charge and discharge have the same; None where the states do not say."""
    noise = NOISE * np.abs(flow).max()
    signs = []
    for way in (1, -1):
        part = flow[(direction == way) & (np.abs(flow) > noise)]
        if part.size and abs(part.sum()) > 0.5 * np.abs(part).sum():
            signs.append(way * int(np.sign(part.sum())))
    if len(set(signs)) == 2:
        return 0 if flow.min() >= -noise or flow.max() <= noise else None
    return signs[0] if signs else None


def from_ports(flow: Floats, ports: NDArray[np.str_]) -> int | None:
    direction = (ports == "load").astype(np.int8) - (ports == "charger")
    found = from_states(flow, direction)
    # A load may regenerate, so it takes a charger too to overturn the usual sign.
    both = (flow[direction > 0] < 0).any() and (flow[direction < 0] > 0).any()
    return found if found == 1 or (found == -1 and both) else None


def from_voltage(time_ns: Ints, flow: Floats, voltage_V: Floats) -> Evidence | None:
    """More discharge pulls the voltage down at once, and lasting discharge runs it down."""
    known = np.isfinite(voltage_V)
    if not known.all():
        time_ns, flow, voltage_V = time_ns[known], flow[known], voltage_V[known]
    if len(flow) < 2 or not np.ptp(voltage_V) or not flow.any():
        return None
    near = _around_largest_step(flow)
    # Some loggers sample the voltage a row or two after the current, and fast ones see no step in one row.
    for rows in (1, 3, max(10, len(flow[near]) // 1000)):
        if rows < len(flow) and (found := _from_steps(flow[near], voltage_V[near], rows)):
            return found
    passed = np.r_[0.0, np.cumsum(flow[:-1] * np.diff(time_ns))]
    if np.ptp(voltage_V) < 5e-4 * np.abs(voltage_V).max():
        return None
    trend = _cosine(passed - passed.mean(), voltage_V - voltage_V.mean())
    return Evidence(-int(np.sign(trend)), strong=False) if abs(trend) > 0.7 else None


def _around_largest_step(flow: Floats) -> slice:
    """Enough rows to judge by, however long the log."""
    stride = max(1, len(flow) // _ENOUGH_ROWS)
    middle = stride * int(np.abs(np.diff(flow[::stride])).argmax())
    return slice(max(0, middle - _ENOUGH_ROWS), middle + _ENOUGH_ROWS)


def _from_steps(flow: Floats, voltage_V: Floats, rows: int) -> Evidence | None:
    steps = flow[rows:] - flow[:-rows]
    sizes = np.abs(steps)
    if sizes.max() < 0.1 * max(flow.max(), -flow.min()):
        return None
    large = np.flatnonzero(sizes >= 0.2 * sizes.max())
    moves_V = voltage_V[large + rows] - voltage_V[large]
    agreement = _cosine(steps[large], moves_V)
    if abs(agreement) < 0.6:
        return None
    return Evidence(
        -int(np.sign(agreement)), strong=abs(agreement) > 0.8 and int(np.count_nonzero(moves_V)) >= 2 * rows
    )


def _cosine(a: Floats, b: Floats) -> float:
    size = float(np.sqrt((a * a).sum() * (b * b).sum()))
    return float((a * b).sum()) / size if size else 0.0
