"""Read the columns that repeat what the time and current say: other clocks, counters, power and SOC.

They are read from an excerpt, so that a long log costs no more, and a fault in one is no error.
"""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.clock import NS_PER_S
from twin.errors import InputError
from twin.logs.columns import ChosenColumn, candidates, named_column, unit_of
from twin.logs.evidence import NO_READING
from twin.logs.flow import Flow
from twin.logs.names import Match, direction_of
from twin.logs.table import Table
from twin.logs.times import SECONDS_ASSUMED, read_times, time_type
from twin.logs.units import squash
from twin.logs.values import to_floats
from twin.scenario.reader import ReaderSettings

_EXCERPT_ROWS = 2000
_SCATTER = 1.6  # of one stretch's ratio around the usual one
_AGREEING = 0.7  # the share of stretches that must be within it
_COUNTER = re.compile(
    r"(?<![a-z])(?<!V/)(?:(?P<prefix>m|milli|k)[ _]?)?(?:(?P<charge>a|amp|ampere)|w|watt)"
    r"[ _.·*-]?h(?:(?:ou)?rs?)?(?![a-z]| ?/)",
    re.IGNORECASE,
)
_WORD_BREAK = re.compile(r"(?<=[a-z]{2})(?=m[AW]h)|(?<=[a-z][a-ln-z])(?=[A-Z])|(?<=[AW]h)(?=[A-Z])")
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "k": 1e3}
_SPENT = re.compile(r"used|consum|drawn|verbrauch", re.IGNORECASE)
_LEFT = re.compile(r"remain|left|residual|剩余", re.IGNORECASE)


class Stretches(NamedTuple):
    """Hold the stretches over which a column moved in step with the time, or with the flow's integral."""

    ratio: float
    moved: Floats
    expected: Floats


@dataclass(frozen=True)
class Witness:
    """A witness's `ratio` turns the log's own numbers into s, into A or W, or into their product."""

    column: int
    of: Literal["time", "flow", "both", "soc"]  # for "soc", the ratio is in full charges
    stretches: Stretches
    way: int = 0  # 1 if it rises with discharge, -1 if with charge, 0 if that is not known

    @property
    def ratio(self) -> float:
        return self.stretches.ratio


def counter_columns(table: Table) -> dict[int, re.Match[str]]:
    """Return the columns in Ah or Wh."""
    texts = [f"{heading.text} {heading.unit_row}" for heading in table.headings]
    spaced = [_WORD_BREAK.sub(" ", text) for text in texts]
    return {column: found for column, text in enumerate(spaced) if (found := _COUNTER.search(text))}


class Witnesses:
    def __init__(
        self, table: Table, settings: ReaderSettings, time: ChosenColumn | None, flow: Flow | None
    ) -> None:
        self._table, self._settings, self._flow = table, settings, flow
        own = {time and time.column, *(choice.column for choice in (flow.choices if flow else ()))}
        self._clocks = [
            n for n, match in candidates(table, "time") if n not in own and _is_clock(table, n, match)
        ]
        self._counters = {n: found for n, found in counter_columns(table).items() if flow and n not in own}
        self._socs = [column for column, _ in candidates(table, "soc")[:1] if flow and column not in own]
        other = "power" if flow and flow.quantity == "current" else "current"
        self._others = [
            ChosenColumn(other, column, match.unit)
            for column, match in candidates(table, other)[:1]
            if flow and match.unit and not match.loose and column not in own
        ]

    def __bool__(self) -> bool:
        return bool(self._clocks or self._counters or self._socs or self._others)

    def hear(self, time: Floats, flow: Floats | None) -> list[Witness]:
        """Return the witnesses. `time` and `flow` have every row, in the log's own units."""
        usable = self._table.keep & np.isfinite(time)
        if flow is not None:
            usable &= np.abs(flow) < NO_READING
        rows = np.flatnonzero(usable)
        if len(rows) < 3:
            return []
        picks = np.unique(
            np.linspace(0, len(rows) - 1, min(len(rows), _EXCERPT_ROWS)).round().astype(np.int64)
        )
        time = time[rows]
        with np.errstate(all="ignore"):
            found = [self._clock(rows[picks], column, time[picks]) for column in self._clocks[:3]]
            if flow is not None and (self._counters or self._socs or self._others):
                found += self._of_flow(self._table.excerpt(rows[picks]), picks, time, flow[rows])
        return [witness for witness in found if witness]

    def _clock(self, rows: Ints, column: int, time: Floats) -> Witness | None:
        excerpt = self._table.excerpt(rows)
        choice = ChosenColumn("time", column, excerpt.headings[column].unit("time"))
        try:
            raw = excerpt.read({column: time_type(excerpt, choice)})[column]
            other_ns, said = read_times(excerpt, choice, raw, self._settings)
        except InputError:
            return None
        if said == SECONDS_ASSUMED or excerpt.keep.sum() < 3:
            return None
        other_s, time = (other_ns - other_ns[excerpt.keep][0])[excerpt.keep] / NS_PER_S, time[excerpt.keep]
        fits = [
            _in_step(np.maximum(np.diff(other_s[at]), 0), np.diff(time[at]), 1) for at in _anchors(other_s)
        ]
        return Witness(column, "time", best) if (best := _best(fits)) else None

    def _of_flow(self, excerpt: Table, picks: Ints, time: Floats, flow: Floats) -> list[Witness | None]:
        assert self._flow
        voltage = self._voltage(excerpt)
        columns = [*self._counters, *self._socs, *(choice.column for choice in [*self._others, *voltage])]
        raw = excerpt.read(dict.fromkeys(columns))

        def numbers(choice: ChosenColumn) -> Floats:
            try:
                values, unit = to_floats(excerpt, choice, raw[choice.column])
            except InputError:
                return np.full(len(picks), np.nan)
            return values * (unit.factor if unit else 1)

        volts = numbers(voltage[0]) if voltage else np.full(len(picks), np.nan)
        if not 0.5 < np.median(np.nan_to_num(volts)) < 1000:
            volts = np.full(len(picks), np.nan)
        is_current = self._flow.quantity == "current"
        # What turns the flow into the other of current and power.
        to_other = volts if is_current else 1 / volts
        passed = _Passed(time, flow, picks)
        found: list[Witness | None] = []
        ways = self._ways()
        for column, unit in self._counters.items():
            counted = (
                3600 * _PREFIXES[(unit["prefix"] or "").lower()] * numbers(ChosenColumn("soc", column, None))
            )
            fit = passed.against(counted, None if bool(unit["charge"]) == is_current else to_other)
            # One that runs below zero keeps some other sign than its name's.
            way = ways[column] if np.nansum(counted) > 0 else 0
            found.append(fit and Witness(column, "both", fit, way))
        for column in self._socs:
            soc = numbers(ChosenColumn("soc", column, None))
            fit = passed.against(soc / (100 if (soc > 1.5).any() else 1), None)
            found.append(fit and Witness(column, "soc", fit, -1))
        for choice in self._others:
            expected = flow[picks] * to_other
            loaded = np.abs(flow[picks]) > 0.1 * np.quantile(np.abs(flow[picks]), 0.99)
            fit = _best([_in_step(numbers(choice)[loaded], expected[loaded], 2)])
            found.append(fit and Witness(choice.column, "flow", fit))
        return found

    def _ways(self) -> dict[int, int]:
        ways = {}
        for column in self._counters:
            text = self._table.headings[column].text
            ways[column] = 1 if _SPENT.search(text) else direction_of(re.split(r"[(\[]", text)[0] + " x")
        # Alone, "charge" is as often the quantity as the direction.
        paired = 1 in ways.values()
        return {
            column: -1 if _LEFT.search(self._table.headings[column].text) else way * (paired or way > 0)
            for column, way in ways.items()
        }

    def _voltage(self, table: Table) -> list[ChosenColumn]:
        given = self._settings.columns and self._settings.columns.voltage
        columns = (
            [named_column(table, "voltage", given)] if given else [n for n, _ in candidates(table, "voltage")]
        )
        try:
            return [
                ChosenColumn("voltage", n, unit_of(table, n, "voltage", self._settings)) for n in columns[:1]
            ]
        except InputError:
            return []


