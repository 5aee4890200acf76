"""A row of events.csv."""

from typing import NamedTuple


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
