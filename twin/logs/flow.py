"""Find the current or power: in one column, in one for each direction, or as a probe's volts."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.errors import InputError
from twin.logs.columns import ChosenColumn, candidates, choose, named_column, unit_of
from twin.logs.evidence import NO_READING
from twin.logs.names import direction_of
from twin.logs.numbers import is_value
from twin.logs.table import Raw, Table
from twin.logs.units import UNITS, Unit, find_unit
from twin.logs.values import to_floats
from twin.scenario.reader import ReaderSettings

_VOLT = UNITS["voltage"]["v"]
_FACTORS = (
    "For the voltage across a shunt, give its resistance, as in shunt_ohm = 0.01; for a current probe, "
    "its factor, as in probe_V_per_A = 0.1"
)


@dataclass(frozen=True)
class Flow:
    quantity: str  # "current" or "power"
    choices: tuple[ChosenColumn, ...]  # one; or that of discharge and that of charge
    volts_per_A: float | None = None

    @property
    def column(self) -> int:
        return self.choices[0].column

    @property
    def merged(self) -> bool:
        return len(self.choices) > 1

    def label(self, table: Table) -> str:
        return " less ".join(table.label(choice.column) for choice in self.choices)

    def numbers(self, table: Table, raw: Raw) -> tuple[Floats, Unit | None]:
        """Return the numbers as written, and their unit if the log has one. Reject a row without a number."""
        numbers, unit = to_floats(table, self.choices[0], raw[self.column])
        if self.volts_per_A:
            name = f"{unit.name if unit else 'V assumed'}, at {self.volts_per_A:g} V per A"
            unit = Unit(name, (unit or _VOLT).factor / self.volts_per_A)
        if self.merged:
            inward, own = to_floats(table, self.choices[1], raw[self.choices[1].column])
            if own and unit:
                inward = inward * (own.factor / unit.factor)
            # The direction that is idle may be left empty.
            empty = [raw[choice.column].isna().to_numpy() for choice in self.choices]
            numbers, inward = np.where(empty[0] & ~empty[1], 0, numbers), np.where(empty[1], 0, inward)
            table.reject(np.isnan(inward), self.choices[1].column, "is not a number")
            numbers, unit = _outward(numbers) - _outward(inward), unit or own
        table.reject(np.isnan(numbers), self.column, "is not a number")
        return numbers, unit


def find_flow(table: Table, quantity: str, settings: ReaderSettings) -> Flow | None:
    given = getattr(settings.columns, quantity, None)
    if quantity == "current" and settings.volts_per_A:
        return _from_channel(table, settings)
    if given is None and (pair := _pair(table, quantity, settings)):
        return pair
    if quantity == "current" and given is not None:
        _refuse_volts(table, named_column(table, quantity, given), settings)
    choices = choose(table, quantity, settings, needed=True)
    return Flow(quantity, tuple(choices)) if choices else None


def ask_for_factor(table: Table) -> InputError | None:
    """Return the refusal of a log without a current, if it looks like an oscilloscope's."""
    channels = _channels(table)
    with_values = sum(any(map(is_value, table.sample(n)[:3])) for n in range(len(table.headings)))
    if not channels or (len(channels) + 1 < with_values and not candidates(table, "channel")):
        return None
    names = " and ".join(map(table.label, channels[:8]))
    which = f" Choose the channel, as in columns = {{ current = {channels[0] + 1} }}." * (len(channels) > 1)
    if all(_in_volts(table, column) for column in channels):
        return InputError(f"has no column of current, only volts in {names}. {_FACTORS}.{which}")
    return InputError(
        f"has no column of current, and does not give the unit of {names}. An oscilloscope channel is "
        f"usually in volts. {_FACTORS}.{which} If it is in amperes already, name it in columns.current and "
        "set units.current."
    )


def _outward(numbers: Floats) -> Floats:
    """Make a column for one direction positive. It may have either sign, and noise of the other."""
    return -numbers if np.nansum(np.clip(numbers, -NO_READING, NO_READING)) < 0 else numbers


def _pair(table: Table, quantity: str, settings: ReaderSettings) -> Flow | None:
    found = candidates(table, quantity)
    best = [column for column, match in found if match.rank == found[0][1].rank]
    ways = {direction_of(table.headings[column].stem(quantity)): column for column in best}
    if len(best) != 2 or set(ways) != {1, -1}:
        return None
    columns = (ways[1], ways[-1])
    return Flow(
        quantity, tuple(ChosenColumn(quantity, n, unit_of(table, n, quantity, settings)) for n in columns)
    )


def _channels(table: Table) -> list[int]:
    found = [column for column, _ in candidates(table, "channel") or candidates(table, "voltage")]
    found = found or [column for column in range(len(table.headings)) if _in_volts(table, column)]
    return sorted(column for column in found if not table.headings[column].match("time"))


def _in_volts(table: Table, column: int) -> bool:
    heading = table.headings[column]
    named = heading.unit("channel") or heading.match("voltage")
    return bool(named) and heading.unit("current") is None


def _refuse_volts(table: Table, column: int, settings: ReaderSettings) -> None:
    unit = settings.units.current if settings.units else None
    # A unit with a multiplier, such as "100 A", is a probe's factor too.
    if _in_volts(table, column) and not (unit and unit.strip(" x×*")[:1].isdigit()):
        raise InputError(f"{table.label(column)} is in volts, not amperes. {_FACTORS}.")
    heading = table.headings[column]
    if not unit and heading.match("channel") and not heading.unit("current"):
        table.warn(
            "log_channel_without_unit",
            f"{table.label(column)} has no unit, and was read as amperes. If it is in volts, give shunt_ohm "
            'or probe_V_per_A; if not, units = { current = "A" }',
        )


def _from_channel(table: Table, settings: ReaderSettings) -> Flow:
    key = "shunt_ohm" if settings.shunt_ohm else "probe_V_per_A"
    table.used_keys.add(key)
    if given := settings.columns and settings.columns.current:
        columns = [named_column(table, "current", given)]
    else:
        taken = settings.columns and settings.columns.voltage
        amperes = [column for column, _ in candidates(table, "current")[:1]]
        columns = amperes or [
            n for n in _channels(table) if not taken or n != named_column(table, "voltage", taken)
        ]
    if len(columns) != 1:
        among = f" of {' and '.join(map(table.label, columns[:8]))}" if columns else ""
        number = columns[0] + 1 if columns else 2
        raise InputError(
            f"which channel{among} is the current? Name it, as in columns = {{ current = {number} }}."
        )
    heading = table.headings[columns[0]]
    if not _in_volts(table, columns[0]) and (
        heading.unit("current") or (not given and heading.match("current"))
    ):
        raise InputError(
            f"{table.label(columns[0])} is already a current. Remove this key, or name a column of volts in "
            "columns.current.",
            key=key,
        )
    unit = heading.unit("channel")
    if (text := settings.units and settings.units.current) and not (unit := find_unit(text, "voltage")):
        raise InputError(
            f'with {key}, this is the unit of the channel. Give "V" or "mV".', key="units.current"
        )
    return Flow("current", (ChosenColumn("channel", columns[0], unit),), settings.volts_per_A)
