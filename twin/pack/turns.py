"""Who acts when, among those who act at one instant."""

from collections.abc import Callable, Generator
from enum import IntEnum
from typing import Any

import simpy
from simpy.core import SimTime
from simpy.events import NORMAL, EventPriority

from twin.kernel.versions import require

require("simpy", simpy.Environment(), "_now", "_queue")
require("simpy", simpy.Environment().timeout(0), "_ok", "_value")

# A SimPy process, or a part of one.
Waiting = Generator[simpy.Event, Any, None]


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
    """For the twin's own processes. Its clock counts whole nanoseconds, and keeps time with the user's."""

    def __init__(self, user: "UserEnvironment") -> None:
        super().__init__()
        self._user, self._alone = user, False
        user.twin = self

    def peek(self) -> SimTime:
        return super().peek() if self._alone else min(super().peek(), simpy.Environment.peek(self._user))

    def run_to(self, time_ns: int, done: Callable[[], bool]) -> None:
        """Run alone up to that instant's ordinary events, unless it is `done` before."""
        pause = Turn(self, Order.PAUSE, time_ns - int(self.now))
        self._alone = True
        while pause.callbacks is not None and not done():
            self.step()
        self._alone = False


class UserEnvironment(simpy.Environment):
    """For the user's processes. Stepping it steps the twin's too, which go first at any instant.

    They are kept apart so that the twin can be built again on another model while the user's processes wait.
    """

    twin: Environment
    between_events: Callable[[], None]

    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: SimTime = 0) -> None:
        if not isinstance(delay, int):
            raise TypeError(f"This clock counts whole nanoseconds, not {delay!r}. Use sim.wait(seconds).")
        super().schedule(event, priority, delay)

    def peek(self) -> SimTime:
        return self.twin.peek()

    def set_back(self, time_ns: SimTime) -> None:
        """Set the clock back, to where a run that was played again has ended sooner."""
        self._now = time_ns

    def step(self) -> None:
        own, twins = self._queue, self.twin._queue
        # A process that the user starts is urgent to SimPy, but must not overtake the twin's ordinary events.
        if twins and (not own or twins[0][:2] <= (own[0][0], max(own[0][1], NORMAL))):
            self._now = twins[0][0]
            self.twin.step()
            self.between_events()
        else:
            self.twin._now = own[0][0] if own else self._now
            super().step()
