"""Find when each row was logged: from a column or a sample interval, and never backwards."""

import re

import numpy as np

from twin.arrays import Floats, Ints, Mask
from twin.clock import NS_PER_S
from twin.errors import InputError
from twin.logs.columns import ChosenColumn, candidates, choose, first_column, not_found, with_unit
from twin.logs.preamble import Spacing
from twin.logs.table import Table, only
from twin.logs.times import MAX_SPAN_NS, bare_numbers, read_times
from twin.logs.units import SECOND, Unit

# A clock that is set back by more than these was started again, or belongs to another run.
_SMALL_STEP_S = 60
_SMALL_STEP_ROWS = 10
_STRAY_ROWS = 3


class Timeline:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._spacings: list[Spacing] = []
        self.column: ChosenColumn | None = None
        if interval_s := table.settings.sample_interval_s:
            self._spacings = [Spacing(interval_s, SECOND, 0)]
            return
        likely = first_column(table, "time")
        counts = likely is not None and self._counts_rows(likely) and not table.given_unit("time")
        if likely is None or counts:
            self._spacings = table.spacings
        if not self._spacings:
            if not (found := choose(table, "time", needed=True)) or likely is None:
                raise not_found(table, ("time",))
            self.column = found[0]
            if counts and not table.given("time"):
                table.warn(
                    "log_time_may_count_rows",
                    f"{table.label(likely)} was taken as the time, but it may only count rows. If so, "
                    'give sample_interval_s; if not, units = { time = "s" }',
                )

    def unitless(self) -> tuple[Floats, Unit | None] | None:
        """Return times whose unit nothing states, and the unit that they would be taken in."""
        table = self._table
        if not self.column:
            stated = any(spacing.unit for spacing in self._spacings)
            return None if stated else (np.cumsum(self._gaps(SECOND)), SECOND)
        bare = bare_numbers(table, self.column)
        if bare and _is_packed_clock(only(table.keep, bare[0])[:100_000]):
            table.warn(
                "log_packed_clock",
                f"{table.label(self.column.column)} was read as a plain number, but looks like a clock "
                "without its colons. If it is one, write it as hh:mm:ss, or give sample_interval_s",
            )
        return bare

    def read(self, unit: Unit | None = None) -> tuple[Ints, str]:
        """Return nanoseconds from some origin, and where they came from. `unit` is for `unitless` times."""
        if self.column is None:
            return self._evenly(unit)
        table, column = self._table, self.column.column
        time_ns, said = read_times(table, ChosenColumn("time", column, unit or self.column.unit))
        label = table.label(column)
        if problem := self._backwards(time_ns, column):
            strays = _strays(time_ns[table.keep])
            restarts = self._restarts(time_ns)
            skip = strays is not None and table.skips_bad_rows and restarts is None
            if not skip and (other := self._other_clock(column)):
                time_ns, said, label = other
                table.warn("log_other_clock", f"{problem}, so the time was taken from {label}")
            elif restarts is not None:
                time_ns = self._joined(time_ns, restarts)
            elif strays is not None:
                bad = np.zeros(len(time_ns), bool)
                bad[table.keep] = strays
                table.leave_out(bad, problem)
            else:
                raise InputError(
                    f"{problem}. Correct that {table.row_word}, split the log there, or name another column "
                    'with columns = { time = "…" }.'
                )
        return time_ns, f"time {label} ({said})"

    def _counts_rows(self, column: int) -> bool:
        """Tell whether a column with no unit, under a name such as "X", holds 0, 1, 2 and so on."""
        heading, texts = self._table.headings[column], self._table.sample(column)
        match = heading.match("time")
        if heading.unit("time") or not all(re.fullmatch(r"-?\d{1,15}", text) for text in texts):
            return False
        return bool((not match or match.loose) and (np.diff(list(map(int, texts))) == 1).all())

    def _gaps(self, assumed: Unit) -> Floats:
        """Return the seconds from the row before. A session further down may state another interval."""
        table = self._table
        gaps_s = np.array([spacing.number * (spacing.unit or assumed).factor for spacing in self._spacings])
        if len(set(gaps_s)) == 1:
            return np.where(table.blank, 0.0, gaps_s[0])
        starts = np.array([spacing.line for spacing in self._spacings])
        if (starts < table.lines[0]).sum() > 1 and len(set(gaps_s[starts < table.lines[0]].round(12))) > 1:
            raise InputError(
                f"lines {starts[0]} and {starts[1]} state different sample intervals. Give sample_interval_s."
            )
        stated = np.maximum(np.searchsorted(starts, table.lines) - 1, 0)
        return np.where(table.blank, 0.0, gaps_s[stated])

    def _evenly(self, unit: Unit | None) -> tuple[Ints, str]:
        first, gaps_s = self._spacings[0], self._gaps(unit or SECOND)
        if gaps_s.sum() * NS_PER_S > MAX_SPAN_NS:
            raise InputError("makes the log over ten years long. Check it.", key="sample_interval_s")
        said = f"a row every {first.number * (first.unit or unit or SECOND).factor:g} s"
        if first.line:
            basis = "" if first.unit else f", in {unit.name}" if unit else ", s assumed"
            said += f" (from line {first.line}{basis})"
        if not first.unit and not unit and first.number >= 10:
            self._table.warn(
                "log_interval_without_unit",
                f"line {first.line} gives the sample interval as {first.number:g}, taken as seconds. "
                "If it is not, give sample_interval_s",
            )
        # Whole nanoseconds add up exactly, and what is left over must not build up.
        whole_ns = np.rint(gaps_s * NS_PER_S)
        left_ns = np.rint(np.cumsum((gaps_s * NS_PER_S - whole_ns).round(6)))
        return np.cumsum(whole_ns, dtype=np.int64) + left_ns.astype(np.int64), said

    def _backwards(self, time_ns: Ints, column: int) -> str | None:
        table = self._table
        kept = only(table.keep, time_ns)
        falls = kept[1:] < kept[:-1]
        if not falls.any():
            return None
        before, row = np.flatnonzero(table.keep)[falls.argmax() :][:2]
        return (
            f"{table.where(row, column)}: time runs backwards, from {table.field(before, column)!r} "
            f"to {table.field(row, column)!r}"
        )

    def _restarts(self, time_ns: Ints) -> Ints | None:
        """Return the kept rows at which time falls, if a new header or step stands before each of them."""
        rows = np.flatnonzero(self._table.keep)
        falls = np.flatnonzero(np.diff(time_ns[rows]) < 0) + 1
        return falls if np.isin(falls, np.searchsorted(rows, self._table.section_rows)).all() else None

    def _joined(self, time_ns: Ints, restarts: Ints) -> Ints:
        table = self._table
        rows = np.flatnonzero(table.keep)
        gaps_ns = np.diff(time_ns[rows])
        gaps_ns[restarts - 1] = np.median(gaps_ns[gaps_ns > 0]) if (gaps_ns > 0).any() else 0
        time_ns[rows] = np.r_[0, np.cumsum(gaps_ns)]
        table.warn(
            "log_parts_joined",
            f"its time starts again at {table.place(rows[restarts[0]])}. The {len(restarts) + 1:,} parts "
            "were joined end to end, because the length of the pauses is not known",
            parts=len(restarts) + 1,
        )
        return time_ns

    def _other_clock(self, failed: int) -> tuple[Ints, str, str] | None:
        """Return another clock, if one runs forwards. Some cyclers start "Time" again at each step."""
        table = self._table
        for column in () if table.given("time") else candidates(table, "time"):
            dated = (re.search(r"\d[-/.]\w+[-/.]\d.*:", text) for text in table.sample(column))
            if column != failed and any(dated):
                time_ns, said = read_times(table, with_unit(table, column, "time"))
                return None if self._backwards(time_ns, column) else (time_ns, said, table.label(column))
        return None


