"""One closed-loop run. Read this page first.

SimPy owns time and every discrete decision. Four processes share it:

- `Steps` plugs in loads and chargers.
- `Faults` breaks things.
- `ProtectionIC` watches its pins, runs its timers and sets the gates.
- `Pack` integrates cells, circuit and heat until the next of their events, or until a pin or another
  watched signal crosses a level. So nothing polls, and 250 µs and 90 days are both exact in one run.
"""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import simpy

from twin.clock import to_s
from twin.errors import blame
from twin.events import EventLog
from twin.pack.assembly import assemble
from twin.pack.faults import Faults
from twin.pack.pack import Pack
from twin.pack.thermal import ThermalNetwork
from twin.pack.trace import Trace
from twin.preparation import set_up
from twin.profile.plan import Plan
from twin.profile.process import Steps
from twin.protection.ic import ProtectionIC
from twin.result.result import Result
from twin.result.summary import RunRecord, summarise
from twin.result.tables import events_frame
from twin.scenario.scenario import Scenario

# Takes the steps done, the steps in all, and the simulated time in seconds.
Progress = Callable[[int, int, float], None]


def run(scenario: Scenario | str | Path, changes: Mapping[str, Any] | None = None) -> Result:
    """Run a scenario, a scenario file or a shipped example, with `changes` as for `Scenario.changed`.

    Bad input raises InputError. A model limit does not: the summary's status is then "stopped".
    """
    if isinstance(scenario, Scenario):
        return simulate(scenario.changed(changes or {}))  # which also checks what was assigned in Python
    return simulate(Scenario.load(scenario, changes))


def simulate(scenario: Scenario, *, trace: bool = True, progress: Progress | None = None) -> Result:
    """Without `trace`, the result's trace is empty and all else is the same."""
    setup = set_up(scenario)
    scenario, cell, board = setup.scenario, setup.cell, setup.board
    plans = setup.plans * scenario.cycles
    steps: Steps | None = None

    def report() -> None:
        if progress and steps:
            progress(len(steps.played) - 1, len(plans), to_s(int(pack.memory.clock[0]["now_ns"])))

    def log_step(plan: Plan) -> None:
        log.add("step", plan.action, None, plan.number)
        report()

    with blame(scenario.file or "scenario"):
        rows = Trace(scenario.pack.series, scenario.output.interval_s, setup.least_ns, trace)
        network = ThermalNetwork(scenario.thermal, scenario.pack, cell.properties)
        self_discharge = setup.definition.settings.self_discharge_per_month
        memory = assemble(scenario, setup.nodes, cell, self_discharge, board, network, rows.rows)

        env = simpy.Environment()
        pack = Pack(env, memory, cell, board, rows, report)
        log = EventLog(pack)
        ic = ProtectionIC(env, board, pack, log, rested=True)
        Faults(env, pack, list(setup.nodes), scenario.fault, log)
        steps = Steps(env, pack, ic, plans, log_step)

        started_s = time.perf_counter()
        env.run(until=steps.process | pack.stopped)
        pack.finish()
        steps.close()
        solve_s = time.perf_counter() - started_s

    table = rows.frame(memory.clock[0])
    outcome = RunRecord(setup, pack, ic, log.events, network, steps.played, to_s(rows.interval_ns), solve_s)
    if outcome.stop:
        log.add("limit", outcome.stop.cause, outcome.stop.cell)
    return Result(events_frame(log.events), table, summarise(outcome))
