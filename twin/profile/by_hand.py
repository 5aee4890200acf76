"""The plans of `Simulation.connect`."""

from pathlib import Path
from typing import Any

from twin.pack.connection import Connection, constant
from twin.profile.plan import Plan, plan_step
from twin.profile.plugs import Rating
from twin.scenario.step import connection_step

# A larger current takes the long way, where it is checked.
_USUAL_A = 1e4


class Planner:
    """A controller sets a new current at each tick. Planning it afresh would cost as much as the step."""

    def __init__(self, rating: Rating, folder: Path) -> None:
        self._rating, self._folder = rating, folder
        self._bare: Plan | None = None  # of a current with no other key

    def plan(self, number: int, keys: dict[str, Any]) -> Plan:
        current_A = keys.get("current_A") if len(keys) == 1 else None
        if self._bare and isinstance(current_A, float) and abs(current_A) <= _USUAL_A:
            return _at_current(self._bare, number, float(current_A))
        plan = plan_step(number, connection_step(keys), self._rating, self._folder, endless=True)
        if current_A is not None:
            self._bare = plan
        return plan


def _at_current(plan: Plan, number: int, current_A: float) -> Plan:
    return plan._replace(
        number=number,
        step=plan.step.model_copy(update={"current_A": current_A}),
        label=f"{current_A:g} A",
        connection=Connection(plan.connection.load._replace(samples=constant(current_A))),
        direction=(current_A > 0) - (current_A < 0),
    )
