"""How near each protection came to tripping."""

from collections import Counter

from twin.clock import to_s
from twin.events import Event
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.protection.board import Board
from twin.protection.ic import ProtectionIC
from twin.protection.pins import BROKEN_NTC, Extreme, Pin
from twin.protection.timer import Excursion
from twin.result.summary_types import MarginEntry, NearMiss
from twin.scenario.causes import CURRENTS, TEMPERATURES
from twin.words import FLOORS

_NEAR_MISSES = 40
_OF_EACH_CAUSE = 3
# Every short circuit also starts the slower timers, for a sliver of their delays.
_LEAST_NEAR_MISS = 0.01
_JUDGED_BY: dict[str, Signal | Pin] = {
    "overvoltage": Pin.CELL_MAX_V,
    **dict.fromkeys(("undervoltage", "zero_volt_inhibit"), Pin.CELL_MIN_V),
    **dict.fromkeys(CURRENTS, Signal.SHUNT_V),
    **dict.fromkeys(("charge_overtemp", "charge_undertemp"), Signal.NTC_CHARGE_DEGC),
    **dict.fromkeys(("discharge_overtemp", "discharge_undertemp"), Signal.NTC_DISCHARGE_DEGC),
}

Margins = dict[str, MarginEntry]


def margins_of(board: Board, ic: ProtectionIC, events: list[Event], peaks: Peaks, end_ns: int) -> Margins:
    trips = Counter(event.cause for event in events if event.event == "trip")
    return {
        cause: {
            **_approach(board, cause, protection["level"], _closest(board, cause, peaks)),
            "unit": protection["unit"],
            "delay_s": protection["delay_s"],
            **_delay_use(ic, cause, end_ns, trips[cause]),
            "trips": trips[cause],
        }
        for cause, protection in board.describe()["protections"].items()
    }


def _closest(board: Board, cause: str, peaks: Peaks) -> Extreme | None:
    """Return the furthest that the cause's pin went towards it, in the states in which it can trip."""
    if cause not in _JUDGED_BY:
        return None
    signals = [_JUDGED_BY[cause]]
    if f"{cause}_in_any_state" in board.part.features:
        signals.append(Signal.NTC_CHARGE_DEGC)
    seen = peaks.seen(*signals)
    return seen[0 if cause in FLOORS else -1] if seen else None


def _approach(board: Board, cause: str, level: float | None, extreme: Extreme | None) -> MarginEntry:
    if level is None or extreme is None or (cause in TEMPERATURES and extreme.value in BROKEN_NTC):
        return {"level": level, "closest": None, "margin": None, "time_s": None, "cell": None}
    closest = float(extreme.value) / (board.shunt_ohm if cause in CURRENTS else 1.0)
    margin = level - closest if board.thresholds[cause].rising else closest - level
    return {
        "level": level,
        "closest": closest,
        "margin": margin,
        "time_s": extreme.time_s,
        "cell": extreme.cell,
    }


def _delay_use(ic: ProtectionIC, cause: str, end_ns: int, trips: int) -> MarginEntry:
    """Return the largest share of the delay that one excursion used, and when that excursion began."""
    timer = ic.timers.get(cause)
    longest = (timer.first_trip or next(iter(timer.misses(end_ns)), None)) if timer else None
    if timer is None or longest is None:
        return {"delay_used": float(trips > 0), "delay_time_s": None, "delay_cell": None}
    return {
        "delay_s": to_s(longest.delay_ns),
        "delay_used": 1.0 if timer.first_trip else longest.delay_used,
        "delay_time_s": to_s(longest.start_ns),
        "delay_cell": longest.cell or None,
    }


def near_misses(ic: ProtectionIC, margins: Margins, end_ns: int) -> list[NearMiss]:
    def entry(cause: str, miss: Excursion) -> NearMiss:
        return {
            "cause": cause,
            "time_s": to_s(miss.start_ns),
            "duration_s": to_s(miss.duration_ns),
            "delay_used": miss.delay_used,
            "cell": miss.cell or None,
        }

    ranked = [
        (rank, entry(cause, miss))
        for cause in margins
        if cause != "power_down"
        for rank, miss in enumerate(ic.timers[cause].misses(end_ns))
        if miss.delay_used >= _LEAST_NEAR_MISS
    ]
    # Each cause's largest few go first, so that a busy one cannot crowd out the rest.
    ranked.sort(key=lambda item: (item[0] >= _OF_EACH_CAUSE, -item[1]["delay_used"]))
    return sorted((miss for _, miss in ranked[:_NEAR_MISSES]), key=lambda miss: -miss["delay_used"])
