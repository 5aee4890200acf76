"""A fuse in the positive lead. The solver follows its heat (`solver.heat.melt`), and it opens at 1."""

from collections.abc import Mapping
from typing import Any

from twin.clock import to_s
from twin.events import Event
from twin.pack.devices.device import Approach, Device, Site, Wording
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.pack.turns import Waiting
from twin.scenario.protection import FuseSettings
from twin.words import delay_share, moment, quantity


class Fuse(Device):
    key, opens_with, wording = "fuse", "fuse_blown", Wording("the ", "blows", "melting heat")

    def __init__(self, site: Site, settings: FuseSettings) -> None:
        super().__init__(site, settings)
        board = site.pack.memory.parts.board
        board["fuse_rating_A"], board["fuse_melting_A2s"] = settings.rating_A, settings.melting_A2s
        self._blown: Event | None = None

    def run(self) -> Waiting:
        yield self._pack.watchers.watch(Signal.FUSE, high=1.0)
        current_A = self._pack[Signal.CURRENT_A]
        self._pack.open_lead(self.key)
        self._blown = self._site.log.add("fuse_blown", self.key, None, current_A)

    def summary(self, first_cut: Event | None) -> dict[str, Any]:
        entry = {
            "melted": min(Peaks(self._pack.memory).highest(Signal.FUSE).value, 1.0),
            "blown_s": to_s(self._blown.time_ns) if self._blown else None,
            "current_A": self._blown.value if self._blown else None,
            "first_to_act": first_cut.source if first_cut else None,
        }
        return {"fuse": entry}

    @staticmethod
    def approach(summary: Mapping[str, Any]) -> Approach:
        fuse = summary["fuse"]
        return Approach(summary["scenario"]["fuse"]["rating_A"], "A", fuse["melted"], fuse["blown_s"])

    @staticmethod
    def headline(summary: Mapping[str, Any]) -> str:
        if (blown_s := summary["fuse"]["blown_s"]) is None:
            return ""
        tripped = any(trip["time_s"] <= blown_s for trip in summary["trips"])
        return f"The fuse blew at {moment(blown_s)}{'' if tripped else ', before the IC acted'}."

    @staticmethod
    def findings(summary: Mapping[str, Any]) -> list[str]:
        fuse = summary["fuse"]
        if fuse["blown_s"] is not None:
            return [f"It blew at {moment(fuse['blown_s'])}, at {quantity(fuse['current_A'], 'A')}."]
        first = " The IC acted first." if fuse["first_to_act"] == "ic" else ""
        return [
            f"It did not blow, and reached {delay_share(fuse['melted'])} of the heat that melts it.{first}"
        ]
