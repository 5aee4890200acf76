"""Read a column as numbers in the unit used here."""

import re

import numpy as np
import pandas as pd

from twin.arrays import Floats, Mask
from twin.errors import InputError
from twin.logs.columns import ChosenColumn, ask_unit
from twin.logs.names import KINDS
from twin.logs.numbers import decimal_mark, parse_number
from twin.logs.table import Table
from twin.logs.units import DEGREES, UNITS, Unit, own_unit, squash

# Far outside any pack's range. Loggers write 3.4e38, 9.9e37 or 65535 where they have no reading.
PLAUSIBLE = {
    "current": (-2e4, 2e4),
    "power": (-5e6, 5e6),
    "speed": (-120.0, 120.0),
    "grade": (-1.0, 1.0),
    "voltage": (-2000.0, 2000.0),
    "cells": (-30.0, 30.0),
    "temperature": (-100.0, 200.0),
    "ambient": (-100.0, 200.0),
    "ntc": (-100.0, 200.0),
}


def to_floats(table: Table, choice: ChosenColumn) -> tuple[Floats, Unit | None]:
    """Return the numbers as written, NaN where there is none, and their unit if the file has one."""
    raw = table.raw(choice.column)
    if raw.dtype.kind in "iuf":
        return raw.to_numpy(np.float64), choice.unit
    if raw.dtype == object:  # the parser took some stretches as numbers and others as text
        raw = table.raw(choice.column, "str")
    codes, uniques = pd.factorize(raw)
    texts = [str(text) for text in uniques]
    mark = _mark(table, choice.column, texts)
    # A state of charge may have a per cent sign, as a grade may.
    kind = KINDS.get(choice.quantity, "grade")
    parsed = [parse_number(text, mark, kind) for text in texts]
    doubtful = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?![{mark}])[.,]\d{{3}}")
    if not table.settings.decimal and (grouped := next(filter(doubtful.fullmatch, texts), None)):
        table.warn(
            "log_thousands",
            f"{grouped!r} in {table.label(choice.column)} was read as thousands, "
            f"since the decimal mark elsewhere is {mark!r}",
            subject=table.label(choice.column),
        )
    typed = [unit for _, unit in parsed if unit]
    unit = choice.unit or next(iter(typed), None)
    if choice.unit is None and len(set(typed)) > 1:  # a bare number among mixed units could be in any
        parsed = [(number if own else np.nan, own) for number, own in parsed]
    numbers = [
        (number * own.factor + own.offset - unit.offset) / unit.factor
        if unit and own and own != unit
        else number
        for number, own in parsed
    ]
    return np.array([*numbers, np.nan])[codes], unit


def convert(table: Table, choice: ChosenColumn) -> tuple[Floats, str]:
    """Return the numbers in the unit used here, and what the file's unit was."""
    numbers, unit = to_floats(table, choice)
    taken = unit or _assumed_unit(table, choice, numbers)
    return in_unit(numbers, taken), taken.name if unit else f"{taken.name} assumed"


def in_unit(numbers: Floats, unit: Unit) -> Floats:
    """Convert the numbers from that unit to the one used here."""
    if (unit.factor, unit.offset) == (1.0, 0.0):
        return numbers
    with np.errstate(all="ignore"):
        # Dividing keeps 4250 mV exactly at a level of 4.25 V.
        whole = round(1 / unit.factor)
        scaled = numbers / whole if whole * unit.factor == 1 else numbers * unit.factor
        return np.tan(scaled) if unit == DEGREES else scaled + unit.offset


def plausible(quantity: str, values: Floats) -> Mask:
    low, high = PLAUSIBLE[quantity]
    return (values >= low) & (values <= high)


def check(table: Table, choice: ChosenColumn, values: Floats, *, gaps: bool = False) -> None:
    good = plausible(choice.quantity, values)
    if gaps:
        good |= np.isnan(values)
    if good.all():
        return
    kind = KINDS[choice.quantity]
    low, high = PLAUSIBLE[choice.quantity]
    table.reject(np.isnan(values) & ~good, choice.column, "is not a number")
    table.reject(
        ~good,
        choice.column,
        f"is outside {low:g} to {high:g} {own_unit(kind).name}, so it is not a valid "
        f'reading (if the unit is wrong, give units = {{ {kind} = "…" }})',
    )


def _mark(table: Table, column: int, texts: list[str]) -> str:
    if mark := table.settings.decimal or decimal_mark(texts[:10_000]) or table.decimal:
        return mark
    doubtful = next((text for text in texts if "," in text and decimal_mark([text]) is None), None)
    if doubtful is None or not doubtful.strip()[-1].isdigit():
        return "."
    if table.usual_decimal:
        return table.usual_decimal
    raise InputError(
        f"{table.label(column)} has {doubtful[:30]!r}, whose comma may mark decimals or thousands. "
        'Give the decimal mark: decimal = "," or decimal = ".".'
    )


def _assumed_unit(table: Table, choice: ChosenColumn, numbers: Floats) -> Unit:
    kind = KINDS[choice.quantity]
    known = numbers[np.isfinite(numbers)] if kind in ("speed", "grade", "voltage") else numbers
    # FASTSim's cycle files, the usual source of speed traces, give the grade as rise over run.
    is_fastsim = squash(table.headings[choice.column].text) == "cycgrade"
    if kind in ("speed", "grade") and known.any() and not is_fastsim:
        raise ask_unit(table, choice.column, kind, "has no unit")
    if choice.quantity == "cells" and known.size and np.median(known) > 500:
        return UNITS[kind]["mv"]
    return own_unit(kind)
