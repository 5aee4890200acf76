"""The compiled loop over a log's rows. It runs until a pin leaves the IC's window.

Within a row the power path stands still, and only the filters move. So their crossings have a closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.clock import NS_PER_S
from twin.constants import ZERO_DEGC_K
from twin.kernel.jit import entry
from twin.kernel.pieces import compiled
from twin.pack.solver.circuit import Source, gate_V, solve_circuit
from twin.pack.solver.lag import lagged
from twin.pack.solver.records import Point, PortCode, Record, Records, Signal
from twin.pack.solver.sensing import read_path_pins, sense
from twin.playback.outside import LogRows, plug_in, row_gated_A
from twin.protection.pins import Pin

CLOCK = np.dtype([("now_ns", "i8"), ("row", "i8"), ("stale", "?")], align=True)

# Pins are rounded to 12 decimals, so that 35 A through 2 mΩ is at a 70 mV level, and not just past it.
_GRID = 1e12
_PINS = len(Pin)
# Those that a replay sets. The rest need a cell model.
_SIGNALS = (
    *range(_PINS),
    Signal.CHARGER_V.value,
    Signal.TERMINAL_V.value,
    Signal.TERMINAL_DROP_V.value,
    Signal.UNSTOPPED_A.value,
    Signal.SHUNT_V.value,
    Signal.NTC_CHARGE_DEGC.value,
    Signal.NTC_DISCHARGE_DEGC.value,
)


class ReplayMemory(NamedTuple):
    """The pack's own records, as far as a replay needs them."""

    board: Records  # just one, like the next three
    load: Records
    charger: Records
    clock: Records
    now: Point
    section_tops: Records
    low: Records  # the IC's window
    high: Records
    lowest: Records  # a PEAK for each signal
    highest: Records


@entry
def advance(memory: ReplayMemory, log: LogRows, until_ns: int, most_steps: int) -> bool:
    """Go on towards `until_ns`. True if it stopped where a pin is outside the window.

    A row that begins at `until_ns` is left to the next call, so that the IC's timers go first.
    With no steps it only solves again what has switched.
    """
    clock = memory.clock[0]
    if clock.stale:
        _solve(memory, log)
        clock.stale = False
    for _ in range(most_steps):
        if clock.row + 1 < len(log.time_ns) and log.time_ns[clock.row + 1] == clock.now_ns:
            clock.row += 1
            _solve(memory, log)
            if _is_outside(memory):
                return True
        if clock.now_ns == until_ns:
            break
        _note_peaks(memory)
        step_ns = min(until_ns, log.time_ns[clock.row + 1]) - clock.now_ns
        if memory.board[0].sense_filter_s or memory.board[0].cell_filter_s:
            _filter(memory, _before_crossing_ns(memory, step_ns))
            if _is_outside(memory):
                return True
        else:
            clock.now_ns += step_ns
        if clock.now_ns == until_ns:
            break
    return False


@compiled
def _solve(memory: ReplayMemory, log: LogRows) -> None:
    """Solve the present row, under the present outputs."""
    board, load, charger, path = memory.board[0], memory.load[0], memory.charger[0], memory.now.path[0]
    row = memory.clock[0].row
    stack_V = _read_stack(memory, log)
    asked_A, port, split = log.asked_A[row], log.port[row], board.port != PortCode.COMMON.value
    current_A = row_gated_A(asked_A, port, split, board.charge_fet, board.discharge_fet)
    path.current_A = current_A
    path.gate_V = gate_V(board, path)
    emf_V = plug_in(board, load, charger, path, port, asked_A, current_A, log.dead_band_A, stack_V)
    solve_circuit(board, load, charger, Source(emf_V, 0.0, emf_V - path.supply_V), path, path, 0.0)
    # The measured current already holds what the IC's resistors take.
    path.current_A, path.ntc_K = current_A, log.ntc_degC[row] + ZERO_DEGC_K
    sense(board, load, path, path, 0.0)
    _read_pins(memory)


@compiled
def _read_stack(memory: ReplayMemory, log: LogRows) -> float:
    """Put the row's cells on the taps and the supply pins. Returns their sum."""
    now, row, lag_s = memory.now, memory.clock[0].row, memory.board[0].cell_filter_s
    stack_V, weakest_V, strongest_V, bottom = 0.0, math.inf, -math.inf, 0
    for top in memory.section_tops:
        section_V = 0.0
        for s in range(bottom, top):
            group = now.groups[s]
            group.link_V = log.cells_V[row, s]
            if lag_s == 0:
                group.tap_V = group.link_V
            section_V += group.link_V
        if bottom == 0:
            now.path[0].supply_V = section_V
        weakest_V, strongest_V = min(weakest_V, section_V), max(strongest_V, section_V)
        stack_V, bottom = stack_V + section_V, top
    now.signals[Pin.SUPPLY_MIN_V.value], now.signals[Pin.SUPPLY_MAX_V.value] = weakest_V, strongest_V
    return stack_V


