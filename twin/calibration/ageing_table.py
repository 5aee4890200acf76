"""Read a user's table of capacity and resistance against cycles or days, as a record for each cell."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.errors import InputError, blame, suggest
from twin.logs.columns import ChosenColumn, column_called
from twin.logs.numbers import is_value
from twin.logs.sources import Source, name_of, open_table
from twin.logs.table import Table
from twin.logs.units import squash
from twin.logs.values import in_unit, to_floats
from twin.notice import Notice
from twin.scenario.reader import ReaderSettings
from twin.words import listing, one_line

QUANTITIES = ("capacity", "resistance")

_DAYS = {"day|d": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25, "hour|hr|h": 1 / 24}
_TIME_UNITS = "|".join(_DAYS)
# Of squashed headings. Capacity and resistance may have any unit, since only their ratios count.
_HEADINGS = {
    "cell": r"(cell|sample|test|battery)(id|name|no|number)?|id|name",
    "cycle": r"(n|no|numberof|total)?(cycles?)(no|nr|number|index|count|id|n)?",
    "full_cycles": r"efcs?|fecs?|(equivalent)?full(equivalent)?cycles?",
    "day": rf"(age|(test|storage|elapsed|total)?(time)?)({_TIME_UNITS})s?",
    "capacity": r"(?!charge|chg).*(capacity|retention).*|(soh|cap|q|(discharged?|dchg).*)(m?ah|pct)|soh|m?ah",
    "resistance": r".*(resistance|impedance|ohms?|ω)(pct)?|((dc|ac)?ir|dcr|esr)(pct)?",
    "temperature": r"temp(erature)?(c|f|k)?|.*deg[cf]|tk",
    "soc": r"(mean|storage)?soc(pct)?",
    "depth": r"(dod|depth(ofdischarge)?)(pct)?",
    "discharge_C": r"discharge(c|crate|ratec)",
    "charge_C": r"charge(c|crate|ratec)",
}
_A_CHANGE = re.compile(r"loss|lost|fade|growth|increase|gain|rise|delta|change")
_RELATIVE = re.compile(r"soh|health|retention|retained|relative|^rel|rel$|normali[sz]ed|ratio|pct|percent")
_IN_A_UNIT = re.compile(r"([aw]h|ohms?|ω)$")
# The conditions of a test: each one's option, its limits, and how far it may wander within one test.
LIMITS = {
    "temperature": ("--temperature-degC", -60, 100, 8),
    "soc": ("--soc", 0, 1, 0.1),  # in storage, or in the middle of a cycle
    "depth": ("--depth", 0.01, 1, 0.1),
    "discharge_C": ("--discharge-C", 0.02, 100, 0.3),
    "charge_C": ("--charge-C", 0.02, 100, 0.3),
}


class AgeingRecord(NamedTuple):
    """Hold one cell's test, in the order of its age."""

    name: str
    condition: dict[str, float]  # those of LIMITS that are known
    rows: pd.DataFrame  # by quantity. Capacity and resistance are in any unit, and NaN where a row has none
    age: str  # the quantity that counts it: "day" in storage, and otherwise "cycle" or "full_cycles"
    relative: set[str]  # those of capacity and resistance that are given against the new cell's


def read_records(
    source: Source, given: dict[str, float], columns: Mapping[str, str | int], settings: ReaderSettings
) -> tuple[list[AgeingRecord], str, tuple[Notice, ...]]:
    """Return the records, a note on the columns used, and the warnings. `given` beats the columns."""
    with blame(source):
        table = open_table(source, settings)
        chosen = _choose(table, columns, set(given))
        frame = _rows(table, chosen)
        relative = {name for name in QUANTITIES if name in chosen and _is_relative(table, chosen[name])}
        names = frame["cell"].ffill().fillna("") if "cell" in frame else pd.Series("", frame.index)
        names = names.map(lambda name: " ".join(one_line(name).split()))
        tests = frame.groupby(names, sort=False)
        records = [_record(str(name) or name_of(source), rows, given, relative) for name, rows in tests]
    used = listing(f"{quantity} from {table.label(column)}" for quantity, column in chosen.items())
    return records, f"{name_of(source)}: {used}", table.notices(name_of(source))


def _squashed(table: Table, column: int) -> str:
    return squash(table.headings[column].text + table.headings[column].unit_row)


def _is_relative(table: Table, column: int) -> bool:
    if table.raw(column).astype("string").str.contains("%").any():
        return True
    heading = _squashed(table, column)
    return bool(_RELATIVE.search(heading)) and not _IN_A_UNIT.search(heading)


