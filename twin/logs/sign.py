"""Settling which way a log's current flows, from the best evidence that it has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats, Ints
from twin.errors import InputError
from twin.logs import evidence
from twin.logs.columns import ChosenColumn, candidates, choose
from twin.logs.table import Raw, Table
from twin.logs.units import squash
from twin.logs.values import to_floats
from twin.scenario.reader import ReaderSettings

# What to multiply the column by, and why.
SignFinding = tuple[int | Floats, str]


class Sign:
    """The sign of the `flow` column. A fault in a column that serves only as evidence is no error."""

    def __init__(
        self, table: Table, settings: ReaderSettings, flow: ChosenColumn, chosen: list[ChosenColumn]
    ) -> None:
        self._table, self._settings, self._flow = table, settings, flow
        self._taken = {choice.column for choice in chosen}
        self._states = self._columns("state")
        has_voltage = any(choice.quantity in ("voltage", "cells") for choice in chosen)
        self._voltage = [] if has_voltage else (self._columns("voltage") or self._columns("cells"))[:1]

    def types(self) -> dict[int, str | None]:
        """The columns to read for evidence."""
        return {**dict.fromkeys(self._states, "category"), **dict.fromkeys(self._voltage)}

    def settle(self, raw: Raw, time_ns: Ints, values: Mapping[str, NDArray[Any]]) -> SignFinding:
        """`raw` has every row; `time_ns` and `values` have those that were kept."""
        flow = values[self._flow.quantity]
        factor, reason = (
            self._given()
            or self._from_states(raw, flow)
            or self._from_ports(flow, values.get("port"))
            or self._from_voltage(time_ns, flow, self._voltage_V(raw, values))
            or self._from_name(time_ns, flow, warn="port" not in values)
        )
        word = "by state" if isinstance(factor, np.ndarray) else "positive" if factor > 0 else "negative"
        return factor, f"discharge {word} ({reason})"

    def _columns(self, quantity: str) -> list[int]:
        if self._settings.discharge:
            self._table.used_keys.add("discharge")
        if getattr(self._settings.columns, quantity, None) is not None:
            columns = [choose(self._table, quantity, self._settings, needed=True)[0].column]
        else:
            columns = [column for column, _ in candidates(self._table, quantity)]
        return [column for column in columns if column not in self._taken]

    def _given(self) -> SignFinding | None:
        given = self._settings.discharge
        return (1 if given == "positive" else -1, "as set") if given else None

    def _from_states(self, raw: Raw, flow: Floats) -> SignFinding | None:
        for column in self._states:
            direction = evidence.directions(raw[column])[self._table.keep]
            found = evidence.from_states(flow, direction)
            if found == 0:
                return self._unsigned(column, flow, direction), f"from {self._table.label(column)}"
            if found:
                return found, f"from {self._table.label(column)}"
        return None

    def _unsigned(self, column: int, flow: Floats, direction: NDArray[np.int8]) -> Floats:
        unknown = (direction == 0) & (np.abs(flow) > evidence.NOISE * np.abs(flow).max())
        if unknown.any():
            row = int(np.flatnonzero(self._table.keep)[unknown.argmax()])
            raise InputError(
                f"{self._table.where(row, column)}: the {self._flow.quantity} has no sign, and "
                f"{self._table.field(row, column)!r} is neither charge nor discharge. Mend that line."
            )
        return np.where((direction < 0) == (flow < 0), 1.0, -1.0)

    def _from_ports(self, flow: Floats, ports: NDArray[np.str_] | None) -> SignFinding | None:
        found = None if ports is None else evidence.from_ports(flow, ports)
        return (found, "from the ports") if found else None

    def _voltage_V(self, raw: Raw, values: Mapping[str, NDArray[Any]]) -> Floats | None:
        if "cells" in values:
            # The median of three cells, so that one odd cell or a broken tap has no say.
            first, middle, last = values["cells"][:, [0, values["cells"].shape[1] // 2, -1]].T
            return np.asarray(np.clip(middle, np.minimum(first, last), np.maximum(first, last)))
        if not self._voltage:
            return values.get("voltage")
        try:
            numbers, _ = to_floats(
                self._table, ChosenColumn("voltage", self._voltage[0], None), raw[self._voltage[0]]
            )
        except InputError:
            return None
        return np.where((numbers > 0) & (numbers < 1e7), numbers, np.nan)[self._table.keep]

    def _from_voltage(self, time_ns: Ints, flow: Floats, voltage_V: Floats | None) -> SignFinding | None:
        found = None if voltage_V is None else evidence.from_voltage(time_ns, flow, voltage_V)
        if found is None:
            return None
        names = {squash(heading.text) for heading in self._table.headings}
        # A log in this program's own replay format has discharge positive, unless it clearly does not.
        if found.sign < 0 and {"currenta", "cell1v"} <= names:
            if not found.strong:
                self._table.warnings.append(
                    'its voltages hint that discharge is negative. If so, give discharge = "negative"'
                )
                return 1, "assumed"
            self._table.warnings.append(
                'its voltages show that discharge is negative. If it is not, give discharge = "positive"'
            )
        return found.sign, "from how the voltage moves"

    def _from_name(self, time_ns: Ints, flow: Floats, *, warn: bool) -> SignFinding:
        column = self._flow.column
        net = float((flow[:-1] * np.diff(time_ns)).sum())
        if net and (way := evidence.direction_of(self._table.headings[column].text)):
            return way * int(np.sign(net)), f"from the name {self._table.label(column)}"
        if net < 0 and warn:
            self._table.warnings.append(
                "nothing in it shows the sign, and with discharge positive it mostly charges the pack. "
                'Give discharge = "negative" if that is wrong, or "positive" if it is right'
            )
        return 1, "assumed"
