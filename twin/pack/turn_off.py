"""The energy that a FET takes when it stops a current, or cannot."""

import math
from dataclasses import dataclass

from twin.clock import to_s
from twin.pack.solver.records import FETS, Memory, PortCode


@dataclass
class TurnOff:
    time_s: float
    fet: str
    current_A: float
    energy_J: float
    peak_V: float | None  # across the FET; unknown without a breakdown voltage


class TurnOffs:
    """With a breakdown voltage, the circuit plays the avalanche. Without, ½LI² heats the FETs at once."""

    def __init__(self, memory: Memory, pack_H: float, breakdown_V: float | None, fet_J_per_K: float) -> None:
        self._memory, self._pack_H = memory, pack_H
        self._board, self._load, self._path = memory.parts.board[0], memory.parts.load[0], memory.now.path[0]
        self._breakdown_V, self._fet_J_per_K = breakdown_V, fet_J_per_K
        self._hardest: TurnOff | None = None
        self.last: TurnOff | None = None  # the one whose energy is being counted
        self.met_inductance = False
        self.between_pulses_s: float | None = None  # the first that fell in an off time of PWM

    @property
    def _now_s(self) -> float:
        return to_s(self._memory.clock[0]["now_ns"])

    def note(self, charge_fet: bool, discharge_fet: bool) -> None:
        """Call it before the FETs go into these states."""
        board, path, load = self._board, self._path, self._load
        if self.last and (charge_fet if self.last.fet == "charge" else discharge_fet):
            self.end()
        current_A = float(path["current_A"])
        fet, stays_on = ("discharge", discharge_fet) if current_A > 0 else ("charge", charge_fet)
        stops_load = (
            board["discharge_fet"] > discharge_fet
            if path["load_setpoint"] > 0
            else board["charge_fet"] > charge_fet
        )
        if stops_load and load["chopped_off"] and self._pack_H and not load["capacitance_F"]:
            self.between_pulses_s = self.between_pulses_s or self._now_s
        if stays_on or not board[f"{fet}_fet"] or current_A == 0:
            return
        if fet == "charge" and board["port"] != PortCode.COMMON.value and path["charger_A"] <= 0:
            return
        # The circuit may have the pack's inductance in the short's branch, or not at all.
        unplayed_A2 = 0.0 if board["pack_H"] else max(current_A**2 - float(path["short_A"]) ** 2, 0.0)
        at_once_J = self._pack_H * unplayed_A2 / 2
        played_J = self._played_J()
        if at_once_J + played_J == 0:
            return
        if self._breakdown_V is None:
            at_once_J += played_J
        self.count(fet)
        self.met_inductance = True
        path["avalanche_J"] = at_once_J
        self._memory.now.rise_K[FETS] += at_once_J / self._fet_J_per_K
        path["fet_K"] += at_once_J / self._fet_J_per_K
        self._memory.totals[0]["heat_J"] += at_once_J

    def count(self, fet: str) -> None:
        """Count this FET's energy. That of several avalanches adds up for as long as the FET stays off."""
        if not (self.last and self.last.fet == fet):
            self.end()
            self.last = TurnOff(self._now_s, fet, float(self._path["current_A"]), 0.0, self._breakdown_V)

    def end(self, cut_short: bool = False) -> None:
        self._hardest, self.last = self.hardest(cut_short), None
        self._path["avalanche_J"] = self._path["most_avalanche_W"] = 0.0

    def hardest(self, cut_short: bool = True) -> TurnOff | None:
        """Return the one with the most energy. One that is `cut_short` counts as if it had ended."""
        if self.last:
            rest_J = self._rest_J(self.last.fet) if cut_short and self._path["avalanche"] else 0.0
            self.last.energy_J = float(self._path["avalanche_J"]) + rest_J
            # In a breakdown the current may build up later, and need not be the stack's.
            most_A = float(self._path["most_avalanche_W"] / self._board["breakdown_V"])
            if most_A > 1.001 * abs(self.last.current_A):
                self.last.current_A = most_A if self.last.fet == "discharge" else -most_A
        return max(filter(None, (self._hardest, self.last)), key=lambda off: off.energy_J, default=None)

    def is_driven(self, fet: str) -> bool:
        """Tell whether a source keeps up this FET's avalanche, which an inductance could not do for long."""
        board, path, load, charger = self._board, self._path, self._load, self._memory.parts.charger[0]
        charger_V = charger["clamp_V"] if path["charger_setpoint"] < 0 else 0.0
        common = board["port"] == PortCode.COMMON.value
        if fet == "discharge":
            across_V = path["stack_V"] + (charger_V if charger["reversed_ohm"] else 0.0)
        else:
            load_V = load["clamp_V"] if path["load_setpoint"] < 0 else 0.0
            if load["capacitance_F"]:
                load_V = path["capacitor_V"]
            inner_V = path["stack_V"] if common or board["discharge_fet"] else path["middle_V"]
            across_V = max(0.0 if charger["reversed_ohm"] else charger_V, load_V if common else 0.0) - inner_V
        return bool(across_V >= board["breakdown_V"] or self._played_J() == 0)

    def _played_J(self) -> float:
        """Return ½LI² of the inductances that are in the circuit."""
        board, path = self._board, self._path
        pack_J, short_J = board["pack_H"] * path["current_A"] ** 2, board["short_H"] * path["short_A"] ** 2
        return float(pack_J + short_J + self._load["wiring_H"] * path["plug_A"] ** 2) / 2

    def _rest_J(self, fet: str) -> float:
        """Return what the inductances would still put into the FET.

        With L·dI/dt = −(V + R·I) and x = R·I / V, the charge to come is L·I² / V · (x − ln(1 + x)) / x².
        """
        path, breakdown_V = self._path, float(self._board["breakdown_V"])
        released_W = -sum(
            float(path[f"{inductor}_V"] * path[f"{current}_A"])
            for inductor, current in (
                ("pack_inductor", "current"),
                ("short_inductor", "short"),
                ("inductor", "plug"),
            )
        )
        if released_W <= 0 or self.is_driven(fet):
            return 0.0
        inductors_V = back_V = released_W * breakdown_V / float(path["avalanche_W"])
        if fet == "discharge" and (self._board["short_S"] or not self._load["capacitance_F"]):
            open_V = float(self._memory.now.groups["emf_V"].sum())
            back_V = min(inductors_V, max(breakdown_V - open_V, 0.01 * breakdown_V))
        x = max(inductors_V / back_V - 1, 1e-3)
        return 2 * self._played_J() * breakdown_V / back_V * (x - math.log1p(x)) / x**2