def _choose(table: Table, named: Mapping[str, str | int], unwanted: set[str]) -> dict[str, int]:
    chosen = {quantity: _named_column(table, quantity, name) for quantity, name in named.items()}
    for quantity, pattern in _HEADINGS.items():
        fits = [
            column
            for column, heading in enumerate(table.headings)
            if column not in chosen.values()
            and any(re.fullmatch(pattern, text) for text in (_squashed(table, column), squash(heading.text)))
            and not _A_CHANGE.search(squash(heading.text))
        ]
        if quantity in chosen or quantity in unwanted or not fits:
            continue
        if len(fits) > 1:
            raise InputError(
                f"{listing(map(table.label, fits))} could each be the {quantity}. "
                f"Choose one with --column {quantity}={fits[0] + 1}."
            )
        chosen[quantity] = fits[0]
    seen = listing([table.label(column) for column in range(len(table.headings))][:20])
    if "capacity" not in chosen and any(is_value(heading.text) for heading in table.headings):
        raise InputError(
            f"{table.header_place}this row was read as the header, because it has words among its numbers: "
            f"{seen}. Put a number in place of each word, or leave it empty."
        )
    if "capacity" not in chosen:
        raise InputError(
            f"it has no column of the capacity that is left, among {seen}. Call the column capacity_Ah, or "
            "name it with --column capacity=NAME."
        )
    if not {"cycle", "full_cycles", "day"} & set(chosen):
        raise InputError(
            f"it has no column of cycles or days, among {seen}. Call the column cycle or day, or name it "
            "with --column cycle=NAME."
        )
    if "full_cycles" in chosen:
        chosen.pop("cycle", None)
    return chosen


def _named_column(table: Table, quantity: str, name: str | int) -> int:
    if quantity not in _HEADINGS:
        raise InputError(f"'{quantity}' is not read. {suggest(quantity, _HEADINGS)}", key="--column")
    return column_called(table, name, "--column")


def _rows(table: Table, chosen: Mapping[str, int]) -> pd.DataFrame:
    """Return the usable rows."""
    table.read({column: "str" if quantity == "cell" else None for quantity, column in chosen.items()})
    frame = pd.DataFrame({"resistance": np.nan}, index=range(len(table.keep)))
    for name, column in chosen.items():
        frame[name] = table.raw(column, "str") if name == "cell" else _numbers(table, name, column)
    if not table.keep.any():
        raise InputError("none of its rows can be used. Check its columns.")
    return frame[table.keep]


def _numbers(table: Table, quantity: str, column: int) -> Floats:
    stated = table.headings[column].unit("temperature") if quantity == "temperature" else None
    values, unit = to_floats(table, ChosenColumn(quantity, column, stated))
    is_age = quantity in ("cycle", "full_cycles", "day")
    # Resistance is often measured on some rows only, and a condition written once.
    texts = table.raw(column).astype("string").fillna("")
    absent = texts.str.fullmatch(r"(?i)\s*(|-+|–|n/?a|nan)\s*").to_numpy(bool)
    table.reject(~np.isfinite(values) & (is_age | ~absent), column, "is not a number")
    heading = _squashed(table, column)
    if quantity == "day":
        spelt = (days for words, days in _DAYS.items() if re.search(f"({words})s?$", heading))
        values = values * (next(spelt, 1.0) if re.fullmatch(_HEADINGS["day"], heading) else 1.0)
    elif quantity == "temperature" and unit:
        values = in_unit(values, unit)
    elif quantity in ("soc", "depth") and (unit or heading.endswith("pct") or (values > 1).any()):
        values = values / 100
    if is_age:
        table.reject((values < 0) | (values > 1e6), column, "is outside 0 to a million")
    elif quantity in LIMITS:
        _, low, high, _ = LIMITS[quantity]
        # A stored cell has no depth and no rate.
        values = np.where((values == 0) & (low > 0), np.nan, values)
        table.reject((values < low) | (values > high), column, f"is outside {low:g} to {high:g}")
    else:
        values = -values if quantity == "capacity" and not (values > 0).any() else values
        table.reject(values <= 0, column, f"is not above zero. Give the {quantity} itself, not its change")
    return values


def _record(name: str, rows: pd.DataFrame, given: dict[str, float], relative: set[str]) -> AgeingRecord:
    counter = "full_cycles" if "full_cycles" in rows else "cycle"
    cycled = counter in rows and rows[counter].max() > 0
    ages = [counter] * bool(cycled) + ["day"] * ("day" in rows)
    if not ages or rows.dropna(subset="capacity")[ages[0]].nunique() < 3:
        raise InputError(f"{name} has its capacity at fewer than three ages. Give at least three.")
    several = "If it holds several tests, add a column 'cell' that names each."
    if "cell" not in rows and rows.dropna(subset="capacity").duplicated(ages).any():
        raise InputError(f"two rows have the same {listing(ages)}. {several}")
    rows = rows.sort_values(ages, kind="stable")
    if "day" in rows and not (rows["day"].is_monotonic_increasing and rows["day"].max() > 0):
        raise InputError(f"the days of {name} do not rise with its cycles. Count both from the test's start.")
    found = dict(given)
    for quantity, (option, _, _, wander) in LIMITS.items():
        if quantity not in given and quantity in rows and len(values := rows[quantity].dropna()):
            low, high = values.quantile([0.1, 0.9])
            if high - low > wander:
                raise InputError(
                    f"the {quantity} of {name} goes from {low:g} to {high:g}, and a test must have one. "
                    f"{several} Or give the mean with {option}."
                )
            found[quantity] = float(f"{values.median():.3g}")
    return AgeingRecord(name, found, rows, ages[0], relative)
