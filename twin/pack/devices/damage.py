"""The process that notices what abuse does to the cells: they pass their ratings, and their model's ends."""

import math

import numpy as np
import simpy

from twin.cell.cell import Cell
from twin.events import EventLog
from twin.kernel.layout import LANES, Slot
from twin.pack.pack import Pack
from twin.pack.solver.fallback_cell import take_over
from twin.pack.solver.records import Signal
from twin.pack.turns import Waiting
from twin.pack.validity import IDLE_SOC, REVERSED_V, STOICHIOMETRY_MARGIN

# A model that ends this near empty or full has ended for that reason, and not by its load.
_NEAR_AN_END = 0.03
_ALIKE = 0.95
# Past this, even the DFN's electrolyte has no meaning.
_NO_ELECTROLYTE = -0.01


class CellDamage:
    def __init__(self, env: simpy.Environment, pack: Pack, cell: Cell, log: EventLog) -> None:
        self._env, self._pack, self._cell, self._log = env, pack, cell, log
        self._nodes = pack.memory.parts.nodes
        self._logged: set[tuple[int, str]] = set()
        pack.rescue = self._rescue
        env.process(self._run())

    def _run(self) -> Waiting:
        watchers = self._pack.watchers
        while True:
            events = [
                watchers.watch(Signal.DAMAGE, high=0.0),
                watchers.watch(Signal.SURFACE_MIN, low=STOICHIOMETRY_MARGIN),
                watchers.watch(Signal.SURFACE_MAX, high=1 - STOICHIOMETRY_MARGIN),
                watchers.watch(Signal.ELECTROLYTE, low=_NO_ELECTROLYTE),
            ]
            yield self._env.any_of(events)
            for event in events:
                watchers.cancel(event)
            self._pack.mark()
            self._hand_over(self._room() <= 0)
            self._note_levels()

    def _room(self) -> np.ndarray:
        """Return how far each node's model is from its nearest end."""
        io = self._pack.memory.lanes.io

        def row(slot: Slot) -> np.ndarray:
            return io[:, slot].ravel()[: len(self._nodes)]

        surfaces = np.minimum(row(Slot.SURFACE_MIN), 1 - row(Slot.SURFACE_MAX)) - STOICHIOMETRY_MARGIN
        return np.asarray(np.minimum(surfaces, row(Slot.ELECTROLYTE) - _NO_ELECTROLYTE))

    def _rescue(self) -> bool:
        """Where there is no solution, put the hardest-driven cells on the fallback model, if it can help."""
        nodes, cells = self._nodes, self._pack.memory.now.cells
        modelled = ~nodes["fallback"]
        if not modelled.any() or self._is_the_circuits_doing():
            return False
        rested_V = np.interp(IDLE_SOC, *self._pack.memory.parts.curve)
        strain_V = np.abs(cells["emf_V"] - cells["ohm"] * cells["current_A"] - rested_V) * modelled
        self._pack.mark()
        self._hand_over(modelled & (strain_V >= _ALIKE * strain_V.max()))
        return True

    def _is_the_circuits_doing(self) -> bool:
        """An inductance or a capacitor can defeat the solver while the cells' model is sound."""
        pack, parts = self._pack, self._pack.memory.parts
        board, load, cells = parts.board[0], parts.load[0], parts.cells[0]
        has_transients = board["pack_H"] or board["short_H"] or load["wiring_H"] or load["capacitance_F"]
        as_rated = (
            cells["rated_low_V"] < pack[Signal.TRUE_MIN_V] and pack[Signal.TRUE_MAX_V] < cells["rated_high_V"]
        )
        return bool(has_transients and (as_rated or self._cell.model == "ECM"))

    def _hand_over(self, ended: np.ndarray) -> None:
        memory, properties = self._pack.memory, self._cell.properties
        idle = self._cell.kernel.lanes(properties.rest.stoichiometry_at(np.array([IDLE_SOC])))
        for k in np.flatnonzero(ended & ~self._nodes["fallback"]).tolist():
            node, cell = self._nodes[k], memory.now.cells[k]
            voltage_V = float(cell["emf_V"] - cell["ohm"] * cell["current_A"])
            take_over(node, cell, memory.parts.curve, voltage_V, properties.resistance_ohm)
            memory.lanes.state[k // LANES, :, k % LANES] = idle.state[0, :, 0]
            node["low_V"] = -math.inf if (int(node["position"]), "reversed") in self._logged else REVERSED_V
            soc = float(cell["soc"])
            cause = (
                "over_discharged"
                if soc < _NEAR_AN_END
                else "overcharged"
                if soc > 1 - _NEAR_AN_END
                else "overloaded"
            )
            self._note(k, cause)

    def _note_levels(self) -> None:
        now = self._pack.memory.now
        for k, node in enumerate(self._nodes):
            if now.cells["soc"][k] < node["low_soc"]:
                node["low_soc"], node["low_V"] = -math.inf, REVERSED_V
                self._note(k, "over_discharged")
            if now.cells["soc"][k] > node["high_soc"]:
                node["high_soc"] = math.inf
                self._note(k, "overcharged")
            if now.groups["voltage_V"][node["position"]] < node["low_V"]:
                node["low_V"] = -math.inf
                self._note(k, "reversed")

    def _note(self, k: int, cause: str) -> None:
        position = int(self._nodes["position"][k])
        if (position, cause) not in self._logged:
            self._logged.add((position, cause))
            voltage_V = float(self._pack.memory.now.groups["voltage_V"][position])
            self._log.add("cell_damaged", cause, position + 1, voltage_V)
