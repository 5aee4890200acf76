"""The parts that sizing may choose from."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from twin.errors import InputError, suggest
from twin.library import shipped
from twin.protection.board import Board
from twin.protection.part import Part, part_path, shipped_parts
from twin.protection.special_order import factory_options
from twin.protection.tolerances import RVTH, SENSE, capacitor_key
from twin.study.cases import Case
from twin.study.runner import Runner

PART = "protection.part"
# A part suits a cell if its over-voltage level lies this far above the cell's full voltage.
_HEADROOM_V = (-0.01, 0.16)


def kept_keys(keep: Collection[str], board: Board) -> set[str]:
    """Return the scenario keys for names such as "part", "sense_ohm" and "DOCT1"."""
    pins = {pin: [capacitor_key(pin)] for pin in board.part.capacitor_pins}
    known = {"part": [PART], "sense_ohm": [SENSE], "rvth_ohm": [RVTH], **pins}
    known["capacitors_uF"] = [capacitor_key(pin) for pin in pins]
    by_lower = {name.lower(): keys for name, keys in known.items()}
    kept = set()
    for name in (name.strip() for names in keep for name in names.split(",")):
        if (short := name.rpartition(".")[2].lower()) not in by_lower:
            raise InputError(f"sizing does not choose '{name}'. {suggest(name, known)}", key="keep")
        kept.update(by_lower[short])
    return kept


def suits(part: Part, cases: Sequence[Case]) -> bool:
    level = part.limits.get("overvoltage_V")
    return level is None or _suits(level.typ, cases)


def _suits(overvoltage_V: float, cases: Sequence[Case]) -> bool:
    low_V, high_V = _HEADROOM_V
    return all(low_V <= overvoltage_V - full_V(case) <= high_V for case in cases)


def orderable(cases: Sequence[Case], causes: Collection[str]) -> dict[str, list[float]]:
    """Return the factory options that move these causes, or that make the part suit the cell."""
    board = cases[0].setup.board
    wanted = {f"{cause}_V" for cause in causes} | (set() if suits(board.part, cases) else {"overvoltage_V"})
    # One part must serve all scenarios, and what one of them fixes cannot be chosen.
    wanted -= {name for case in cases for name in case.setup.board.settings.values}
    empty_V = max(case.setup.cell.properties.rest.voltage_at(0) for case in cases)

    def is_safe(name: str, value: float) -> bool:
        if name == "overvoltage_V":
            return _suits(value, cases)
        return name != "undervoltage_V" or value >= min(empty_V + _HEADROOM_V[0], board.part.limits[name].typ)

    options = {
        name: [value for value in values if is_safe(name, value)]
        for name, values in factory_options(board.part).items()
        if name in wanted
    }
    return {name: values for name, values in options.items() if values}


def full_V(case: Case) -> float:
    return case.setup.cell.properties.rest.voltage_at(1)


def fitted(cases: Sequence[Case], runner: Runner, keep_part: bool) -> list[list[Case]]:
    """Return the cases with each part that fits, their own first, and with the first one's components."""
    first, series = cases[0], cases[0].scenario.pack.series
    for case in cases:
        if case.scenario.pack.series != series:
            problem = f"all scenarios must use the same board. Give {series}, as in the first."
            raise InputError(problem, file=case.scenario.file or case.label, key="pack.series")
    own, folder = first.setup.board, first.scenario.folder
    name, path = own.settings.part, part_path(own.settings.part, folder)
    if path not in shipped("parts").values() and any(case.scenario.folder != folder for case in cases):
        name = str(path)
    options = [_with_part(cases, name, own.part, runner)]
    others = [p for p in shipped_parts().values() if p.series == own.part.series and p is not own.part]
    for part in [] if keep_part else sorted(others, key=lambda part: _difference_V(part, own.part)):
        # It may lack a port, a thermistor or a value that a scenario uses.
        with suppress(InputError):
            options.append(_with_part(cases, part.name, part, runner))
    return options


def _with_part(cases: Sequence[Case], name: str, part: Part, runner: Runner) -> list[Case]:
    own = cases[0].setup.board.settings
    capacitors = {pin: uF for pin, uF in (own.capacitors_uF or {}).items() if pin in part.capacitor_pins}
    same_network = part.file.thermistor == cases[0].setup.board.part.file.thermistor
    changes: dict[str, Any] = {
        PART: name,
        "protection.special_order": own.special_order if part is cases[0].setup.board.part else None,
        SENSE: own.sense_ohm,
        RVTH: own.rvth_ohm if same_network else None,
        "protection.capacitors_uF": capacitors or None,
    }
    return runner.prepare([case.scenario.changed(changes) for case in cases])


def _difference_V(part: Part, own: Part) -> float:
    names = own.limits.keys() & {"overvoltage_V", "undervoltage_V"}
    return sum(abs(part.limits[name].typ - own.limits[name].typ) for name in names)
