"""Random pin histories, held against the datasheets' levels and delays."""

import itertools
import random
from collections import Counter

import pytest

from tests.protection.bench import Bench
from tests.protection.datasheets import CORNERS, ONE_CELL, PARTS, PROVOKE

CHOICES = {
    "high": [3.2, 3.2, 3.6, 4.12, 4.22, 4.5],
    "low": [3.2, 3.2, 3.2, 2.9, 2.4, 1.6, 0.9],
    "vcs": [0.0, 0.0, 0.0019, 0.01, 0.07, 0.13, 0.3, 1.3, -0.0019, -0.005, -0.05, -0.4],
    "vmon": [None, None, 0.0, 0.7, 2.5, 30.0, -0.05, -0.7],
    "ntc": [25, 25, 25, 60, 80, -8, -30],
    "tap": [0, 0, 0, 0, 1],
}


def play(seed):
    """The bench, and for each span its start, end, forced pins, and flags and FETs at its end."""
    rng = random.Random(seed)
    bench = Bench(list(PARTS)[seed % 17], corner=rng.choice(CORNERS))
    names = ["low", "vcs"] if bench.board.name in ONE_CELL else list(CHOICES)
    spans = []
    for _ in range(80):
        name, start_ns = rng.choice(names), bench.env.now
        value = rng.choice(CHOICES[name] if len(names) > 2 or name == "vcs" else [3.2, 3.2, 4.0, 2.2, 1.6])
        # Forced pins ignore the FETs, so VMON must follow VCS or a trip would chatter by the thousand.
        bench.forced[name] = value
        if bench.board.name in ONE_CELL:
            bench.forced["vmon"] = bench.forced["vcs"] or None
        elif abs(bench.forced["vcs"]) > 0.009:
            bench.forced["vmon"] = 2.5 if bench.forced["vcs"] > 0 else -0.7
        bench.hold(10 ** rng.uniform(-4.5, 1.1))
        spans.append((start_ns, bench.env.now, dict(bench.forced), set(bench.ic.flags), bench.fets))
    return bench, spans


def past_since_ns(spans, cause, level, time_ns):
    """Since when the cause's pin had been past its level without a break, just before that time."""
    source, way, _ = PROVOKE[cause]
    since_ns = None
    for start_ns, _, forced, _, _ in itertools.takewhile(lambda span: span[0] < time_ns, spans):
        cells = [forced[name] for name in ("low", "high") if forced[name] is not None] or [3.2]
        value = {"high": max(cells), "low": min(cells)}.get(source, forced[source])
        since_ns = (start_ns if since_ns is None else since_ns) if way * (value - level) > 0 else None
    return since_ns


def check_readings(events, spans, cause, level, delay_ns, period_ns):
    """The temperature was past the limit at a trip, and at each multiple of the period through its delay."""
    for trip in (e for e in events if (e.event, e.cause) == ("trip", cause)):
        assert trip.time_ns >= delay_ns
        assert past_since_ns(spans, cause, level, trip.time_ns) is not None
        last_ns = trip.time_ns - trip.time_ns % period_ns
        for reading_ns in range(last_ns - delay_ns + period_ns, last_ns, period_ns):
            assert past_since_ns(spans, cause, level, reading_ns + 1) is not None


@pytest.mark.parametrize("seed", range(68))
def test_random_pin_histories(seed):
    bench, spans = play(seed)
    events, part, at = bench.events, bench.board.name, CORNERS.index(bench.board.settings.corner)
    assert events == play(seed)[0].events
    assert max(Counter((e.time_ns, e.event, e.cause) for e in events).values()) == 1

    for cause in PARTS[part].keys() & PROVOKE.keys():
        spec = PARTS[part][cause]
        level, delay_ns = spec.level[at], round(spec.delay_s[at] * 1e9)
        if cause.endswith("temp"):
            check_readings(events, spans, cause, level, delay_ns, round((0.7, 1, 1.3)[at] * 1e9))
            continue
        for trip in (e for e in events if (e.event, e.cause) == ("trip", cause)):
            if not any(e.event == "supply_lost" and e.time_ns == trip.time_ns for e in events):
                assert trip.time_ns - past_since_ns(spans, cause, level, trip.time_ns) >= delay_ns
        for _, end_ns, _, flags, _ in spans:
            since_ns = past_since_ns(spans, cause, level, end_ns)
            if since_ns is None or cause in flags or (flags if part in ONE_CELL else "power_down" in flags):
                continue
            # Its timer may have begun late, on a release or on waking.
            freed = [e.time_ns for e in events if e.event == "release" and e.time_ns <= end_ns]
            woken = [e.time_ns for e in events if e.cause in (cause, "power_down") and e.time_ns <= end_ns]
            assert end_ns - max([since_ns, *(freed if part in ONE_CELL else woken)]) < delay_ns

    for _, _, forced, flags, fets in spans:
        held = {fet for cause in flags & PROVOKE.keys() for fet in "CD" if fet not in PROVOKE[cause][2]}
        if "power_down" not in flags and not (part == "HTL60413AAA" and abs(forced["vcs"]) > 0.0018):
            assert set(fets) == (set() if "open_wire" in flags else set("CD") - held)
