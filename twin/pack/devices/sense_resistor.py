"""The sense resistor's power, against its rating."""

from collections.abc import Iterator
from typing import Any

from twin.events import Event
from twin.notice import Notice, alert
from twin.pack.devices.device import Device, Site, Stress
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.scenario.scenario import Scenario
from twin.words import moment, quantity

# Assumed. A pulse may then have the energy of one second at the rating. Makers allow more for seconds.
_LAG_S = 1.0


class SenseResistor(Device):
    key = "sense_resistor"

    def __init__(self, site: Site, rating_W: float) -> None:
        super().__init__(site, rating_W)
        self._rating_W = rating_W
        site.pack.memory.parts.board["sense_lag_s"] = _LAG_S

    @classmethod
    def settings_in(cls, scenario: Scenario) -> float | None:
        return scenario.protection.sense_rating_W

    def summary(self, first_cut: Event | None) -> dict[str, Any]:
        return {self.key: {"peak_W": self.stresses()["sense_power"].peak}}

    def stresses(self) -> dict[str, Stress]:
        peak = Peaks(self._pack.memory).highest(Signal.SENSE_W)
        return {"sense_power": Stress(peak.value, self._rating_W, "W", peak.time_s)}

    def notices(self) -> Iterator[Notice]:
        if (power := self.stresses()["sense_power"]).peak > power.rating:
            yield alert(
                "sense_resistor_overloaded",
                f"The sense resistor took {quantity(power.peak, 'W')} at {moment(power.time_s)}, over its "
                f"rated {quantity(power.rating, 'W')}.",
                "That is its mean over about a second. It may drift or open, and the run went on as if it "
                "did not.",
                time_s=power.time_s,
                power_W=power.peak,
            )
