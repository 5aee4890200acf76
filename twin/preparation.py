"""A scenario made ready to run: its files read, its defaults filled in, and all bad input refused."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from twin.cell.cell import Cell, prepare_cell
from twin.cell.definition import CellDefinition, load_cell
from twin.clock import NS_PER_S
from twin.errors import InputError, blame
from twin.pack import thermal
from twin.pack.assembly import Node, count_nodes
from twin.profile.plan import Plan, Rating, plan_step
from twin.protection.board import Board, build_board
from twin.scenario.limits import LONGEST_RUN_S
from twin.scenario.pack import ThermalSettings
from twin.scenario.scenario import Scenario


@dataclass(frozen=True)
class Setup:
    scenario: Scenario  # with every default filled in
    definition: CellDefinition
    cell: Cell
    nodes: Counter[Node]
    board: Board
    plans: list[Plan]  # of one cycle

    @property
    def least_ns(self) -> int:
        """How long the run lasts at the least."""
        return self.scenario.cycles * sum(plan.least_ns for plan in self.plans)


def set_up(scenario: Scenario) -> Setup:
    pack, folder, file = scenario.pack, scenario.folder, scenario.file or "scenario"
    with blame(file):
        board = build_board(scenario.protection, pack.series, folder)
        _check_the_part_fits(scenario, board)
    with blame(file, "pack.cell"):
        definition = load_cell(pack.cell, folder)
        cell = prepare_cell(definition, pack.model or definition.settings.model, pack.backend)

    properties = cell.properties
    window_V = (pack.series * properties.rest.voltage_at(soc) for soc in (0, 1))
    rating = Rating(pack.series, properties.nominal_Ah * pack.parallel, *window_V)
    plans = []
    for number, step in enumerate(scenario.step, start=1):
        with blame(file, f"step.{number}"):
            plans.append(plan_step(number, step, rating, folder))

    pack_defaults: dict[str, Any] = {"model": cell.model}
    if pack.soc is None and pack.cell_voltage_V is None:
        pack_defaults["soc"] = 1.0
    filled = {
        "pack": pack.model_copy(update=pack_defaults),
        "thermal": thermal.filled(_starting_ambient(scenario.thermal, plans), pack, properties),
        "protection": board.settings,
        "step": [plan.step for plan in plans],
    }
    with blame(file):
        setup = Setup(
            scenario.model_copy(update=filled),
            definition,
            cell,
            count_nodes(scenario, properties),
            board,
            plans,
        )
        if scenario.cycles * sum(plan.length_ns or 0 for plan in plans) > LONGEST_RUN_S * NS_PER_S:
            raise InputError(
                f"together they last over the limit of {LONGEST_RUN_S:.3g} s. Shorten them.", key="step"
            )
    return setup


def _starting_ambient(given: ThermalSettings, plans: list[Plan]) -> ThermalSettings:
    """Unless [thermal] says where the pack has been, it starts in the air of its first step."""
    if not plans or "ambient_degC" in given.model_fields_set:
        return given
    profile, ambient_degC = plans[0].profile, plans[0].step.ambient_degC
    if profile and profile.ambient_degC is not None:
        ambient_degC = float(profile.ambient_degC[0])
    return given if ambient_degC is None else given.model_copy(update={"ambient_degC": ambient_degC})


def _check_the_part_fits(scenario: Scenario, board: Board) -> None:
    for number, fault in enumerate(scenario.fault, start=1):
        key = f"fault.{number}.kind"
        if fault.kind.startswith("thermistor") and (board.thermistor_fixed or not board.has_thermistor):
            raise InputError(
                f"this {board.name} board has no thermistor to break. Remove this fault.", key=key
            )
        if fault.kind == "open_wire" and "open_wire" not in board.thresholds:
            raise InputError(f"{board.name} has no cell taps to break. Remove this fault.", key=key)
