"""From the solved power path to the pins that watch it, through the board's resistors, clamp and filters."""

import math

from twin.constants import ZERO_DEGC_K
from twin.kernel.pieces import compiled
from twin.pack.solver.circuit import on_resistance_ohm
from twin.pack.solver.lag import lagged
from twin.pack.solver.records import PortCode, Record, Records, Signal
from twin.protection.pins import Pin


@compiled
def sense(board: Record, load: Record, before: Record, path: Record, step_s: float) -> None:
    """Solve VMON and the sense pin, `step_s` after `before`. A clamp's current drains the stack."""
    top_V = path.stack_V - path.pack_inductor_V
    load_V = top_V - path.load_V - board.vmon_ohm * path.pull_down_A
    if board.port == PortCode.SPLIT_NEGATIVE.value:
        charger_V = top_V - path.charger_V + board.vmon_ohm * path.pull_up_A
    else:
        load_V = charger_V = load_V + board.vmon_ohm * path.pull_up_A
    path.vmon_load_V, path.vmon_charger_V = load_V, charger_V
    if math.isfinite(board.vmon_clamp_V):
        path.vmon_load_V = min(max(load_V, -board.diode_V), board.vmon_clamp_V)
        path.vmon_charger_V = min(max(charger_V, -board.diode_V), board.vmon_clamp_V)
        holding_ohm = 1 / (board.short_S + (0.0 if load.unplugged else 1 / load.off_ohm))
        path.pull_down_A += max(load_V - path.vmon_load_V, 0.0) / (board.vmon_ohm + holding_ohm)
        path.pull_down_A += min(charger_V - path.vmon_charger_V, 0.0) / board.vmon_ohm

    path.sense_in_V = board.sense_ohm * path.current_A if board.has_sense_resistor else path.vmon_load_V
    if not board.has_sense_resistor and board.gates_on and not (board.charge_fet and board.discharge_fet):
        # The user's switch stands for one outside the IC's own, so CS does not see its voltage.
        path.sense_in_V = 2 * on_resistance_ohm(board, path) * path.current_A
    path.sense_V = lagged(before.sense_V, before.sense_in_V, path.sense_in_V, step_s, board.sense_filter_s)


@compiled
def read_path_pins(board: Record, path: Record, signals: Records) -> None:
    """Read every pin but the cells', and the signals by which their margins and ratings are judged."""
    split_positive = board.port == PortCode.SPLIT_POSITIVE.value
    signals[Pin.VCS_V.value] = path.sense_V
    signals[Pin.VMON_LOAD_V.value] = path.vmon_load_V
    signals[Pin.VMON_CHARGER_V.value] = path.vmon_charger_V
    signals[Pin.WAKE_V.value] = path.supply_V - path.vmon_charger_V
    signals[Pin.VMON2_DROP_V.value] = path.middle_V - path.charger_V if split_positive else 0.0
    signals[Pin.SUPPLY_V.value] = path.supply_V
    ntc_degC = path.ntc_K - ZERO_DEGC_K if math.isnan(board.ntc_stuck_degC) else board.ntc_stuck_degC
    signals[Pin.NTC_DEGC.value] = ntc_degC
    signals[Pin.OPEN_TAP.value] = board.open_tap

    terminal_V = path.stack_V - path.pack_inductor_V - path.charger_V
    signals[Signal.CHARGER_V.value] = path.charger_V
    signals[Signal.TERMINAL_V.value] = terminal_V
    signals[Signal.TERMINAL_DROP_V.value] = path.supply_V - terminal_V
    unstopped = board.port != PortCode.COMMON.value and not board.charge_fet and path.load_setpoint < 0
    signals[Signal.UNSTOPPED_A.value] = -path.current_A if unstopped else 0.0
    is_shunt = board.has_sense_resistor or (board.charge_fet and board.discharge_fet)
    discharging = path.sense_V > board.discharge_detect_V
    signals[Signal.SHUNT_V.value] = path.sense_V if is_shunt else math.nan
    signals[Signal.NTC_CHARGE_DEGC.value] = math.nan if discharging else ntc_degC
    signals[Signal.NTC_DISCHARGE_DEGC.value] = ntc_degC if discharging else math.nan
