"""The board's energy, added up from outside the solver: its currents and voltages at each step's two ends."""

from typing import NamedTuple

import numpy as np

from twin.pack.pack import Pack
from twin.pack.solver.loop import Request, Status
from twin.pack.solver.records import PortCode

# So many steps are audited after each switching. Capacitors under PWM take a hundred at every edge.
_MOST_STEPS = 1500


class Instant(NamedTuple):
    time_s: float
    into_board_W: float  # from the stack, less what leaves through the load, the charger, a short and the IC
    inductors_J: np.ndarray
    inductors_V: np.ndarray  # 0 where the solver leaves one out, as behind an off FET
    heat_J: float  # that the solver has given to the FETs and the sense resistor
    gates: int
    plugged: object
    capacitors: bool


def _look(pack):
    memory, parts = pack.memory, pack.memory.parts
    path, board, load, totals = memory.now.path[0], parts.board[0], parts.load[0], memory.totals[0]
    left_W = path["plug_A"] * (path["capacitor_V"] + load["wiring_ohm"] * path["plug_A"])
    left_W -= path["charger_A"] * path["charger_V"]
    pulled_up_V = path["middle_V" if board["port"] == PortCode.SPLIT_POSITIVE else "charger_V"]
    left_W += path["pull_up_A"] * pulled_up_V - path["pull_down_A"] * path["load_V"]
    left_W += board["pull_down_vmon2_S"] * path["charger_V"] ** 2
    if board["short_S"]:
        left_W += path["short_A"] ** 2 / board["short_S"]
    coils = (board["pack_H"], "current_A"), (board["short_H"], "short_A"), (load["wiring_H"], "plug_A")
    cells_J = (parts.nodes["count"] * parts.nodes["made_J"]).sum()
    return Instant(
        pack.now_ns / 1e9,
        path["stack_V"] * path["current_A"] - left_W,
        np.array([henry * path[current] ** 2 / 2 for henry, current in coils]),
        np.array([path["pack_inductor_V"], path["short_inductor_V"], path["inductor_V"]]),
        totals["heat_J"] - cells_J - totals["balancer_J"],
        int(board["charge_fet"]) + int(board["discharge_fet"]),
        (id(pack._connection), id(pack.faults), pack.lead_opened_by, bool(load["chopped_off"])),
        load["capacitance_F"] > 0,
    )


def _inside_W(pack, heater_W, start_V):
    """The heat that the solver books for what the cells feed directly: leaks across groups, and a heater."""
    now, leaks_S = pack.memory.now, pack.memory.parts.positions["leak_S"]
    return (leaks_S * start_V * now.groups["voltage_V"]).sum() + (heater_W + now.path[0]["heater_W"]) / 2


class Audit:
    """Makes every pack return after each step. It needs a run without strides and without averaged PWM."""

    def __init__(self, monkeypatch):
        self.unexplained_J = self.turned_over_J = self.vanished_J = 0.0
        self._last, self._steps_left, work = None, 0, Pack._work

        def one_step(pack, request, until_ns=0):
            if request != Request.ADVANCE:
                self._steps_left = _MOST_STEPS
                return work(pack, request, until_ns)
            self._steps_left -= 1
            if self._steps_left < 0:
                pack._attempts = 1000
                status, self._last = work(pack, request, until_ns), _look(pack)
                return status
            pack._attempts = 0  # which passes a profile's edge, and takes no step
            if (status := work(pack, request, until_ns)) != Status.PAUSED:
                return status
            start, parts, pack._attempts = _look(pack), pack.memory.parts, 1
            before = pack.memory.now.path[0]["heater_W"], pack.memory.now.groups["voltage_V"].copy()
            edge_ns = min(until_ns, parts.load[0]["edge_ns"], parts.charger[0]["edge_ns"])
            status = work(pack, request, int(edge_ns))
            self._add(start, _look(pack), _inside_W(pack, *before))
            return Status.PAUSED if status == Status.REACHED and pack.now_ns < until_ns else status

        monkeypatch.setattr(Pack, "_work", one_step)

    def _add(self, start, end, leak_W):
        step_s, played = end.time_s - start.time_s, (start.inductors_V != 0) | (end.inductors_V != 0)
        stored_J = (end.inductors_J - start.inductors_J)[played].sum()
        heat_J = end.heat_J - start.heat_J - leak_W * step_s
        self.unexplained_J += (start.into_board_W + end.into_board_W) / 2 * step_s - heat_J - stored_J
        self.turned_over_J += abs(heat_J) + abs(stored_J) + 0.01 * leak_W * step_s
        # What the inductances lose at a turn-off must become heat, unless a load's capacitors can take it.
        last = self._last
        if last and start.gates < last.gates and start.plugged == last.plugged and not start.capacitors:
            lost_J = (last.inductors_J - start.inductors_J).sum()
            self.vanished_J = max(self.vanished_J, 0.99 * lost_J - (start.heat_J - last.heat_J))
        self._last = end
