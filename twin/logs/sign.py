"""Settle which way a log's current flows, from all the evidence that it has."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats, Ints
from twin.errors import InputError
from twin.logs import evidence, unsigned
from twin.logs.columns import ChosenColumn, candidates, choose
from twin.logs.flow import Flow
from twin.logs.names import direction_of
from twin.logs.table import Table
from twin.logs.units import squash
from twin.logs.values import to_floats
from twin.logs.witnesses import Witness

_WORDS = {1: "positive", -1: "negative"}
_VOLTAGES = ("voltage", "cells")
_BY_VOLTAGE = "how the voltage moves"
_SAY_WHICH = 'Give the sign of discharge in the log: discharge = "positive" or discharge = "negative".'


class _Vote(NamedTuple):
    sign: int  # of discharge in the log; 0 where charge has the same
    source: str
    directions: unsigned.Directions | None = None  # for a sign of 0
    state_column: int | None = None  # where it comes from a column of states
    counted: bool = False  # it comes from a counter


class SignColumns:
    """Choose the columns that serve only as evidence. A fault in one is no error."""

    def __init__(self, flow: Flow, chosen: list[ChosenColumn]) -> None:
        self._table, self._taken = flow.table, {choice.column for choice in chosen}
        self.states = self._columns("state")
        self._voltage: list[int] = []
        if not any(choice.quantity in _VOLTAGES for choice in chosen):
            given = [name for name in _VOLTAGES if flow.table.given(name)]
            # An oscilloscope's other channels may show anything.
            for quantity in given or (() if flow.volts_per_A else _VOLTAGES):
                self._voltage += self._columns(quantity)
        self.types = {**dict.fromkeys(self.states, "category"), **dict.fromkeys(self._voltage[:1])}

    def voltage(self, values: Mapping[str, NDArray[Any]]) -> Floats | None:
        """Return a voltage on every row, in any unit, with NaN where there is none."""
        if "cells" in values and "voltage" not in values:
            # The median of three cells, so that one odd cell or a broken tap has no say.
            first, middle, last = values["cells"][:, [0, values["cells"].shape[1] // 2, -1]].T
            return np.asarray(np.clip(middle, np.minimum(first, last), np.maximum(first, last)))
        if not self._voltage:
            return values.get("voltage")
        try:
            numbers, _ = to_floats(self._table, ChosenColumn("voltage", self._voltage[0]))
        except InputError:
            return None
        known = (numbers > 0) & (numbers < 1e7)
        return numbers if known.all() else np.where(known, numbers, np.nan)

    def _columns(self, quantity: str) -> list[int]:
        given = choose(self._table, quantity, needed=True)[:1] if self._table.given(quantity) else []
        columns = [choice.column for choice in given] or candidates(self._table, quantity)
        return [column for column in columns if column not in self._taken]


@dataclass(frozen=True)
class Sign:
    """Weigh the evidence on the sign. The arrays have the rows that were kept."""

    table: Table
    source: Flow
    time_ns: Ints
    flow: Floats
    voltage_V: Floats | None
    ports: NDArray[np.str_] | None
    states: list[int]  # their columns
    counters: list[Witness]

    def settle(self) -> tuple[int | Floats, str]:
        """Return what to multiply the flow by, and why."""
        if len(self.source.choices) > 1:
            return 1, "discharge positive (from the two names)"
        votes = [*self._from_states(), *self._from_ports(), *self._from_counters()]
        if given := self.table.settings.discharge:
            return self._as_set(1 if given == "positive" else -1, votes), f"discharge {given} (as set)"
        if both := self._unsigned(votes):
            return self._row_by_row(both)
        sign, reason = self._signed([vote for vote in votes if vote.sign])
        return sign, f"discharge {_WORDS[sign]} ({reason})"

    @property
    def _own_format(self) -> bool:
        """Tell whether this is a replay log in packtwin's format, often written by hand with any voltages."""
        return {"currenta", "cell1v"} <= {squash(heading.text) for heading in self.table.headings}

    @property
    def _unsigned_V(self) -> Floats | None:
        """Return the voltage, if the flow may be one without a sign."""
        suspect = self.voltage_V is not None and not self._own_format and unsigned.is_one_sided(self.flow)
        return self.voltage_V if suspect else None

    def _as_set(self, sign: int, votes: list[_Vote]) -> int:
        if not votes and not self._own_format:
            steps, trend = evidence.from_voltage(self.time_ns, self.flow, self.voltage_V)
            voltage_V = self._unsigned_V
            if voltage_V is not None and unsigned.from_voltage(self.time_ns, self.flow, voltage_V):
                votes = [_Vote(0, _BY_VOLTAGE)]
            elif steps and steps.strong and not (trend and trend.sign == sign):
                votes = [_Vote(steps.sign, _BY_VOLTAGE)]
        if votes and all(vote.sign != sign for vote in votes):
            shown = f"discharge is {_WORDS[-sign]}" if votes[0].sign else "charge has the same sign"
            self.table.warn(
                "log_sign_contradicted",
                f"discharge is set to {_WORDS[sign]}, but {votes[0].source} shows that {shown}. "
                "Check that key, or remove it",
            )
        return sign

    def _from_states(self) -> list[_Vote]:
        for column in self.states:
            directions = evidence.directions(self.table.raw(column, "category"))[self.table.keep]
            found = evidence.from_states(self.flow, directions)
            if found is not None:
                return [_Vote(found, self.table.label(column), directions, state_column=column)]
        return []

    def _from_ports(self) -> list[_Vote]:
        found = None if self.ports is None else evidence.from_ports(self.flow, self.ports)
        return [_Vote(found, "the ports")] if found else []

    def _from_counters(self) -> list[_Vote]:
        found = [(c, evidence.from_counter(c.way, c.fit.moved, c.fit.expected)) for c in self.counters]
        signs = [(counter, sign) for counter, sign in found if sign is not None]
        votes = [_Vote(sign, self.table.label(counter.column), counted=True) for counter, sign in signs]
        if not unsigned.is_one_sided(self.flow):
            return [vote for vote in votes if vote.sign]
        # One counter for each direction, and both run under the same sign.
        ways = {counter.way: sign for counter, sign in signs if sign and counter.of == "both"}
        if len(set(ways.values())) > 1:
            return [_Vote(0, " and ".join(vote.source for vote in votes[:2]))]
        return votes

    def _unsigned(self, votes: list[_Vote]) -> _Vote | None:
        if votes and votes[0].state_column is not None:  # the states say it all
            return None if votes[0].sign else votes[0]
        counted = next((vote for vote in votes if not vote.sign), None)
        if counted and (directions := self._by_counters("both")) is not None:
            return counted._replace(directions=directions)
        voltage_V, unknown = self._unsigned_V, np.zeros(len(self.flow), np.int8)
        found, mixed = None, False
        if voltage_V is not None:
            found = unsigned.from_voltage(self.time_ns, self.flow, voltage_V)
            mixed = unsigned.steps_go_both_ways(self.flow, voltage_V)
            if found and found.share > 0.8:
                signed: Floats = np.abs(self.flow) * unsigned.completed(found.directions)
                if not unsigned.steps_go_both_ways(signed, voltage_V):
                    return _Vote(0, _BY_VOLTAGE, found.directions)
        if counted:
            directions = self._by_counters("soc")
            return counted._replace(directions=unknown if directions is None else directions)
        if found and mixed:
            return _Vote(0, _BY_VOLTAGE, unknown)
        if found or mixed or (voltage_V is not None and unsigned.turns_unseen(self.flow, voltage_V)):
            self.table.warn(
                "log_may_be_unsigned",
                f"its {self.source.quantity} has one sign throughout, but {_BY_VOLTAGE} suggests both "
                "charge and discharge. If it holds both, add a column of states and name it in columns.state",
            )
        return None

    def _by_counters(self, kind: str) -> unsigned.Directions | None:
        """Return each row's direction from the counters of that kind, if they tell the two apart."""
        by_way = {counter.way: counter for counter in self.counters[::-1] if counter.of == kind}
        if 0 in by_way and len(by_way) > 1 and len(set(np.sign(by_way[0].fit.moved))) == 1:
            del by_way[0]
        counters = [by_way[0]] if 0 in by_way else list(by_way.values())
        spent = np.zeros(len(self.flow))
        for counter in counters:
            counted, _ = to_floats(self.table, ChosenColumn("soc", counter.column))
            moves = unsigned.without_resets(counted[self.table.keep])
            # A counter for one direction falls only when it is reset.
            spent += (counter.way or 1) * np.cumsum(np.maximum(moves, 0) if len(counters) > 1 else moves)
        if not counters:
            return None
        directions = unsigned.from_counter(self.time_ns, self.flow, spent)
        if counters[0].way:
            return directions
        # Nothing says which way this one counts, but the voltage may.
        steps, trend = evidence.from_voltage(self.time_ns, np.abs(self.flow) * directions, self.voltage_V)
        found = trend if trend and trend.strong else steps or trend
        return directions * np.int8(found.sign) if found else None

    def _row_by_row(self, vote: _Vote) -> tuple[Floats, str]:
        assert vote.directions is not None
        size = np.abs(self.flow)
        by_state = (column := vote.state_column) is not None
        unknown = (vote.directions == 0) & (size > (evidence.NOISE if by_state else 0.1) * size.max())
        unknown[-1] &= by_state  # the last row only marks the end
        if unknown.any():
            row = int(np.flatnonzero(self.table.keep)[unknown.argmax()])
            if column is not None:
                raise InputError(
                    f"{self.table.where(row, column)}: the {self.source.quantity} has no sign, and "
                    f"{self.table.field(row, column)!r} is neither charge nor discharge. Correct that "
                    f"{self.table.row_word}."
                )
            raise InputError(
                f"its {self.source.quantity} has no sign, and {vote.source} shows both charge and discharge, "
                f"but not which it is at {self.table.place(row)}. Add a column that says which, "
                "and name it in columns.state. If it really has one direction, set the key discharge."
            )
        directions = vote.directions if by_state else unsigned.completed(vote.directions)
        if not by_state:
            self.table.warn(
                "log_unsigned",
                f"its {self.source.quantity} has no sign, and holds both charge and discharge. They were "
                f"separated by {vote.source}. Check the result with `twin show --plot`",
            )
        factor = np.where((directions < 0) == (self.flow < 0), 1.0, -1.0)
        return factor, f"discharge {'by state' if by_state else 'row by row'} (from {vote.source})"

    def _signed(self, votes: list[_Vote]) -> tuple[int, str]:
        for vote in votes[1:]:
            if vote.sign != votes[0].sign:
                raise self._conflict(votes[0], vote)
        if votes and not votes[0].counted:
            return votes[0].sign, f"from {votes[0].source}"
        steps, trend = evidence.from_voltage(self.time_ns, self.flow, self.voltage_V)
        firm = [found.sign for found in (steps, trend) if found and found.strong]
        if votes:
            if firm == [-votes[0].sign] * 2:
                raise self._conflict(votes[0], _Vote(firm[0], _BY_VOLTAGE))
            against = ", against the voltage's steps" if steps and steps.sign != votes[0].sign else ""
            return votes[0].sign, f"from {votes[0].source}{against}"
        if steps and trend and trend.strong and steps.sign != trend.sign and not self._own_format:
            raise self._conflict(_Vote(steps.sign, "the voltage's steps"), _Vote(trend.sign, "its trend"))
        if found := steps or trend:
            return self._from_voltage(found.sign, clear=bool(steps and steps.strong))
        return self._from_name()

    def _conflict(self, one: _Vote, other: _Vote) -> InputError:
        return InputError(
            f"discharge is {_WORDS[one.sign]} by {one.source}, and {_WORDS[other.sign]} by {other.source}. "
            + _SAY_WHICH
        )

    def _from_voltage(self, sign: int, *, clear: bool) -> tuple[int, str]:
        if sign < 0 and self._own_format:
            if not clear:
                self.table.warn(
                    "log_sign_may_be_negative",
                    'its voltages suggest that discharge is negative. If so, give discharge = "negative"',
                )
                return 1, "assumed"
            self.table.warn(
                "log_sign_is_negative",
                'its voltages show that discharge is negative. If it is not, give discharge = "positive"',
            )
        return sign, f"from {_BY_VOLTAGE}"

    def _from_name(self) -> tuple[int, str]:
        column = self.source.column
        net = float(self.flow[:-1] @ np.diff(self.time_ns).astype(np.float64))
        if net and (way := direction_of(self.table.headings[column].stem(self.source.quantity))):
            return way * int(np.sign(net)), f"from the name {self.table.label(column)}"
        if net < 0 and self.ports is None:
            self.table.warn(
                "log_sign_unknown",
                "nothing in it shows the sign, and with discharge positive it mostly charges the pack. "
                'Give discharge = "negative" if that is wrong, or "positive" if it is right',
            )
        return 1, "assumed"
