"""The energy that a FET takes when it stops a current, or cannot."""

import math
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.clock import to_s
from twin.pack.solver.circuit import share_left
from twin.pack.solver.records import FETS, FetBit, Memory, PortCode
from twin.pack.switches import FET_NAMES
from twin.protection.fets import is_by_gate, turn_off_s
from twin.scenario.scenario import Scenario

_LEAST_FALL_A = 0.01  # a smaller current stops at once


@dataclass
class TurnOff:
    time_s: float
    fet: str
    current_A: float
    energy_J: float  # in all the FETs of the switch
    peak_V: float | None  # across the FET; unknown without a breakdown voltage or a turn-off time
    fall_s: float = 0.0
    linear_J: float = 0.0  # the part of the energy that was no avalanche


class TurnOffs:
    """The circuit plays a fall of the current and an avalanche. With neither, ½LI² heats the FETs at once."""

    def __init__(self, memory: Memory, scenario: Scenario) -> None:
        self._memory, self._settings = memory, scenario.protection
        self._board, self._load, self._path = memory.parts.board[0], memory.parts.load[0], memory.now.path[0]
        self._pack_H, self._fet_J_per_K = scenario.pack.inductance_uH * 1e-6, scenario.thermal.fet_J_per_K
        self._hardest: TurnOff | None = None
        self.last: TurnOff | None = None  # the one whose energy is being counted
        self.falling = 0  # the `FetBit` of the FET whose current is falling
        self._unplayed_V = 0.0  # what an inductance that is not in the circuit adds during the fall
        self.met_inductance = False
        self.between_pulses_s: float | None = None  # the first that fell in an off time of PWM

    @property
    def _now_s(self) -> float:
        return to_s(self._memory.clock[0]["now_ns"])

    def note(self, charge_fet: bool, discharge_fet: bool) -> float:
        """Call it before the FETs go into these states. Return how long a fall that begins will last."""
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
        fall_s = turn_off_s(self._settings, fet)
        if stops_load and load["chopped_off"] and (self._pack_H or fall_s) and not load["capacitance_F"]:
            self.between_pulses_s = self.between_pulses_s or self._now_s
        if stays_on or not board[f"{fet}_fet"] or current_A == 0:
            return 0.0
        is_split = fet == "charge" and board["port"] != PortCode.COMMON.value
        if (own_A := float(path["charger_A"]) if is_split else abs(current_A)) <= 0:
            return 0.0
        # The circuit may have the pack's inductance in the short's branch, or not at all.
        unplayed_A2 = 0.0 if board["pack_H"] else max(current_A**2 - float(path["short_A"]) ** 2, 0.0)
        at_once_J = self._pack_H * unplayed_A2 / 2
        played_J = self._played_J()
        self.met_inductance |= at_once_J + played_J > 0
        if fall_s and own_A > _LEAST_FALL_A:
            self.count(fet).fall_s = fall_s
            self.falling = board["falling"] = FetBit[fet.upper()].value
            board["fall_s"], board["fall_from_A"], path["fallen"] = fall_s, own_A, 0.0
            board["falls_by_gate"] = is_by_gate(self._settings, fet)
            time_s, fall_A = self._rest_of_fall()
            self._unplayed_V = -self._pack_H * np.gradient(fall_A, time_s).min() if at_once_J else 0.0
            self._heat_at_once(fet, "linear_J", at_once_J)
            return fall_s
        if at_once_J + played_J > 0:
            self.count(fet)
            if self._settings.fet_breakdown_V is None:
                at_once_J += played_J
            self._heat_at_once(fet, "avalanche_J", at_once_J)
        return 0.0

    def _heat_at_once(self, fet: str, region: str, energy_J: float) -> None:
        board, path, terms = self._board, self._path, self._board["junction_terms"]
        path[region] = energy_J
        self._memory.now.rise_K[FETS] += energy_J / self._fet_J_per_K
        path["fet_K"] += energy_J / self._fet_J_per_K
        self._memory.totals[0]["heat_J"] += energy_J
        rises_K = path[f"{fet}_junction_K"]
        K_per_J = board["junction_K_per_W"][:terms] / board["junction_s"][:terms]
        rises_K[:terms] += board["worst_share"] * energy_J * K_per_J
        path["junction_K"] = max(path["junction_K"], rises_K.sum())

    def end_fall(self) -> None:
        if self.falling and abs(self._path["current_A"]) < _LEAST_FALL_A:
            self._path["current_A"] = 0.0  # or else the last microamperes would begin an avalanche
        self.falling = self._board["falling"] = 0

    def count(self, fet: str) -> TurnOff:
        """Count this FET's energy. That of several avalanches adds up for as long as the FET stays off."""
        if not (self.last and self.last.fet == fet):
            self.end()
            current_A = float(self._path["current_A"])
            self.last = TurnOff(self._now_s, fet, current_A, 0.0, self._settings.fet_breakdown_V)
        return self.last

    def end(self, cut_short: bool = False) -> None:
        self._hardest, self.last = self.hardest(cut_short), None
        self.end_fall()
        for name in ("avalanche_J", "most_avalanche_W", "linear_J", "most_across_V"):
            self._path[name] = 0.0

    def hardest(self, cut_short: bool = True) -> TurnOff | None:
        """Return the one with the most energy. One that is `cut_short` counts as if it had ended."""
        if self.last:
            path, last, breakdown_V = self._path, self.last, float(self._board["breakdown_V"])
            rest_J = self._rest_J(last.fet) if cut_short and path["avalanche"] else 0.0
            last.linear_J = float(path["linear_J"])
            peak_V = float(path["most_across_V"] + self._unplayed_V)
            if cut_short and self.falling:
                off_V = self._blocked_V(last.fet, self._memory.now.groups["emf_V"].sum())
                off_V = min(max(off_V, 0.0), breakdown_V)
                peak_V = max(peak_V, off_V)
                last.linear_J += max(self._rest_of_fall_J(off_V) - rest_J, 0.0)
            last.energy_J = float(path["avalanche_J"]) + rest_J + last.linear_J
            if last.fall_s:
                last.peak_V = min(math.inf if path["avalanche_J"] else peak_V, breakdown_V)
            # In a breakdown the current may build up later, and need not be the stack's.
            most_A = float(self._path["most_avalanche_W"] / self._board["breakdown_V"])
            if most_A > 1.001 * abs(self.last.current_A):
                self.last.current_A = most_A if self.last.fet == "discharge" else -most_A
        return max(filter(None, (self._hardest, self.last)), key=lambda off: off.energy_J, default=None)

    def is_driven(self, fet: str) -> bool:
        """Tell whether a source keeps up this FET's avalanche, which an inductance could not do for long."""
        across_V = self._blocked_V(fet, self._path["stack_V"])
        return bool(across_V >= self._board["breakdown_V"] or self._played_J() == 0)

    def interrupted(self) -> tuple[float, float]:
        """Return the current and the voltage that a part must stop, if it opens the pack's lead now.

        The current is the one that the inductances are still rising to. The voltage is at least the pack's.
        """
        path, groups = self._path, self._memory.now.groups
        current_A, emf_V = abs(float(path["current_A"])), float(groups["emf_V"].sum())
        rising_V = self._inductors_V()
        if path["current_A"] > 0 and 0 < rising_V < emf_V:
            current_A *= emf_V / (emf_V - rising_V)
        rested_V = float(np.interp(groups["soc"], *self._memory.parts.curve).sum())
        across_V = (self._blocked_V(fet, rested_V) for fet in FET_NAMES)
        return current_A, max(filter(math.isfinite, across_V))

    def _blocked_V(self, fet: str, stack_V: float) -> float:
        """Return the voltage that the sources put across this FET while it is off."""
        board, path, load, charger = self._board, self._path, self._load, self._memory.parts.charger[0]
        charger_V = charger["clamp_V"] if path["charger_setpoint"] < 0 else 0.0
        common = board["port"] == PortCode.COMMON.value
        if fet == "discharge":
            return float(stack_V + (charger_V if charger["reversed_ohm"] else 0.0))
        load_V = load["clamp_V"] if path["load_setpoint"] < 0 else 0.0
        if load["capacitance_F"]:
            load_V = path["capacitor_V"]
        inner_V = stack_V if common or board["discharge_fet"] else path["middle_V"]
        return float(max(0.0 if charger["reversed_ohm"] else charger_V, load_V if common else 0.0) - inner_V)

    def _rest_of_fall(self) -> tuple[Floats, Floats]:
        """Return times from now, and the channel's current at each."""
        board, fallen = self._board, np.linspace(self._path["fallen"], 1, 200)
        left = np.array([share_left(share, board["falls_by_gate"]) for share in fallen.tolist()])
        return board["fall_s"] * (fallen - fallen[0]), board["fall_from_A"] * left

    def _rest_of_fall_J(self, off_V: float) -> float:
        """Return what the falling current would still put into the FET: ½LI² + ∫ (V_off − R · I) · I dt."""
        path, (time_s, fall_A) = self._path, self._rest_of_fall()
        driving_V = -self._inductors_V() * np.sign(path["current_A"])
        drop_V = min(max(off_V + driving_V - path["across_V"], 0.0), off_V)
        across_V = off_V - drop_V * fall_A / max(fall_A[0], _LEAST_FALL_A)
        return float(np.trapezoid(across_V * fall_A, time_s)) + self._played_J()

    def _inductors_V(self) -> float:
        return float(sum(self._path[f"{name}inductor_V"] for name in ("pack_", "short_", "")))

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
