"""A thermal cut-off in the positive lead, beside the thermistor's cell. Its own current does not warm it."""

from collections.abc import Mapping
from typing import Any

from twin.clock import to_s
from twin.events import Event
from twin.pack.devices.breaker import Breaker
from twin.pack.devices.device import Approach, Site
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.pack.switches import LEAD
from twin.pack.turns import Waiting
from twin.scenario.devices import ThermalCutoffSettings
from twin.words import count, moment, quantity


class ThermalCutoff(Breaker):
    key, opens_with, closes_with = "thermal_cutoff", "thermal_cutoff_open", "thermal_cutoff_closed"

    def __init__(self, site: Site, settings: ThermalCutoffSettings) -> None:
        super().__init__(site, settings)
        values = settings.at(site.board.settings.corner)
        self._opens_degC, self._closes_degC = values["opens_degC"], values.get("closes_degC")

    def run(self) -> Waiting:
        watch = self._pack.watchers.watch
        if self.key in self._site.start.opened:
            self._is_open = True
            self._pack.switch(self.key, LEAD)
            self._site.log.add("start_open", self.key)
        while True:
            if not self._is_open:
                reached_degC = yield watch(Signal.SECOND_DEGC, high=self._opens_degC)
                self._open(reached_degC, self._opens_degC)
            if self._has_failed or self._closes_degC is None:
                return
            reached_degC = yield watch(Signal.SECOND_DEGC, low=self._closes_degC)
            self._switch(False, reached_degC, self._closes_degC)

    def summary(self, first_cut: Event | None) -> dict[str, Any]:
        entry = {
            "opens_degC": self._opens_degC,
            "peak_degC": Peaks(self._pack.memory).highest(Signal.SECOND_DEGC).value,
            "opened_s": [to_s(event.time_ns) for event in self._openings],
            "open": self._is_open,
        }
        return {self.key: entry}

    @staticmethod
    def approach(summary: Mapping[str, Any]) -> Approach:
        own = summary["thermal_cutoff"]
        level, closest, first_s = own["opens_degC"], own["peak_degC"], next(iter(own["opened_s"]), None)
        return Approach(level, "°C", float(first_s is not None), first_s, closest, level - closest)

    @staticmethod
    def headline(summary: Mapping[str, Any]) -> str:
        opened_s = summary["thermal_cutoff"]["opened_s"]
        return f"The thermal cut-off opened at {moment(opened_s[0])}." if opened_s else ""

    @staticmethod
    def findings(summary: Mapping[str, Any]) -> list[str]:
        own = summary["thermal_cutoff"]
        text = (
            f"It reached {quantity(own['peak_degC'], '°C')}, against its {quantity(own['opens_degC'], '°C')}."
        )
        if own["opened_s"]:
            end = "open" if own["open"] else "closed"
            text += f" It opened {count(len(own['opened_s']), 'time')}, and was {end} at the end."
        return [text]
