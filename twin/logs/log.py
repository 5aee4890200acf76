"""The one reader of profiles, replay logs and measurements."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twin.arrays import Ints
from twin.clock import to_ns, to_s
from twin.errors import InputError, blame
from twin.logs.columns import ChosenColumn, candidates, choose, not_found, unit_of
from twin.logs.sign import Sign
from twin.logs.sources import as_source, name_of, open_table
from twin.logs.table import Table
from twin.logs.times import MAX_SPAN_NS, read_times, time_type
from twin.logs.units import squash
from twin.logs.values import check, convert, plausible
from twin.scenario.reader import ReaderSettings

_PEAK_UNITS = {"current": "A", "power": "W", "speed": "m/s"}
_IN_AH = re.compile(r"(?<![a-z])m?A[ .·-]?hr?(?![a-z])|amp-?hr|ahaccu", re.IGNORECASE)
_PORTS = {"": "", "load": "load", "charger": "charger", "open": "open"}
_PORTS |= {"负载": "load", "充电器": "charger", "断开": "open"}


@dataclass(frozen=True)
class Log:
    """A time series in A, W, V, °C and m/s, with discharge positive."""

    time_ns: Ints  # from 0, and strictly rising unless read `as_logged`
    # By quantity. "cells" has a column per series position, and "port" is text, empty where not given.
    values: dict[str, NDArray[Any]]
    first: dict[str, Any]  # the very first row, even if the next has its time: often the cell at rest
    note: str
    warnings: tuple[str, ...]
    used_keys: frozenset[str]  # the user's keys that had a say, such as "columns.time"
    # With `as_logged`: each column in Ah or mAh, as written, and NaN where it has no number.
    counters: tuple[NDArray[np.float64], ...] = ()


def read_log(
    source: Any,
    settings: ReaderSettings | None = None,
    *,
    need: Sequence[str | tuple[str, ...]] = ("current",),
    want: Sequence[str] = (),
    as_logged: bool = False,
) -> Log:
    """Read all of `need` (of a tuple, the first that is there), and what there is of `want`.

    `source` is a file's path, a DataFrame, a Series, a dict of arrays, or an array of time and current.
    `as_logged` keeps the rows that share a time, and reads the cycler's charge counters.
    """
    source, settings = as_source(source), settings or ReaderSettings()
    with blame(source):
        return _LogReader(open_table(source, settings), settings, need, want, as_logged).log(name_of(source))


class _LogReader:
    def __init__(
        self,
        table: Table,
        settings: ReaderSettings,
        need: Sequence[str | tuple[str, ...]],
        want: Sequence[str],
        as_logged: bool,
    ) -> None:
        self.table, self.settings, self.as_logged = table, settings, as_logged
        self.said: list[str] = []
        self.time = None if settings.sample_interval_s else self._first_of(("time",))[0]
        needed = [self._first_of((entry,) if isinstance(entry, str) else entry) for entry in need]
        wanted = [choose(table, quantity, settings, needed=False) for quantity in want]
        self.chosen = {choices[0].quantity: choices for choices in needed + wanted if choices}
        self.optional = {name for name in want if getattr(settings.columns, name, None) is None}
        self.flow = next((name for name in ("current", "power") if name in self.chosen), None)
        choices = [choice for choices in self.chosen.values() for choice in choices]
        types = {choice.column: "category" if choice.quantity == "port" else None for choice in choices}
        if self.time:
            if self.time.column in types:
                raise InputError(
                    f"{table.label(self.time.column)} is given for two quantities.", key="columns"
                )
            types[self.time.column] = time_type(table, self.time)
            choices.append(self.time)
        self.sign = Sign(table, settings, self.chosen[self.flow][0], choices) if self.flow else None
        self.raw = table.read(types | (self.sign.types() if self.sign else {}))

    def log(self, name: str) -> Log:
        read = {quantity: self._values(quantity) for quantity in self.chosen}
        time_ns = self._times()
        kept = slice(None) if self.table.keep.all() else self.table.keep
        time_ns = time_ns[kept]
        values = {quantity: column[kept] for quantity, column in read.items() if column is not None}
        if len(time_ns) < 2 or time_ns[0] == time_ns[-1]:
            raise InputError("needs two rows at different times: the last row marks the end. Add one.")
        if time_ns[-1] - time_ns[0] > MAX_SPAN_NS:
            raise InputError("covers more than ten years, which is the limit. Check its times.")
        if self.flow and self.sign:
            factor, said = self.sign.settle(self.raw, time_ns, values)
            values[self.flow] = values[self.flow] * factor + 0.0  # which turns -0 into 0
            self.said.append(said)
        first = {quantity: column[0] for quantity, column in values.items()}
        time_ns = time_ns - time_ns[0]
        if not self.as_logged:
            time_ns, values = self._last_of_each_time(time_ns, values)
        parts = [f"{len(time_ns):,} rows over {to_s(int(time_ns[-1])):,.10g} s", *self.said]
        parts += [
            f"peak {np.abs(values[quantity]).max():,.5g} {unit}"
            for quantity, unit in _PEAK_UNITS.items()
            if quantity in values
        ]
        note = f"{name}: {'; '.join(parts + self.table.remarks)}"
        warnings = tuple(f"{name}: {text}." for text in self.table.warnings)
        counters = tuple(column[kept] for column in self._counters()) if self.as_logged else ()
        return Log(time_ns, values, first, note, warnings, frozenset(self.table.used_keys), counters)

    def _counters(self) -> list[NDArray[np.float64]]:
        headings = [f"{heading.text} {heading.unit_row}" for heading in self.table.headings]
        columns = [column for column, text in enumerate(headings) if _IN_AH.search(text)]
        raw = self.table.read(dict.fromkeys(columns)) if columns else {}
        return [pd.to_numeric(raw[column], errors="coerce").to_numpy(np.float64) for column in columns]

    def _first_of(self, quantities: tuple[str, ...]) -> list[ChosenColumn]:
        given = [name for name in quantities if getattr(self.settings.columns, name, None) is not None]
        if len(given) > 1:
            raise InputError(f"only one of {' and '.join(given)} can be used. Remove one.", key="columns")
        for quantity in given or quantities:
            if choices := choose(self.table, quantity, self.settings, needed=True):
                return choices
        if "power" in quantities and candidates(self.table, "speed"):
            raise InputError('is a speed trace. Add vehicle = "e-bike", "moped" or a table to its step.')
        raise not_found(self.table, quantities)

    def _values(self, quantity: str) -> NDArray[Any] | None:
        choices, table = self.chosen[quantity], self.table
        labels = " to ".join(dict.fromkeys(table.label(choices[end].column) for end in (0, -1)))
        if quantity == "port":
            self.said.append(f"port {labels}")
            return self._ports(choices[0].column)
        columns, units = zip(*(convert(table, one, self.raw[one.column]) for one in choices), strict=True)
        if quantity in self.optional and quantity != "grade" and not plausible(quantity, columns[0]).any():
            table.warnings.append(f"{labels} has no usable {quantity} on any row, and was left out")
            return None
        for choice, column in zip(choices, columns, strict=True):
            check(table, choice, column)
        self.said.append(f"{quantity} {labels} ({', '.join(dict.fromkeys(units))})")
        return np.column_stack(columns) if quantity == "cells" else columns[0]

    def _ports(self, column: int) -> NDArray[np.str_]:
        codes, words = pd.factorize(self.raw[column])
        ports = np.array([*(_PORTS.get(squash(str(word)), "?") for word in words), ""])[codes]
        self.table.reject(ports == "?", column, "is not load, charger or open")
        return ports

    def _times(self) -> Ints:
        table = self.table
        if self.time is None:
            interval_s = self.settings.sample_interval_s or 0.0
            self.said.insert(0, f"a row every {interval_s:g} s")
            if interval_s * len(table.keep) > to_s(MAX_SPAN_NS):
                raise InputError("makes the log over ten years long. Check it.", key="sample_interval_s")
            return np.cumsum(~table.blank * to_ns(interval_s), dtype=np.int64)
        time_ns, said = read_times(table, self.time, self.raw[self.time.column], self.settings)
        label = table.label(self.time.column)
        if problem := self._backwards(time_ns, self.time.column):
            other = self._other_clock(self.time.column)
            if other is None:
                raise InputError(
                    f"{problem}. Mend that line, split the file there, or name another column with "
                    'columns = { time = "…" }.'
                )
            time_ns, said, label = other
            table.warnings.append(f"{problem}, so the time was taken from {label}")
        self.said.insert(0, f"time {label} ({said})")
        return time_ns

    def _backwards(self, time_ns: Ints, column: int) -> str | None:
        table = self.table
        kept = time_ns[table.keep]
        falls = kept[1:] < kept[:-1]
        if not falls.any():
            return None
        before, row = np.flatnonzero(table.keep)[falls.argmax() :][:2]
        return (
            f"{table.where(row, column)}: time runs backwards, from {table.field(before, column)!r} "
            f"to {table.field(row, column)!r}"
        )

    def _other_clock(self, failed: int) -> tuple[Ints, str, str] | None:
        """Some cyclers start "Time" again at each step, and keep the date beside it."""
        table = self.table
        if self.settings.columns and self.settings.columns.time:
            return None
        for column, _ in candidates(table, "time"):
            if column != failed and any(
                re.search(r"\d[-/.]\w+[-/.]\d.*:", text) for text in table.sample(column)
            ):
                choice = ChosenColumn("time", column, unit_of(table, column, "time", self.settings))
                raw = table.read({column: time_type(table, choice)})[column]
                time_ns, said = read_times(table, choice, raw, self.settings)
                return None if self._backwards(time_ns, column) else (time_ns, said, table.label(column))
        return None

    def _last_of_each_time(
        self, time_ns: Ints, values: dict[str, NDArray[Any]]
    ) -> tuple[Ints, dict[str, NDArray[Any]]]:
        last = np.r_[time_ns[1:] != time_ns[:-1], True]
        if last.all():
            return time_ns, values
        repeats = int((~last).sum())
        self.said.append(f"{repeats:,} more with a repeated time, of which the last holds")
        sizes = np.abs(values[self.flow]) if self.flow else np.zeros(len(last))
        if sizes.max() > 1.05 * sizes[last].max() or repeats > max(10, last.sum() / 2):
            self.table.warnings.append(
                f"{repeats:,} rows share their time with the next and were left out, with any peak in them. "
                "If the rows are evenly spaced and the clock is coarse, give sample_interval_s"
            )
        return time_ns[last], {quantity: column[last] for quantity, column in values.items()}
