"""Let a SimPy timeout be cancelled. One that is left to ring would stop the pack for nothing."""

import heapq
from collections.abc import Callable

import simpy

from twin.kernel.versions import require

require("simpy", simpy.Environment(), "_queue")


class Alarm(simpy.Timeout):
    def __init__(self, env: simpy.Environment, due_ns: int, ring: Callable[[], None]) -> None:
        super().__init__(env, due_ns - int(env.now))
        self.due_ns = due_ns
        self.callbacks.append(lambda _: ring())

    def cancel(self) -> None:
        queue = self.env._queue
        queue[:] = [entry for entry in queue if entry[-1] is not self]
        heapq.heapify(queue)
