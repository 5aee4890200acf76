"""The user's holds on the FETs, which are independent of the IC's and of each other."""

from typing import NamedTuple

import simpy

from twin.errors import InputError, suggest
from twin.events import EventLog
from twin.pack.pack import Pack
from twin.pack.switches import FET_NAMES


class _Hold(NamedTuple):
    fet: str
    label: str
    process: simpy.Process | None


class Holds:
    def __init__(self, pack: Pack, log: EventLog) -> None:
        self._pack, self._log = pack, log
        self._holds: list[_Hold] = []

    def hold_off(self, fet: str, label: str, process: simpy.Process | None) -> None:
        _check(fet)
        if not isinstance(label, str) or not label.strip():
            raise InputError(f"{label!r} cannot be used. Give the reason as text.", key="label")
        hold = _Hold(fet, label, process)
        if hold not in self._holds:
            self._holds.append(hold)
            self._announce("hold_off", hold)

    def allow(self, fet: str, label: str | None, process: simpy.Process | None) -> None:
        _check(fet)
        named = [hold for hold in self._holds if hold.fet == fet and label in (None, hold.label)]
        own = [hold for hold in named if process and hold.process is process]
        for hold in own or named:
            self._holds.remove(hold)
            self._announce("allow", hold)

    def _announce(self, event: str, hold: _Hold) -> None:
        self._pack.hold_off(frozenset(other.fet for other in self._holds))
        self._log.add(event, hold.label)


def _check(fet: str) -> None:
    if fet not in FET_NAMES:
        raise InputError(f"there is no FET {fet!r}. {suggest(str(fet), FET_NAMES)}", key="fet")
