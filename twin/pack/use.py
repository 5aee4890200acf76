"""How each position is used, for a life's ageing law. It is added up over every step and sample."""

from enum import IntEnum

import numpy as np

from twin.arrays import Floats
from twin.clock import NS_PER_S, to_ns
from twin.constants import ZERO_DEGC_K
from twin.kernel.pieces import compiled
from twin.pack.records import USE_LOG, Memory, UseLog, new_records

_MOST_ROWS = 16_384


class Column(IntEnum):
    """Totals, in which charge is a share of the position's capacity, and then the SOC."""

    MOVED = 0  # in and out
    OUT = 1  # this and the next three leave out the rests
    OUT_S = 2
    IN = 3
    IN_S = 4
    SOC_S = 5  # this and the next are integrals over time
    DEGC_S = 6
    LOWEST = 7  # since the last row, like the next
    HIGHEST = 8
    SOC = 9


def new_use(series: int) -> UseLog:
    now, rows = np.zeros((len(Column), series)), np.empty((_MOST_ROWS, len(Column), series))
    now[Column.LOWEST], now[Column.HIGHEST] = np.inf, -np.inf
    return UseLog(new_records(USE_LOG), now, rows, np.zeros((Column.SOC_S, series)))


def start_counting(memory: Memory, interval_s: float, resting_C: float) -> None:
    """Call it at time 0. The interval doubles whenever the rows run out."""
    memory.use.log["interval_ns"], memory.use.log["resting_per_s"] = to_ns(interval_s), resting_C / 3600


def use_so_far(memory: Memory) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the times of the rows, the totals at each, and the lowest and highest SOC between each two."""
    use, log, now_ns = memory.use, memory.use.log[0], memory.clock[0]["now_ns"]
    time_ns = np.append(np.arange(0, now_ns, log["interval_ns"]), now_ns)
    rows = np.concatenate([[np.zeros_like(use.now)], use.rows[: log["rows"]], [use.now]])[: len(time_ns)]
    return time_ns / NS_PER_S, rows[:, : Column.LOWEST], rows[1:, Column.LOWEST], rows[1:, Column.HIGHEST]


@compiled
def note_use(memory: Memory, excess_A: float, start_ns: int, end_ns: int, step_s: float) -> None:
    """Note a part of the step in `memory.trial`, in which the pack's current is this much over its mean."""
    log = memory.use.log[0]
    while log.interval_ns and start_ns < end_ns:
        row_ns = (log.rows + 1) * log.interval_ns
        until_ns = min(end_ns, row_ns)
        into_s, length_s = (start_ns - memory.clock[0].now_ns) / NS_PER_S, (until_ns - start_ns) / NS_PER_S
        _add(memory, excess_A, into_s, length_s, step_s)
        if until_ns == row_ns:
            _keep_row(memory.use)
        start_ns = until_ns


@compiled
def _add(memory: Memory, excess_A: float, into_s: float, length_s: float, step_s: float) -> None:
    parts, now, trial, use = memory.parts, memory.now, memory.trial, memory.use.now
    for s in range(len(parts.positions)):
        fall_per_s = (now.groups[s].soc - trial.groups[s].soc) / step_s
        fall_per_s += excess_A / parts.positions[s].capacity_As
        moved = abs(fall_per_s) * length_s
        use[Column.MOVED.value, s] += moved
        if abs(fall_per_s) > memory.use.log[0].resting_per_s:
            way = Column.OUT.value if fall_per_s > 0 else Column.IN.value
            use[way, s] += moved
            use[way + 1, s] += length_s
        for column in range(len(memory.use.ripple)):
            use[column, s] += memory.use.ripple[column, s] * length_s

        was = use[Column.SOC.value, s] if into_s else now.groups[s].soc
        use[Column.SOC.value, s] = soc = was - fall_per_s * length_s
        use[Column.SOC_S.value, s] += (was + soc) / 2 * length_s
        use[Column.LOWEST.value, s] = min(use[Column.LOWEST.value, s], was, soc)
        use[Column.HIGHEST.value, s] = max(use[Column.HIGHEST.value, s], was, soc)
        rise_K = now.rise_K[s] + (trial.rise_K[s] - now.rise_K[s]) * (into_s + length_s / 2) / step_s
        use[Column.DEGC_S.value, s] += (parts.cells[0].ambient_K + rise_K - ZERO_DEGC_K) * length_s


@compiled
def _keep_row(use: UseLog) -> None:
    log, rows, now, low, high = use.log[0], use.rows, use.now, Column.LOWEST.value, Column.HIGHEST.value
    for s in range(now.shape[1]):
        for column in range(len(now)):
            rows[log.rows, column, s] = now[column, s]
        now[low, s], now[high, s] = np.inf, -np.inf
    log.rows += 1
    if log.rows < len(rows):
        return
    log.rows, log.interval_ns = log.rows // 2, 2 * log.interval_ns
    for n in range(log.rows):
        for s in range(now.shape[1]):
            for column in range(low):
                rows[n, column, s] = rows[2 * n + 1, column, s]
            rows[n, low, s] = min(rows[2 * n, low, s], rows[2 * n + 1, low, s])
            rows[n, high, s] = max(rows[2 * n, high, s], rows[2 * n + 1, high, s])
