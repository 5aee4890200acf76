"""The log of all that happens in a run: the rows of events.csv."""

from typing import NamedTuple, Protocol


class Event(NamedTuple):
    """`value` and `limit` are in the pin's own unit, V or °C. The FETs are as the event left them."""

    time_ns: int
    event: str
    cause: str
    cell: int | None
    value: float | None
    limit: float | None
    charge_fet: bool
    discharge_fet: bool
    source: str = "scenario"  # or "ic", "user", or the key of a device
    # These two are not stored.
    lead_open: bool = False
    fall_ns: int = 0  # until the current has stopped, in a FET that is turning off


class Switches(Protocol):
    """What the log notes beside each event."""

    @property
    def now_ns(self) -> int: ...

    @property
    def fets(self) -> tuple[bool, bool]:
        """Tell whether the CFET and the DFET conduct."""

    @property
    def lead_opened_by(self) -> str | None: ...

    @property
    def fall_ns(self) -> int: ...


class EventLog:
    """All processes write into one log, which keeps the order within an instant."""

    def __init__(self, switches: Switches, source: str = "scenario") -> None:
        self.events: list[Event] = []
        self._switches, self._source = switches, source

    def of(self, source: str) -> "EventLog":
        """Return the same log, for this source to write into."""
        log = EventLog(self._switches, source)
        log.events = self.events
        return log

    def add(
        self,
        event: str,
        cause: str,
        cell: int | None = None,
        value: float | None = None,
        limit: float | None = None,
    ) -> Event:
        now = self._switches
        unstored = bool(now.lead_opened_by), now.fall_ns
        self.events.append(
            Event(now.now_ns, event, cause, cell, value, limit, *now.fets, self._source, *unstored)
        )
        return self.events[-1]