@compiled
def _read_pins(memory: ReplayMemory) -> None:
    path, groups = memory.now.path[0], memory.now.groups
    signals, owners = memory.now.signals, memory.now.owners
    highest = lowest = 0
    for s in range(len(groups)):
        if groups[s].tap_V > groups[highest].tap_V:
            highest = s
        if groups[s].tap_V < groups[lowest].tap_V:
            lowest = s
    signals[Pin.CELL_MAX_V.value], owners[Pin.CELL_MAX_V.value] = groups[highest].tap_V, highest + 1
    signals[Pin.CELL_MIN_V.value], owners[Pin.CELL_MIN_V.value] = groups[lowest].tap_V, lowest + 1

    # The state is judged on the rounded pin too, but the filter must keep every digit.
    exact_V, path.sense_V = path.sense_V, _rounded(path.sense_V)
    read_path_pins(memory.board[0], path, signals)
    path.sense_V = exact_V
    for n in _SIGNALS:
        signals[n] = _rounded(signals[n])


@compiled
def _rounded(value: float) -> float:
    return float(np.rint(value * _GRID) / _GRID) + 0.0


@compiled
def _is_outside(memory: ReplayMemory) -> bool:
    signals, outside = memory.now.signals, False
    for n in range(_PINS):
        outside |= (signals[n] < memory.low[n]) | (signals[n] > memory.high[n])
    return outside


@compiled
def _filter(memory: ReplayMemory, step_ns: int) -> None:
    board, path, step_s = memory.board[0], memory.now.path[0], step_ns / NS_PER_S
    path.sense_V = lagged(path.sense_V, path.sense_in_V, path.sense_in_V, step_s, board.sense_filter_s)
    for s in range(len(memory.now.groups) if board.cell_filter_s else 0):
        group = memory.now.groups[s]
        group.tap_V = lagged(group.tap_V, group.link_V, group.link_V, step_s, board.cell_filter_s)
    memory.clock[0].now_ns += step_ns
    _read_pins(memory)
    _note_peaks(memory)


@compiled
def _before_crossing_ns(memory: ReplayMemory, step_ns: int) -> int:
    """Return the step, cut short where a filter first passes an edge of the window.

    Every tap counts: while one falls and another rises, the highest may dip and come back within a row.
    """
    board, path, groups = memory.board[0], memory.now.path[0], memory.now.groups
    first_s = math.inf
    if board.sense_filter_s:
        low_V, high_V = _just_outside(memory, Pin.VCS_V.value)
        first_s = board.sense_filter_s * _lags_to(path.sense_V, path.sense_in_V, low_V, high_V)
    if board.cell_filter_s:
        for pin in (Pin.CELL_MAX_V.value, Pin.CELL_MIN_V.value):
            low_V, high_V = _just_outside(memory, pin)
            for s in range(len(groups)):
                lags = _lags_to(groups[s].tap_V, groups[s].link_V, low_V, high_V)
                first_s = min(first_s, board.cell_filter_s * lags)
    return max(1, math.ceil(first_s * NS_PER_S)) if first_s * NS_PER_S < step_ns else step_ns


@compiled
def _just_outside(memory: ReplayMemory, pin: int) -> tuple[float, float]:
    """Return the nearest values under and over the pin's window that are still outside it when rounded."""
    low, high = memory.low[pin], memory.high[pin]
    under = _rounded(low) - (0.6 if _rounded(low) >= low else -0.4) / _GRID
    over = _rounded(high) + (0.6 if _rounded(high) <= high else -0.4) / _GRID
    return under, over


@compiled
def _lags_to(output_V: float, input_V: float, low_V: float, high_V: float) -> float:
    """Return the time constants until a filter falls through `low_V` or rises through `high_V`."""
    if input_V < low_V < output_V:
        return math.log((output_V - input_V) / (low_V - input_V))
    if output_V < high_V < input_V:
        return math.log((output_V - input_V) / (high_V - input_V))
    return math.inf


@compiled
def _note_peaks(memory: ReplayMemory) -> None:
    """Do as the pack does, for only the signals that a replay sets, which is faster."""
    signals = memory.now.signals
    for n in _SIGNALS:
        if signals[n] < memory.lowest[n].value:
            _note_peak(memory.lowest[n], memory, n)
        if signals[n] > memory.highest[n].value:
            _note_peak(memory.highest[n], memory, n)


@compiled
def _note_peak(peak: Record, memory: ReplayMemory, signal: int) -> None:
    peak.value, peak.position = memory.now.signals[signal], memory.now.owners[signal]
    peak.time_ns = memory.clock[0].now_ns
