"""A board and its IC's outputs, as the record that the circuit reads."""

import math

import numpy as np

from twin.pack.solver.records import BOARD, FetBit, PortCode, Record, Records
from twin.protection.board import Board
from twin.protection.fets import gate_curve, worst_share
from twin.protection.pins import NTC_FIXED_DEGC, Outputs


def board_record(board: Board) -> Records:
    records = np.zeros(1, BOARD)
    record, settings = records[0], board.settings
    record["port"] = PortCode[board.port.upper()]
    record["sense_ohm"] = board.sense_ohm
    record["has_sense_resistor"] = board.sense_ohm > 0
    record["fet_ohm"] = board.fet_ohm
    record["fair_share"], record["worst_share"] = 1 / settings.fet_count, worst_share(settings)
    gate_V, gate_ohm = gate_curve(settings)
    record["gate_points"] = points = len(gate_V)
    record["gate_V"][:points], record["gate_ohm"][:points] = gate_V, gate_ohm
    for name in ("gate_drive_V", "gate_drop_V"):
        record[name] = board.values[name]
    for key in ("fet_tempco_per_K", "diode_V", "vmon_ohm", "sense_filter_s", "cell_filter_s"):
        record[key] = getattr(settings, key)
    record["breakdown_V"] = settings.fet_breakdown_V or math.inf
    record["vmon_clamp_V"] = settings.vmon_clamp_V or math.inf
    record["discharge_detect_V"] = board.discharge_detect_V
    record["ntc_stuck_degC"] = NTC_FIXED_DEGC if board.thermistor_fixed else math.nan
    return records


def write_outputs(record: Record, board: Board, outputs: Outputs) -> None:
    """Write all outputs but whether the FETs conduct, which is not the IC's choice alone."""
    settings = board.settings
    record["gates_on"] = outputs.charge_fet and outputs.discharge_fet
    record["one_way"] = FetBit[outputs.one_way.upper()] if outputs.one_way else 0
    record["pull_down_S"] = outputs.pull_down / (settings.pull_down_ohm + settings.vmon_ohm)
    record["pull_up_S"] = outputs.pull_up / (settings.pull_up_ohm + settings.vmon_ohm)
    record["pull_down_vmon2_S"] = outputs.pull_down_vmon2 / settings.pull_down_ohm
