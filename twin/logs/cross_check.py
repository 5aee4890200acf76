"""Read the time and the flow in packtwin's units, once the rest of the log has had its say on those."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.clock import NS_PER_S
from twin.logs import codes
from twin.logs.columns import ChosenColumn
from twin.logs.evidence import NO_READING, from_steps
from twin.logs.flow import Flow
from twin.logs.scales import Scales, UnitChoice, agrees
from twin.logs.table import Raw, Table
from twin.logs.timeline import Timeline
from twin.logs.units import SECOND, SPREADSHEET_DAYS, Unit, own_unit
from twin.logs.values import check, in_unit, plausible
from twin.logs.witnesses import Witness, Witnesses
from twin.scenario.reader import ReaderSettings

_PEAK_ROWS = 10_000


class Checked(NamedTuple):
    """Hold the time and the flow on every row of the log."""

    time_ns: Ints
    flow: Floats | None
    counters: list[Witness]  # those that bear out the units, and so may speak on the sign
    said: list[str]


@dataclass(frozen=True)
class CrossCheck:
    table: Table
    settings: ReaderSettings
    timeline: Timeline
    raw: Raw
    flow: Flow | None
    voltage: Floats | None

    def read(self) -> Checked:
        numbers, unit = self.flow.numbers(self.table, self.raw) if self.flow else (None, None)
        values = None if numbers is None or unit is None else self._in_range(numbers, unit)
        unitless = self.timeline.unitless(self.raw)
        times = None if unitless else self.timeline.read(self.raw)
        assumed = {name for name, is_so in (("time", unitless), ("flow", self.flow and not unit)) if is_so}
        quantity = self.flow.quantity if self.flow else "current"
        units = UnitChoice((unitless and unitless[1]) or SECOND, unit or own_unit(quantity))

        self._warn_of_codes(unitless and unitless[0], numbers)
        basis: dict[str, str] = {}
        witnesses = Witnesses(self.table, self.settings, self.timeline.column, self.flow)
        heard = []
        if (assumed or witnesses) and self.table.keep.sum() > 1:
            time = unitless[0] if unitless else self._seconds(times)
            heard = witnesses.hear(time, numbers) if witnesses else []
            scales = self._scales(units, assumed, time, numbers)
            units, basis = scales.settle(heard)
            if numbers is not None and (unconfirmed := assumed - set(basis)):
                scales.doubt(units, unconfirmed, self._swing(time, numbers, units.flow), heard)

        def named(name: str, own: Unit) -> Unit:
            return own._replace(
                name=f"{own.name}, by {basis[name]}" if name in basis else f"{own.name} assumed"
            )

        said = []
        if self.flow and numbers is not None:
            values = self._in_range(numbers, units.flow) if values is None else values
            said.append(
                f"{quantity} {self.flow.label(self.table)} ({(unit or named('flow', units.flow)).name})"
            )
        settled = "time" in basis and units.time != SPREADSHEET_DAYS
        time_ns, source = times or self.timeline.read(
            self.raw, named("time", units.time) if settled else None
        )
        counters = [witness for witness in heard if witness.of in ("both", "soc") and agrees(witness, units)]
        return Checked(time_ns, values, counters, [source, *said])

    def _warn_of_codes(self, times: Floats | None, numbers: Floats | None) -> None:
        table, column = self.table, self.timeline.column
        kept = slice(None) if table.keep.all() else table.keep
        if column and times is not None and codes.is_packed_clock(times[kept]):
            table.warn(
                "log_packed_clock",
                f"{table.label(column.column)} was read as a plain number, but looks like a clock without "
                "its colons. If it is one, write it as hh:mm:ss, or give sample_interval_s",
            )
        if self.flow and numbers is not None and codes.wraps_at_16_bits(numbers[kept]):
            table.warn(
                "log_wraps_at_16_bits",
                f"{self.flow.label(table)} jumps to just under 65536, as negative numbers do when they are "
                "written as unsigned. If they were, subtract 65536 from those above 32767",
            )

    def _in_range(self, numbers: Floats, unit: Unit) -> Floats:
        assert self.flow
        values = in_unit(numbers, unit)
        check(self.table, ChosenColumn(self.flow.quantity, self.flow.column, unit), values)
        return values

    def _seconds(self, times: tuple[Ints, str] | None) -> Floats:
        assert times
        time_ns = times[0]
        return (time_ns - int(time_ns[self.table.keep.argmax()])) / NS_PER_S

    def _swing(self, time: Floats, numbers: Floats, unit: Unit) -> float:
        """Return the range of the flow's integral, in the log's own numbers."""
        assert self.flow
        good = self.table.keep & np.isfinite(time) & plausible(self.flow.quantity, in_unit(numbers, unit))
        rows = slice(None) if good.all() else good
        passed = np.cumsum(numbers[rows][:-1] * np.diff(time[rows]))
        return float(passed.max(initial=0) - passed.min(initial=0))

    def _scales(
        self, first_guess: UnitChoice, assumed: set[str], time: Floats, numbers: Floats | None
    ) -> Scales:
        table, column = self.table, self.timeline.column
        peak, steps = 0.0, None
        if numbers is not None and "flow" in assumed:
            good = table.keep & (np.abs(numbers) < NO_READING)
            rows = slice(None) if good.all() else good
            sizes = np.abs(numbers[rows][:: 1 + len(numbers) // _PEAK_ROWS])
            # Not the very highest, which may be a logger's mark for no reading.
            peak = float(np.quantile(sizes, 0.99, method="lower")) if len(sizes) else 0.0
            if self.voltage is not None and len(sizes) > 1:
                steps = from_steps(numbers[rows], self.voltage[rows])
        elif numbers is not None:
            peak = float(np.abs(numbers[table.keep]).max())
        return Scales(
            table=table,
            quantity=self.flow.quantity if self.flow else "current",
            labels={
                "time": table.label(column.column) if column else "the sample interval",
                "flow": self.flow.label(table) if self.flow else "",
            },
            first_guess=first_guess,
            assumed=frozenset(assumed),
            time_key="units" if column else "sample_interval_s",
            span=float(np.nanmax(time) - np.nanmin(time)),
            peak=peak,
            sag=steps.sag if steps else None,
        )
