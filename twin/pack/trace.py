"""The trace's memory, and its interval."""

import numpy as np
import pandas as pd

from twin.clock import NS_PER_S, to_ns, to_s
from twin.errors import InputError
from twin.pack.solver.records import Record, TraceRows
from twin.pack.solver.rows import ROOTS, Column, PositionColumn
from twin.scenario.limits import MOST_TRACE_ROWS

_USUAL_ROWS = 100_000
# Each divides the next, so that widening the interval only drops rows.
_INTERVALS_S = (1, 2, 10, 20, 60, 120, 600, 1200, 3600, 7200, 21_600)


class Trace:
    """Without an interval from the user it starts at 1 s, and widens as the run turns out to be long."""

    def __init__(self, series: int, interval_s: float | None, least_run_ns: int, wanted: bool) -> None:
        per_position = [
            f"cell{s}_{name}" for s in range(1, series + 1) for name in PositionColumn.__members__
        ]
        self._columns = [*Column.__members__, *per_position]
        self._fixed = interval_s is not None
        self.wanted = wanted
        self.interval_ns = to_ns(interval_s) if interval_s else _interval_for(least_run_ns)
        if wanted:
            check_size(least_run_ns // self.interval_ns, self.interval_ns, least_run_ns)
        self.rows = self._allocate(_USUAL_ROWS if wanted else 0)

    def make_room(self, clock: Record) -> None:
        """Make room for the rows that the loop has asked for. `rows` may be replaced."""
        reach_ns = int(clock["now_ns"]) + max(int(clock["wanted_rows"]) - 3, 0) * self.interval_ns
        if self._widen(clock, reach_ns):
            return
        filled, needed = clock["rows"], clock["rows"] + clock["wanted_rows"]
        check_size(needed, self.interval_ns, reach_ns)
        old, self.rows = self.rows, self._allocate(2 * needed)
        self.rows.before[:] = old.before
        for source, target in zip(old[:3], self.rows[:3], strict=True):
            target[:filled] = source[:filled]

    def frame(self, clock: Record) -> pd.DataFrame:
        self._widen(clock, int(clock["now_ns"]))
        frame = pd.DataFrame(self.rows.values[: clock["rows"]], columns=self._columns, copy=True)
        frame.insert(0, "time_s", self.rows.time_ns[: clock["rows"]] / NS_PER_S)
        return frame

    def _widen(self, clock: Record, run_ns: int) -> bool:
        if self._fixed or _interval_for(run_ns) <= self.interval_ns:
            return False
        self.interval_ns = clock["interval_ns"] = _interval_for(run_ns)
        clock["next_row_ns"] += -clock["next_row_ns"] % self.interval_ns
        filled = clock["rows"]
        kept = np.flatnonzero(
            self.rows.marked[:filled] | (self.rows.time_ns[:filled] % self.interval_ns == 0)
        )
        for array in self.rows[:3]:
            array[: len(kept)] = array[kept]
        clock["rows"] = len(kept)
        return True

    def _allocate(self, size: int) -> TraceRows:
        width = len(self._columns)
        return TraceRows(
            np.empty(size, np.int64),
            np.empty(size, bool),
            np.empty((size, width)),
            np.empty((len(ROOTS), width)),
            np.empty(width),
        )


def check_size(rows: int, interval_ns: int, run_ns: int) -> None:
    if rows > MOST_TRACE_ROWS:
        raise InputError(
            f"trace rows every {to_s(interval_ns):g} s for {to_s(run_ns):.4g} s or more are over the "
            f"limit of {MOST_TRACE_ROWS:,} rows. Widen or remove it: events are exact at any interval.",
            key="output.interval_s",
        )


def _interval_for(run_ns: int) -> int:
    fitting = (interval_s for interval_s in _INTERVALS_S if run_ns <= _USUAL_ROWS * interval_s * NS_PER_S)
    return next(fitting, _INTERVALS_S[-1]) * NS_PER_S
