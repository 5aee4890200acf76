"""A protection's delay timer, and its memory of how near it came to running out."""

import heapq
from typing import NamedTuple

_KEPT = 40


class Excursion(NamedTuple):
    """A time for which a trip condition held."""

    duration_ns: int
    start_ns: int
    cell: int  # 0 for none


class Timer:
    def __init__(self, delay_ns: int, period_ns: int = 0) -> None:
        self.delay_ns = delay_ns
        self.period_ns = period_ns
        self.since_ns: int | None = None
        self.cell = 0
        self.first_trip: Excursion | None = None
        self._longest: list[Excursion] = []

    def reset(self, now_ns: int) -> None:
        """The condition ended before the delay did."""
        excursion = self._excursion(now_ns - 1 if self.period_ns else now_ns)
        if excursion is not None:
            (heapq.heappush if len(self._longest) < _KEPT else heapq.heappushpop)(self._longest, excursion)
        self.since_ns = None

    def run_out(self) -> None:
        if self.first_trip is None and self.since_ns is not None:
            self.first_trip = Excursion(self.delay_ns, self.since_ns, self.cell)
        self.since_ns = None

    def misses(self, end_ns: int) -> list[Excursion]:
        """The longest excursions that did not trip, longest first. One that is still going counts."""
        found = [excursion for excursion in (*self._longest, self._excursion(end_ns)) if excursion]
        return sorted(found, key=lambda excursion: (-excursion.duration_ns, excursion.start_ns))

    def _excursion(self, until_ns: int) -> Excursion | None:
        if self.since_ns is None:
            return None
        if self.period_ns:
            until_ns -= until_ns % self.period_ns  # the last reading that agreed
        duration_ns = min(until_ns - self.since_ns, self.delay_ns)
        return Excursion(duration_ns, self.since_ns, self.cell) if duration_ns > 0 else None
