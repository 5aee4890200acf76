"""Read profiles, replay logs and measurements, all with one reader."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twin.arrays import Floats, Ints
from twin.clock import to_s
from twin.errors import InputError, blame
from twin.logs import gaps
from twin.logs.columns import ChosenColumn, candidates, choose, not_found
from twin.logs.cross_check import CrossCheck
from twin.logs.flow import Flow, ask_for_factor, find_flow
from twin.logs.sign import Sign, SignColumns
from twin.logs.sources import as_source, name_of, open_table
from twin.logs.table import Table
from twin.logs.timeline import Timeline
from twin.logs.times import MAX_SPAN_NS, time_type
from twin.logs.units import squash
from twin.logs.values import check, convert, plausible
from twin.logs.witnesses import counter_columns
from twin.notice import Notice
from twin.scenario.reader import ReaderSettings

_PEAK_UNITS = {"current": "A", "power": "W", "speed": "m/s"}
_FLOWS = ("current", "power")
_PORTS = {"": "", "load": "load", "charger": "charger", "open": "open"}
_PORTS |= dict.fromkeys(("both", "loadcharger", "loadandcharger", "chargerload", "chargerandload"), "both")
_PORTS |= {"负载": "load", "充电器": "charger", "断开": "open"}


@dataclass(frozen=True)
class Log:
    """Hold a time series in A, W, V, °C and m/s, with discharge positive."""

    time_ns: Ints  # from 0, and strictly rising unless read `as_logged`
    # By quantity. "cells" has a column per series position, and "port" is text, empty where not given.
    values: dict[str, NDArray[Any]]
    first: dict[str, Any]  # the very first row, even if the next has its time: often the cell at rest
    note: str
    warnings: tuple[Notice, ...]
    used_keys: frozenset[str]  # which of the keys for columns, their units, a sheet and a shunt had a say
    # With `as_logged`: each column in Ah or mAh, as written, and NaN where it has no number.
    counters: tuple[NDArray[np.float64], ...] = ()


def read_log(
    source: Any,
    settings: ReaderSettings | None = None,
    *,
    need: Sequence[str | tuple[str, ...]] = ("current",),
    want: Sequence[str] = (),
    as_logged: bool = False,
    series: int = 1,
) -> Log:
    """Read all of `need` (of a tuple, the first that is there), and what there is of `want`.

    `source` is a file's path, a DataFrame, a Series, a dict of arrays, or an array of time and current.
    `as_logged` keeps the rows that share a time, and reads the cycler's charge counters.
    Unused inputs for cells are left out, down to `series` cells.
    """
    source, settings = as_source(source), settings or ReaderSettings()
    with blame(source):
        reader = _LogReader(open_table(source, settings), settings, need, want, series)
        return reader.log(name_of(source), as_logged)


class _LogReader:
    def __init__(
        self,
        table: Table,
        settings: ReaderSettings,
        need: Sequence[str | tuple[str, ...]],
        want: Sequence[str],
        series: int,
    ) -> None:
        self.table, self.settings, self.series = table, settings, series
        self.said: list[str] = []
        self.timeline = Timeline(table, settings)
        self.flow: Flow | None = None
        needed = [self._first_of((entry,) if isinstance(entry, str) else entry) for entry in need]
        wanted = [choose(table, quantity, settings, needed=False) for quantity in want]
        if self.flow and self.flow.volts_per_A:
            # An oscilloscope's channels may show anything, and one of them is the current.
            wanted = [
                choices
                for quantity, choices in zip(want, wanted, strict=True)
                if quantity != "voltage" or (settings.columns and settings.columns.voltage)
            ]
        self.chosen = {choices[0].quantity: choices for choices in needed + wanted if choices}
        self.optional = {name for name in want if getattr(settings.columns, name, None) is None}
        choices = [choice for choices in self.chosen.values() for choice in choices]
        choices += self.flow.choices if self.flow else []
        types = {choice.column: "category" if choice.quantity == "port" else None for choice in choices}
        if time := self.timeline.column:
            if time.column in types:
                raise InputError(f"{table.label(time.column)} is given for two quantities.", key="columns")
            types[time.column] = time_type(table, time)
            choices.append(time)
        self.evidence = SignColumns(table, settings, self.flow, choices) if self.flow else None
        self.raw = table.read(types | (self.evidence.types() if self.evidence else {}))

    def log(self, name: str, as_logged: bool) -> Log:
        table, flow = self.table, self.flow
        read = {quantity: self._values(quantity) for quantity in self.chosen}
        values = {quantity: column for quantity, column in read.items() if column is not None}
        voltage = self.evidence.voltage(self.raw, values) if self.evidence else None
        checked = CrossCheck(table, self.settings, self.timeline, self.raw, flow, voltage).read()
        self.said[:0] = checked.said
        kept = slice(None) if table.keep.all() else table.keep
        time_ns = checked.time_ns[kept]
        if len(time_ns) < 2 or time_ns[0] == time_ns[-1]:
            raise InputError("needs two rows at different times: the last row marks the end. Add one.")
        if time_ns[-1] - time_ns[0] > MAX_SPAN_NS:
            raise InputError("covers more than ten years, which is the limit. Check its times.")
        time_ns = time_ns - time_ns[0]
        values = {
            quantity: self._without_gaps(quantity, time_ns, column[kept])
            for quantity, column in values.items()
        }
        if flow and self.evidence and checked.flow is not None:
            sign = Sign(
                table=table,
                source=flow,
                time_ns=time_ns,
                flow=checked.flow[kept],
                voltage_V=None if voltage is None else voltage[kept],
                ports=values.get("port"),
                states={column: self.raw[column] for column in self.evidence.states},
                counters=checked.counters,
            )
            factor, said = sign.settle(self.settings.discharge)
            values = {flow.quantity: sign.flow * factor + 0.0} | values  # which turns -0 into 0
            self.said.append(said)
        first = {quantity: column[0] for quantity, column in values.items()}
        if not as_logged:
            time_ns, values = self._last_of_each_time(time_ns, values)
        parts = [f"{len(time_ns):,} rows over {to_s(int(time_ns[-1])):,.10g} s", *self.said]
        parts += [
            f"peak {np.abs(values[quantity]).max():,.5g} {unit}"
            for quantity, unit in _PEAK_UNITS.items()
            if quantity in values
        ]
        note = f"{name}: {'; '.join(parts + table.remarks)}"
        counters = tuple(column[kept] for column in self._counters()) if as_logged else ()
        return Log(time_ns, values, first, note, table.notices(name), frozenset(table.used_keys), counters)

    def _counters(self) -> list[Floats]:
        columns = [column for column, unit in counter_columns(self.table).items() if unit["charge"]]
        raw = self.table.read(dict.fromkeys(columns)) if columns else {}
        return [pd.to_numeric(raw[column], errors="coerce").to_numpy(np.float64) for column in columns]

    def _first_of(self, quantities: tuple[str, ...]) -> list[ChosenColumn]:
        """Return the columns of the first quantity that is there. A current or power goes to `flow`."""
        table = self.table
        given = [name for name in quantities if getattr(self.settings.columns, name, None) is not None]
        if len(given) > 1:
            raise InputError(f"only one of {' and '.join(given)} can be used. Remove one.", key="columns")
        for quantity in given or quantities:
            if quantity in _FLOWS:
                self.flow = find_flow(table, quantity, self.settings)
                if self.flow:
                    return []
            elif choices := choose(table, quantity, self.settings, needed=True):
                return choices
        if "power" in quantities and candidates(table, "speed"):
            raise InputError('is a speed trace. Add vehicle = "e-bike", "moped" or a table to its step.')
        if quantities == ("cells",) and (voltages := candidates(table, "voltage")):
            raise InputError(
                f"has one voltage, {table.label(voltages[0][0])}, and none for each cell. A replay needs "
                "them all, since the IC watches each. To use this log's current, name it as a step's "
                "profile and use `twin run`, which calculates the cells' voltages. If the pack has one cell "
                f"in series, give columns = {{ cells = [{voltages[0][0] + 1}] }}."
            )
        raise ("current" in quantities and ask_for_factor(table)) or not_found(table, quantities)

    def _values(self, quantity: str) -> NDArray[Any] | None:
        choices, table = self.chosen[quantity], self.table
        if quantity == "port":
            self.said.append(f"port {table.label(choices[0].column)}")
            return self._ports(choices[0].column)
        columns, units = zip(*(convert(table, one, self.raw[one.column]) for one in choices), strict=True)
        if quantity == "cells" and not (self.settings.columns and self.settings.columns.cells):
            count = gaps.cells_in_use(list(columns), 0 if quantity in self.optional else self.series)
            if not count:
                return None
            if count < len(choices):
                table.remarks.append(f"no cell on {table.label(choices[count].column)} or above")
            choices, columns, units = choices[:count], columns[:count], units[:count]
        labels = " to ".join(dict.fromkeys(table.label(choices[end].column) for end in (0, -1)))
        usable = (plausible(quantity, columns[0]) & table.keep).any()
        if quantity in self.optional and quantity != "grade" and not usable:
            table.warn(
                "log_unusable_column",
                f"{labels} has no usable {quantity} on any row, and was left out",
                subject=quantity,
            )
            return None
        for choice, column in zip(choices, columns, strict=True):
            check(table, choice, column, gaps=quantity in gaps.SLOW and bool(usable))
        self.said.append(f"{quantity} {labels} ({', '.join(dict.fromkeys(units))})")
        return np.column_stack(columns) if quantity == "cells" else columns[0]

    def _without_gaps(self, quantity: str, time_ns: Ints, values: NDArray[Any]) -> NDArray[Any]:
        if quantity not in gaps.SLOW or not (missing := int(np.isnan(values).sum())):
            return values
        label = self.table.label(self.chosen[quantity][0].column)
        if missing == len(values):
            raise InputError(f"{label} has no reading on the rows that are left. Correct the skipped rows.")
        filled, long_s = gaps.fill(time_ns, values)
        self.table.remarks.append(f"{label} keeps its last value in gaps")
        if long_s:
            self.table.warn(
                "log_long_gap",
                f"{label} has no reading for {long_s:,.0f} s. The nearest reading was used",
                subject=quantity,
                gap_s=long_s,
            )
        return filled

    def _ports(self, column: int) -> NDArray[np.str_]:
        codes, words = pd.factorize(self.raw[column])
        ports = np.array([*(_PORTS.get(squash(str(word)), "?") for word in words), ""])[codes]
        self.table.reject(ports == "?", column, "is not load, charger, both or open")
        return ports

    def _last_of_each_time(
        self, time_ns: Ints, values: dict[str, NDArray[Any]]
    ) -> tuple[Ints, dict[str, NDArray[Any]]]:
        last = np.r_[time_ns[1:] != time_ns[:-1], True]
        if last.all():
            return time_ns, values
        repeats = int((~last).sum())
        self.said.append(f"{repeats:,} more with a repeated time, of which the last is used")
        sizes = np.abs(values[self.flow.quantity]) if self.flow else np.zeros(len(last))
        if sizes.max() > 1.05 * sizes[last].max() or repeats > max(10, last.sum() / 2):
            self.table.warn(
                "log_repeated_times",
                f"{repeats:,} rows share their time with the next and were left out, with any peak in them. "
                "If the rows are evenly spaced and the clock is coarse, give sample_interval_s",
                rows=repeats,
            )
        return time_ns[last], {quantity: column[last] for quantity, column in values.items()}
