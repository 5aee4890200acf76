"""Who acts when, among those who act at one instant."""

from enum import IntEnum

import simpy
from simpy.core import SimTime
from simpy.events import NORMAL, EventPriority


class Order(IntEnum):
    """All come after SimPy's ordinary events."""

    PAUSE = NORMAL + 1  # control goes back to the caller
    UNPLUG = NORMAL + 2  # what the last step left connected goes, if the run goes on
    PACK = NORMAL + 3  # the pack moves on, with all that the others have changed


class Turn(simpy.Event):
    """A timeout with a place in that order."""

    def __init__(self, env: simpy.Environment, order: Order, delay_ns: int = 0) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(order), delay_ns)


class Environment(simpy.Environment):
    """Its clock counts whole nanoseconds."""

    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: SimTime = 0) -> None:
        if not isinstance(delay, int):
            raise TypeError(f"This clock counts whole nanoseconds, not {delay!r}. Use sim.wait(seconds).")
        super().schedule(event, priority, delay)
