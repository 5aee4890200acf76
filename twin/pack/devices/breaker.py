"""What a fuse and a thermal cut-off share: each opens the pack's lead, if its ratings let it."""

from collections.abc import Iterator

from twin import words
from twin.clock import to_s
from twin.events import Event
from twin.notice import Notice, alert, warning
from twin.pack.devices.device import Device, Site, Stress
from twin.pack.switches import LEAD
from twin.scenario.devices import BreakerSettings


class Breaker(Device):
    def __init__(self, site: Site, settings: BreakerSettings) -> None:
        super().__init__(site, settings)
        self._ratings = {"current": (settings.breaking_A, "A"), "voltage": (settings.rating_V, "V")}
        self._borne = {"current": (0.0, 0.0), "voltage": (site.full_V, 0.0)}  # the most, and when
        self._openings: list[Event] = []
        self._is_open = self._has_failed = False

    def _open(self, value: float, limit: float | None = None) -> None:
        """Open the lead. Past a rating, an arc is taken to go on for good."""
        pack, log = self._pack, self._site.log
        if self.key not in pack.faults.lost:
            for name, borne in zip(self._ratings, pack.turn_offs.interrupted(), strict=True):
                self._borne[name] = max(self._borne[name], (borne, to_s(pack.now_ns)))
                rating, _ = self._ratings[name]
                if rating and borne > rating and not self._has_failed:
                    self._has_failed = True
                    log.add(f"{self.key}_failed", name, None, borne, rating)
        if not self._has_failed:
            self._switch(True, value, limit)

    def _switch(self, is_open: bool, value: float | None = None, limit: float | None = None) -> None:
        self._is_open = is_open
        self._pack.switch(self.key, *[LEAD] * is_open)
        name = self.opens_with if is_open else self.closes_with
        event = self._site.log.add(name or "", self.key, None, value, limit)
        if is_open:
            self._openings.append(event)

    def stresses(self) -> dict[str, Stress]:
        return {
            f"{self.key}_{name}": Stress(self._borne[name][0], rating, unit, self._borne[name][1])
            for name, (rating, unit) in self._ratings.items()
            if rating
        }

    def notices(self) -> Iterator[Notice]:
        name, (rating_V, _) = words.in_sentence(self.key), self._ratings["voltage"]
        if rating_V and rating_V < self._site.full_V and not self._has_failed:
            yield alert(
                "breaker_voltage_too_low",
                f"The {name} is rated for {rating_V:g} V, and the full pack has {self._site.full_V:.3g} V.",
                "It may arc and fail to open. Use one for a higher voltage.",
                subject=self.key,
            )
        current_A, time_s = self._borne["current"]
        keys = [
            key
            for key, (given, _) in zip(("breaking_A", "rating_V"), self._ratings.values(), strict=True)
            if not given
        ]
        if keys and current_A and not self._has_failed:
            yield warning(
                "breaker_ratings_missing",
                f"The {name} was taken to stop {words.quantity(current_A, 'A')} at "
                f"{self._borne['voltage'][0]:.3g} V.",
                f"A real one may arc and go on conducting. Give {words.listing(keys)} in [{self.key}] to "
                "check it.",
                subject=self.key,
                time_s=time_s,
            )