def _is_packed_clock(numbers: Floats) -> bool:
    """Tell whether times are digits of a clock, such as 143059 and then 143100, with or without a date."""
    if len(numbers) < 5 or (numbers % 100 >= 60).any():
        return False
    gaps, turns = np.diff(numbers), np.diff(numbers // 100) > 0
    if not turns.any() or turns.mean() > 0.5:
        return False
    # Each new minute skips the numbers from 60 to 99.
    usual = np.median(gaps[~turns])
    return bool(abs(np.median(gaps[turns]) - 40 - usual) <= max(usual / 2, 1))


def _strays(time_ns: Ints) -> Mask | None:
    """Return the rows without which time never falls, if they are few or follow a small step of the clock."""
    padded = np.r_[time_ns.min(), time_ns, time_ns.max() + 1]
    after_next = np.r_[time_ns[2:], time_ns.max() + 1, time_ns.max() + 1]
    ahead = (time_ns > padded[2:]) & (time_ns > after_next) & (padded[:-2] <= padded[2:])
    reached_ns = np.maximum.accumulate(np.where(ahead, time_ns.min(), time_ns))
    behind = time_ns < reached_ns
    edges = np.flatnonzero(np.diff(np.r_[False, behind, False]))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    usual_ns = float(np.median(np.abs(np.diff(time_ns))))
    small = reached_ns[starts] - time_ns[starts] <= max(_SMALL_STEP_S * NS_PER_S, _SMALL_STEP_ROWS * usual_ns)
    # A clock that goes back to its start and runs on from there has begun another run.
    small &= (lengths <= max(_SMALL_STEP_ROWS, len(time_ns) / 10)) & (time_ns[starts] > time_ns[0] + usual_ns)
    strays: Mask = ahead | behind
    return strays if (small | (lengths <= _STRAY_ROWS)).all() and strays.mean() <= 0.4 else None
