"""What happens to the energy in the wiring's inductance when a FET stops a current."""

from dataclasses import dataclass

from twin.clock import to_s
from twin.pack.records import Memory, PortCode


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
        self._breakdown_V, self._fet_J_per_K = breakdown_V, fet_J_per_K
        self._hardest: TurnOff | None = None
        self.last: TurnOff | None = None

    def note(self, charge_fet: bool, discharge_fet: bool) -> None:
        """Call it before the FETs go into these states."""
        memory = self._memory
        board, path, load = memory.parts.board[0], memory.now.path[0], memory.parts.load[0]
        current_A = float(path["current_A"])
        if current_A > 0 and board["discharge_fet"] and not discharge_fet:
            fet = "discharge"
        elif current_A < 0 and board["charge_fet"] and not charge_fet:
            fet = "charge"
        else:
            return
        if fet == "charge" and board["port"] != PortCode.COMMON.value and path["charger_A"] <= 0:
            return
        pack_J = self._pack_H * current_A**2 / 2
        wires_J = float(board["short_H"] * path["short_A"] ** 2 + load["wiring_H"] * path["plug_A"] ** 2) / 2
        if pack_J + wires_J == 0:
            return
        at_once_J = pack_J + wires_J if self._breakdown_V is None else 0.0 if board["pack_H"] else pack_J
        self._hardest = self.hardest()
        self.last = TurnOff(to_s(memory.clock[0]["now_ns"]), fet, current_A, at_once_J, self._breakdown_V)
        path["avalanche_J"] = at_once_J
        memory.now.rise_K[-1] += at_once_J / self._fet_J_per_K
        path["fet_K"] += at_once_J / self._fet_J_per_K
        memory.totals[0]["heat_J"] += at_once_J

    def hardest(self) -> TurnOff | None:
        if self.last:
            self.last.energy_J = float(self._memory.now.path[0]["avalanche_J"])
        return max(filter(None, (self._hardest, self.last)), key=lambda off: off.energy_J, default=None)
