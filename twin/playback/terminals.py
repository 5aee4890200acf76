"""The power path in closed form, for many rows at once: the current that flows, and the IC's pins."""

import numpy as np

from twin.arrays import Floats, Ints, Mask
from twin.logs.ports import CHARGER, LOAD, OPEN
from twin.playback.rows import LogRows
from twin.protection.board import Board
from twin.protection.pins import NTC_FIXED_DEGC, Outputs, Pin

# How far above the stack a charger sits while it is blocked. A log does not tell.
BLOCKED_CHARGER_V = 1.0


def gated_A(
    board: Board, asked_A: Floats, port: Ints, charge_fet: Mask | bool, discharge_fet: Mask | bool
) -> Floats:
    """The current that the FETs let through."""
    passes = np.where(asked_A > 0, discharge_fet, charge_fet | ~_through_charge_fet(board, port))
    return np.where(passes, asked_A, 0.0)


def _through_charge_fet(board: Board, port: Ints) -> Mask:
    return np.asarray((port != LOAD) | (board.port == "common"))


class Terminals:
    """Some rows of a log, under one state of the IC's outputs."""

    def __init__(self, board: Board, off_ohm: float, log: LogRows, rows: slice, outputs: Outputs) -> None:
        self._board, self._off_ohm, self._log, self._rows, self._outputs = board, off_ohm, log, rows, outputs
        asked_A, port = log.asked_A[rows], log.port[rows]
        self._sections_V = log.sections_V(board.supply_sections, rows)
        self._supply_V = self._sections_V[:, 0]
        self._current_A = gated_A(board, asked_A, port, outputs.charge_fet, outputs.discharge_fet)
        self._outer = _through_charge_fet(board, port)
        # Inside the dead band the port's name tells more than the current's sign.
        self._pushing = (port != OPEN) & (asked_A < np.where(port == CHARGER, 1, -1) * log.dead_band_A)
        self._pushing |= (port == CHARGER) & (asked_A <= 0)
        self._pulling = (port != OPEN) & ~self._pushing
        self._blocked = self._pushing & self._outer & (not outputs.charge_fet)

    def pins(self) -> Floats:
        """A column per Pin."""
        board, cells_V = self._board, self._log.cells_V[self._rows]
        inner_V = self._inner_V()
        charger_V = inner_V if board.port == "split_positive" else self._outer_V(inner_V)
        pins = np.zeros((len(cells_V), len(Pin)))
        pins[:, Pin.CELL_MAX_V] = cells_V.max(axis=1)
        pins[:, Pin.CELL_MIN_V] = cells_V.min(axis=1)
        pins[:, Pin.VCS_V] = self._current_A * board.sense_ohm if board.sense_ohm else charger_V
        pins[:, Pin.VMON_LOAD_V] = charger_V if board.port == "common" else inner_V
        pins[:, Pin.VMON_CHARGER_V] = charger_V
        pins[:, Pin.WAKE_V] = self._supply_V - charger_V
        pins[:, Pin.SUPPLY_V] = self._supply_V
        pins[:, Pin.SUPPLY_MIN_V] = self._sections_V.min(axis=1)
        pins[:, Pin.SUPPLY_MAX_V] = self._sections_V.max(axis=1)
        pins[:, Pin.NTC_DEGC] = NTC_FIXED_DEGC if board.thermistor_fixed else self._log.ntc_degC[self._rows]
        if board.port == "split_positive":
            pins[:, Pin.VMON2_DROP_V] = self._high_side_drop_V()
        # So that 35 A through 2 mΩ is at a 70 mV level, and not past it by a rounding error.
        return pins.round(12)

    def _inner_V(self) -> Floats:
        """Just past the discharge FET: the load's terminal on a split port."""
        board, outputs = self._board, self._outputs
        if outputs.discharge_fet:
            return self._current_A * (board.sense_ohm + board.fet_ohm)
        pulled_up = outputs.pull_up and (outputs.charge_fet or board.port != "split_negative")
        up_S, down_S = pulled_up / board.pull_up_ohm, outputs.pull_down / board.pull_down_ohm
        load_S = 1 / self._off_ohm
        divider_V = (self._log.stack_V[self._rows] * load_S + self._supply_V * up_S) / (
            load_S + up_S + down_S
        )
        return np.select(
            [self._pushing & ~self._blocked, self._pulling],
            [self._current_A * board.sense_ohm - board.diode_V, divider_V],
            self._supply_V * pulled_up,
        )

    def _outer_V(self, inner_V: Floats) -> Floats:
        """Past the charge FET: the charger's terminal."""
        board, outputs = self._board, self._outputs
        if outputs.charge_fet:
            return inner_V + self._current_A * self._outer * board.fet_ohm
        loaded = self._pulling & self._outer
        idle_V = self._supply_V * outputs.pull_up
        if outputs.discharge_fet:
            loaded &= self._current_A > 0
            inner_V = inner_V + board.diode_V
            idle_V = np.minimum(idle_V, inner_V)
        return np.select([self._blocked, loaded], [-BLOCKED_CHARGER_V, inner_V], idle_V)

    def _high_side_drop_V(self) -> Floats:
        board, outputs = self._board, self._outputs
        if outputs.charge_fet:
            return self._current_A * self._outer * board.fet_ohm
        return np.where(self._blocked, -BLOCKED_CHARGER_V, board.diode_V * outputs.pull_down_vmon2)
