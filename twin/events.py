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


class Switches(Protocol):
    """What the log notes beside each event."""

    @property
    def now_ns(self) -> int: ...

    @property
    def fets(self) -> tuple[bool, bool]:
        """Whether the CFET and the DFET conduct."""


class EventLog:
    """All processes write into one log, which keeps the order within an instant."""

    def __init__(self, switches: Switches) -> None:
        self.events: list[Event] = []
        self._switches = switches

    def add(
        self,
        event: str,
        cause: str,
        cell: int | None = None,
        value: float | None = None,
        limit: float | None = None,
    ) -> None:
        self.events.append(
            Event(self._switches.now_ns, event, cause, cell, value, limit, *self._switches.fets)
        )