def _is_clock(table: Table, column: int, match: Match) -> bool:
    """Tell whether a column is a clock. A time left is none, and Tmin is more often a temperature."""
    if match.loose:
        return any(":" in text for text in table.sample(column)[:1])
    return squash(table.headings[column].text) not in ("tmin", "min")


class _Passed:
    """Integrate the flow between the rows of an excerpt."""

    def __init__(self, time: Floats, flow: Floats, picks: Ints) -> None:
        gaps = np.maximum(np.diff(time), 0)
        before, after = flow[:-1] * gaps, flow[1:] * gaps
        # A logger may count each reading until the next, since the last, or half and half.
        net = [np.add.reduceat(part, picks[:-1]) for part in (before, after)]
        gross = [np.add.reduceat(np.abs(part), picks[:-1]) for part in (before, after)]
        self._ways = [*zip(net, gross, strict=True), ((net[0] + net[1]) / 2, (gross[0] + gross[1]) / 2)]

    def against(self, counted: Floats, weight: Floats | None) -> Stretches | None:
        known = np.flatnonzero(np.isfinite(counted))
        if len(known) < 3:
            return None
        factor = 1.0 if weight is None else np.nan_to_num((weight[1:] + weight[:-1]) / 2)
        fits = []
        for anchors in _anchors(counted[known]):
            at = known[anchors]
            # A counter that drops towards zero was reset.
            running = np.abs(counted[at[1:]]) >= 0.5 * np.abs(counted[at[:-1]])
            for way in self._ways:
                net, gross = (np.diff(np.r_[0, np.cumsum(part * factor)][at]) for part in way)
                one_way = running & (np.abs(net) > 0.8 * gross)
                fits.append(_in_step(np.diff(counted[at])[one_way], net[one_way], 2))
        return _best(fits)


def _anchors(counted: Floats) -> list[Ints]:
    """Return sets of rows to compare between, widest first. A coarse counter is exact only at its ticks."""
    ticks = np.flatnonzero(np.diff(counted)) + 1
    if len(ticks) and ticks[0] == 1:
        ticks = np.r_[0, ticks]
    return [ticks[::stride] for stride in (64, 16, 4, 1) if stride == 1 or len(ticks) > 8 * stride]


def _in_step(moved: Floats, expected: Floats, least: int) -> tuple[float, Stretches] | None:
    """Return the share of stretches that have the usual ratio, and those. Pauses and resets do not."""
    ratios = np.abs(moved / expected)
    known = np.isfinite(ratios) & (ratios > 0)
    if known.sum() < least:
        return None
    usual = np.median(ratios[known])
    near = known & (ratios < usual * _SCATTER) & (ratios > usual / _SCATTER)
    if near.sum() < least:
        return None
    ratio = float(np.abs(moved[near]).sum() / np.abs(expected[near]).sum())
    return float(near.sum() / known.sum()), Stretches(ratio, moved[near], expected[near])


def _best(fits: list[tuple[float, Stretches] | None]) -> Stretches | None:
    good = [fit for fit in fits if fit and fit[0] >= _AGREEING]
    return max(good, key=lambda fit: round(fit[0], 1))[1] if good else None
