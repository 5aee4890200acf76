"""Results made from formulas, so that drawing and saving are tested without a simulation."""

import numpy as np
import pandas as pd

from twin.clock import to_ns
from twin.events import Event
from twin.result.result import Result
from twin.result.store.tables import events_frame, summary_head, trips

SENSE_OHM = 0.002
PROTECTIONS = {
    cause: {"level": level, "release": release, "unit": unit, "delay_s": delay_s, "holds_off": holds_off}
    | ({"pin_level_V": level * SENSE_OHM} if unit == "A" else {})
    for cause, level, release, unit, delay_s, holds_off in [
        ("overvoltage", 4.25, 4.15, "V", 1.0, "charge"),
        ("undervoltage", 2.7, 3.0, "V", 1.0, "discharge"),
        ("overcurrent_1", 50.0, None, "A", 1.0, "discharge"),
        ("overcurrent_2", 100.0, None, "A", 0.12, "discharge"),
        ("short_circuit", 200.0, None, "A", 250e-6, "discharge"),
        ("charge_overcurrent", -10.0, None, "A", 0.44, "charge"),
        ("charge_overtemp", 51.0, 46.0, "°C", 4.0, "charge"),
        ("discharge_overtemp", 71.0, 56.0, "°C", 2.0, "both"),
        ("charge_undertemp", 0.0, 5.0, "°C", 4.0, "charge"),
        ("discharge_undertemp", -20.0, -10.0, "°C", 2.0, "both"),
    ]
}


def ride(duration_s=3600.0, rows=3601, series=13, cuts=(), noise_V=0.0, replay=False, **summary):
    """A 20 A ride. Each cut is (cause, trip_s, release_s or None, cell). A short draws 400 A."""
    events = []
    for cause, trip_s, release_s, cell in cuts:
        events.append(Event(to_ns(trip_s), "trip", cause, cell, None, None, True, False))
        if release_s is not None:
            events.append(Event(to_ns(release_s), "release", cause, None, None, None, True, True))
    events.sort(key=lambda event: event.time_ns)
    shorts_s = [trip_s for cause, trip_s, *_ in cuts if cause == "short_circuit"]
    edges_ns = np.array([e.time_ns for e in events] + [to_ns(s - 250e-6) for s in shorts_s], np.int64)
    grid_ns = np.setdiff1d(np.linspace(0, to_ns(duration_s), rows).astype(np.int64), edges_ns)
    # The row before an event is worked out a nanosecond early.
    seen_ns = np.concatenate([grid_ns, edges_ns - 1, edges_ns])
    order = np.argsort(seen_ns, kind="stable")
    time_s, seen_ns = np.concatenate([grid_ns, edges_ns, edges_ns])[order] / 1e9, seen_ns[order]

    share = time_s / duration_s
    on = np.array([1] + [e.discharge_fet for e in events])[
        np.searchsorted([e.time_ns for e in events], seen_ns, "right")
    ]
    current_A = on * (10 + 7 * np.sin(90 * share) + 3 * np.sin(700 * share))
    for trip_s in shorts_s:
        current_A[(seen_ns >= to_ns(trip_s - 250e-6)) & (seen_ns < to_ns(trip_s))] = 400.0
    trace = _trace(time_s, share, current_A, on, series, noise_V)
    if replay:
        trace = trace.drop(columns=trace.filter(regex=r"soc$|^cell\d+_degC|^fet_degC").columns)
    board = {"part": "HTL60413AAA", "corner": "typ", "port": "common", "series": series}
    head = summary_head() | {
        "name": "Test ride",
        "status": "finished",
        "duration_s": duration_s,
        "discharged_Ah": 10 * duration_s / 3600,
        "charged_Ah": 0.0,
        "trips": trips(events, lambda time_ns: None if replay else 0.95 - 0.9 * time_ns / 1e9 / duration_s),
        "warnings": [],
        "margins": {},
        "board": board | {"sense_ohm": SENSE_OHM, "fet_ohm": 0.003, "protections": PROTECTIONS},
    }
    return Result(events_frame(events), trace, head | summary)


def _trace(time_s, share, current_A, on, series, noise_V):
    soc, noise = 0.95 - 0.9 * share, np.random.default_rng(1)
    cells = {}
    for cell in range(1, series + 1):
        own = soc - 0.004 * share * (12 if cell == 7 else cell % 5)
        rest_V = 3.3 + 0.9 * own - 0.5 * np.exp(-20 * own)
        cells[f"cell{cell}_V"] = rest_V - 0.004 * current_A + noise.normal(0, noise_V, len(own))
        cells[f"cell{cell}_soc"] = own
        cells[f"cell{cell}_degC"] = 25 + share * (14 + cell / 3)
    pack = {
        "time_s": time_s,
        "current_A": current_A,
        "voltage_V": sum(cells[f"cell{cell}_V"] for cell in range(1, series + 1)),
        "soc": soc,
        "ntc_degC": 25 + 15 * share,
        "charge_fet": 1,
        "discharge_fet": on,
        "fet_degC": 25 + 20 * np.sqrt(share),
    }
    return pd.DataFrame(pack | cells)


def chatter(count, start_s, period_s, cause="undervoltage", cell=7):
    return [(cause, start_s + i * period_s, start_s + (i + 0.5) * period_s, cell) for i in range(count)]
