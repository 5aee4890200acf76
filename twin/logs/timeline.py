"""Find when each row was logged: from a column or a sample interval, and never backwards."""

import re

import numpy as np

from twin.arrays import Floats, Ints, Mask
from twin.clock import NS_PER_S
from twin.errors import InputError
from twin.logs.columns import ChosenColumn, candidates, choose, named_column, not_found, unit_of
from twin.logs.preamble import Spacing
from twin.logs.table import Raw, Table
from twin.logs.times import MAX_SPAN_NS, bare_numbers, read_times, time_type
from twin.logs.units import SECOND, Unit
from twin.scenario.reader import ReaderSettings

# A clock that is set back by more than these was started again, or belongs to another run.
_SMALL_STEP_S = 60
_SMALL_STEP_ROWS = 10
_STRAY_ROWS = 3


class Timeline:
    def __init__(self, table: Table, settings: ReaderSettings) -> None:
        self._table, self._settings = table, settings
        self._named = bool(settings.columns and settings.columns.time)
        self._spacings: list[Spacing] = []
        self.column: ChosenColumn | None = None
        if settings.sample_interval_s:
            self._spacings = [Spacing(settings.sample_interval_s, SECOND, 0)]
            return
        named = settings.columns and settings.columns.time
        likely = (
            [named_column(table, "time", named)] if named else [n for n, _ in candidates(table, "time")[:1]]
        )
        counts = (
            bool(likely) and self._counts_rows(likely[0]) and not (settings.units and settings.units.time)
        )
        if not likely or counts:
            self._spacings = table.spacings
        if not self._spacings:
            if not (found := choose(table, "time", settings, needed=True)):
                raise not_found(table, ("time",))
            self.column = found[0]
            if counts and not named:
                table.warn(
                    "log_time_may_count_rows",
                    f"{table.label(likely[0])} was taken as the time, but it may only count rows. If so, "
                    'give sample_interval_s; if not, units = { time = "s" }',
                )

    def unitless(self, raw: Raw) -> tuple[Floats, Unit | None] | None:
        """Return times whose unit nothing states, and the unit that they would be taken in."""
        if self.column:
            return bare_numbers(self._table, self.column, raw[self.column.column])
        if any(spacing.unit for spacing in self._spacings):
            return None
        return np.cumsum(self._gaps(SECOND)), SECOND

    def read(self, raw: Raw, unit: Unit | None = None) -> tuple[Ints, str]:
        """Return nanoseconds from some origin, and where they came from. `unit` is for `unitless` times."""
        if self.column is None:
            return self._evenly(unit)
        table, column = self._table, self.column.column
        choice = ChosenColumn("time", column, unit or self.column.unit)
        time_ns, said = read_times(table, choice, raw[column], self._settings)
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
        kept = time_ns if table.keep.all() else time_ns[table.keep]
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
        if self._named:
            return None
        for column, _ in candidates(table, "time"):
            if column != failed and any(
                re.search(r"\d[-/.]\w+[-/.]\d.*:", text) for text in table.sample(column)
            ):
                choice = ChosenColumn("time", column, unit_of(table, column, "time", self._settings))
                raw = table.read({column: time_type(table, choice)})[column]
                time_ns, said = read_times(table, choice, raw, self._settings)
                return None if self._backwards(time_ns, column) else (time_ns, said, table.label(column))
        return None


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
