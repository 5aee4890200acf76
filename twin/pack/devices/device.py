"""What a device on the board gives to a run. Each device is one file, and one entry of `kinds.DEVICES`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

import pandas as pd
import simpy
from numpy.typing import ArrayLike

from twin.events import Event, EventLog
from twin.notice import Notice
from twin.pack.assembly import Start
from twin.pack.pack import Pack
from twin.pack.turns import Waiting
from twin.protection.board import Board
from twin.scenario.scenario import Scenario


class Site(NamedTuple):
    """Where a device is fitted."""

    env: simpy.Environment
    pack: Pack
    log: EventLog  # whose source is the device
    start: Start
    scenario: Scenario
    board: Board
    full_V: float  # of the pack


class Stress(NamedTuple):
    """This is the most that a part had to bear, against its rating."""

    peak: float
    rating: float
    unit: str
    time_s: float


class Wording(NamedTuple):
    """These are the words in which a study tells of a cause."""

    article: str = ""
    verb: str = "trips"
    delay: str = "delay"  # what `delay_used` is a share of


class Approach(NamedTuple):
    """This tells a study how near a device came to cutting the pack off."""

    level: float | None
    unit: str
    delay_used: float
    first_s: float | None  # when it first did
    closest: float | None = None
    margin: float | None = None
    delay_s: float = 0.0


class Device(ABC):
    """A part beside the IC. The fast paths stay off on its board until `fast.support` lists it."""

    key: ClassVar[str]  # names its table in a scenario, its entry in the summary, and its events' source
    opens_with: ClassVar[str | None] = None  # the event that it logs when it cuts the pack off
    closes_with: ClassVar[str | None] = None
    wording: ClassVar[Wording] = Wording("the ", "opens")
    also_when_absent: ClassVar[Mapping[str, Any]] = {}  # its other keys of the summary, on a board without it

    def __init__(self, site: Site, settings: Any) -> None:
        self._site, self._pack = site, site.pack

    @classmethod
    def settings_in(cls, scenario: Scenario) -> Any:
        """Return its table, or None if the board has no such device."""
        return getattr(scenario, cls.key)

    def run(self) -> Waiting:
        """Play the device, as a SimPy process."""
        yield from ()

    @abstractmethod
    def summary(self, first_cut: Event | None) -> dict[str, Any]:
        """Return its keys of the summary. `first_cut` is the first protection that stopped a discharge."""

    def in_force(self) -> set[str]:
        """Return the names that a fast path must support, to run beside it."""
        return {self.key}

    def stresses(self) -> dict[str, Stress]:
        """Return what it had to bear, by a name that studies show."""
        return {}

    def columns(self, trace: pd.DataFrame) -> dict[str, ArrayLike]:
        """Return the columns that it adds to this trace."""
        return {}

    def notices(self) -> Iterable[Notice]:
        """Tell what a user should know of it. A hazard comes with an event whose name ends in "_failed"."""
        return ()

    @staticmethod
    def approach(summary: Mapping[str, Any]) -> Approach | None:
        """Give studies its margin and its trip, if it can cut the pack off."""
        return None

    @staticmethod
    def headline(summary: Mapping[str, Any]) -> str:
        """Say what a run's verdict must tell of it, if anything."""
        return ""

    @staticmethod
    def findings(summary: Mapping[str, Any]) -> list[str]:
        """Say in a sentence or two what it did in this run."""
        return []
