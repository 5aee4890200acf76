"""What happened in a replay, worked out from the log and the FETs' switching."""

import math

import numpy as np
import pandas as pd

from twin.arrays import Floats, Ints, Mask
from twin.clock import NS_PER_S, to_ns, to_s
from twin.playback.player import Switch
from twin.playback.rows import LogRows
from twin.playback.terminals import gated_A
from twin.protection.board import Board
from twin.protection.pins import Extreme, Extremes

# A longer log is thinned to about this many trace rows, and as many again lie on the interval.
_TRACE_ROWS = 100_000


class History:
    """The run as spans in which neither the row nor a FET changes."""

    def __init__(self, board: Board, log: LogRows, switches: list[Switch], end_ns: int) -> None:
        self._board, self._log, self._end_ns = board, log, end_ns
        self._switches = np.array(switches, dtype=np.int64)
        spans = self._states_at(np.union1d(log.time_ns[log.time_ns <= end_ns], self._switches[:, 0]))
        self._time_ns, self._row = spans[:, 0], spans[:, 1]
        self._both_on = (spans[:, 2] & spans[:, 3]).astype(bool)
        self._current_A = self._current(spans)
        self._cell_max_V = log.cells_V.max(axis=1)[self._row]
        self._cell_min_V = log.cells_V.min(axis=1)[self._row]

    def _states_at(self, time_ns: Ints) -> Ints:
        """In the columns of a Switch, after all that happens at each time."""
        latest = np.searchsorted(self._switches[:, 0], time_ns, side="right") - 1
        return np.column_stack([time_ns, self._log.at(time_ns), self._switches[latest, 2:]])

    def _current(self, states: Ints) -> Floats:
        row, fets = states[:, 1], states[:, 2:].astype(bool)
        return gated_A(self._board, self._log.asked_A[row], self._log.port[row], fets[:, 0], fets[:, 1])

    def totals(self) -> dict[str, float]:
        charge_Ah = self._current_A * np.diff(self._time_ns, append=self._end_ns) / (3600 * NS_PER_S)
        energy_Wh = charge_Ah * self._log.stack_V[self._row]
        return {
            f"{way}_{unit}": abs(float(amounts[flowing].sum()))
            for unit, amounts in (("Ah", charge_Ah), ("Wh", energy_Wh))
            for way, flowing in (("discharged", charge_Ah > 0), ("charged", charge_Ah < 0))
        }

    def extremes(self) -> Extremes:
        board, log = self._board, self._log
        vcs_V = (self._current_A * board.shunt_ohm).round(12)
        sensing = self._both_on | bool(board.sense_ohm)
        discharging = vcs_V > board.discharge_detect_V
        ntc_degC = log.ntc_degC[self._row]
        sections_V = log.sections_V(board.supply_sections)
        high, low = int(self._cell_max_V.argmax()), int(self._cell_min_V.argmin())
        strongest_V, weakest_V = sections_V.max(axis=1)[self._row], sections_V.min(axis=1)[self._row]
        return Extremes(
            self._extreme(self._cell_max_V, high, int(log.cells_V[self._row[high]].argmax()) + 1),
            self._extreme(self._cell_min_V, low, int(log.cells_V[self._row[low]].argmin()) + 1),
            *self._range(vcs_V, sensing),
            *self._range(ntc_degC, ~discharging),
            *self._range(ntc_degC, discharging),
            self._extreme(strongest_V, int(strongest_V.argmax())),
            self._extreme(weakest_V, int(weakest_V.argmin())),
        )

    def _extreme(self, values: Floats, span: int, cell: int | None = None) -> Extreme:
        return Extreme(float(values[span]), to_s(int(self._time_ns[span])), cell)

    def _range(self, values: Floats, among: Mask) -> tuple[Extreme | None, Extreme | None]:
        """The highest, and the lowest."""
        if not among.any():
            return None, None
        highest, lowest = np.where(among, values, -np.inf).argmax(), np.where(among, values, np.inf).argmin()
        return self._extreme(values, int(highest)), self._extreme(values, int(lowest))

    def trace(self, interval_s: float | None) -> pd.DataFrame:
        """The log's own rows, rows on the interval, and one on each side of every event."""
        step_ns = to_ns(interval_s or math.ceil(to_s(self._end_ns) / _TRACE_ROWS) or 1)
        times_ns = np.union1d(np.arange(0, self._end_ns, step_ns), self._time_ns[self._telling_spans()])
        states = np.vstack([self._switches[1:], self._states_at(times_ns)])
        states = states[np.argsort(states[:, 0], kind="stable")]
        states = states[np.append(True, np.diff(states, axis=0).any(axis=1))]
        log, row = self._log, states[:, 1]
        columns = {
            "time_s": states[:, 0] / NS_PER_S,
            "current_A": self._current(states),
            "voltage_V": log.stack_V[row],
            "ntc_degC": log.ntc_degC[row],
            "charge_fet": states[:, 2],
            "discharge_fet": states[:, 3],
            "asked_A": log.asked_A[row],
        }
        cells = {f"cell{index + 1}_V": cell_V for index, cell_V in enumerate(log.cells_V[row].T)}
        return pd.DataFrame(columns | cells)

    def _telling_spans(self) -> Ints:
        """All of them or, from each stretch of a long log, those that hold its peaks."""
        count = len(self._time_ns)
        if count <= _TRACE_ROWS:
            return np.arange(count)
        ntc_degC = self._log.ntc_degC[self._row]
        peaks = (self._current_A, -self._current_A, self._cell_max_V, -self._cell_min_V, ntc_degC, -ntc_degC)
        length = math.ceil(count * len(peaks) / _TRACE_ROWS)
        starts = np.arange(0, count, length)
        padding = (0, len(starts) * length - count)
        kept = [
            starts + np.pad(values, padding, "edge").reshape(-1, length).argmax(axis=1) for values in peaks
        ]
        return np.unique(np.concatenate([*kept, [count - 1]]))
