"""What a run or a replay says of its IC: levels that did not trip it, and ratings that it left."""

from collections.abc import Iterator

from twin.clock import to_s
from twin.events import Event
from twin.notice import Notice, alert, warning
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.protection.board import Board
from twin.protection.ic import ProtectionIC
from twin.protection.pins import BROKEN_NTC, Extreme, Pin
from twin.result.checks.pins import on_the_pins
from twin.result.margins import Margins
from twin.words import count, duration, in_sentence, moment, quantity

_MUCH_LONGER = 3  # than a delay
_NEAR_K = 1.0
_LEAST_CHARGE_A = 0.01  # well above what the pull resistors pass
_READINGS = "The IC needs several readings in a row that agree, and the load switches in between."


def on_the_ic(
    board: Board, ic: ProtectionIC, events: list[Event], peaks: Peaks, margins: Margins
) -> Iterator[Notice]:
    yield from _untripped_levels(ic, margins)
    yield from _past_an_off_fet(peaks.highest(Signal.UNSTOPPED_A), events)
    yield from on_the_pins(board, peaks)
    yield from board.warnings
    supply = [peaks.lowest(Pin.SUPPLY_MIN_V), peaks.highest(Pin.SUPPLY_MAX_V)]
    yield from _outside(board, "supply", "V", board.part.file.rated_supply_V, supply)
    yield from _on_the_temperature(board, peaks)


def _untripped_levels(ic: ProtectionIC, margins: Margins) -> Iterator[Notice]:
    for cause, margin in margins.items():
        timer = ic.timers.get(cause)
        if timer is None or margin["level"] is None:
            continue
        facts = {"subject": cause, "passed_s": to_s(timer.missed_ns), "count": timer.missed_count}
        if margin["trips"]:
            if timer.period_ns and timer.missed_ns >= _MUCH_LONGER * timer.delay_ns:
                yield alert(
                    "tripped_late",
                    f"The protection '{in_sentence(cause)}' tripped late: its level was passed for "
                    f"{duration(to_s(timer.missed_ns))} in total before it tripped.",
                    f"{_READINGS} Half of all real ICs would trip even later.",
                    **facts,
                )
            continue
        if timer.missed_ns < _MUCH_LONGER * timer.delay_ns and timer.burst_ns <= timer.delay_ns:
            continue
        longest_s = margin["delay_used"] * margin["delay_s"]
        if timer.period_ns:
            why = _READINGS
        elif margin["unit"] == "A":
            why = "Each dip resets the timer, so this level does not protect against a chopped current."
        else:
            why = "Each return inside the level resets the timer."
        yield alert(
            "level_passed_without_trip",
            f"The {in_sentence(cause)} level ({quantity(margin['level'], margin['unit'])}) was passed for "
            f"{duration(to_s(timer.missed_ns))} in total without a trip, because it was never passed for "
            f"its whole {duration(margin['delay_s'])} delay.",
            f"It was passed {count(timer.missed_count, 'time')}, for at most {duration(longest_s)}. {why}",
            **facts,
        )


def _past_an_off_fet(unstopped_A: Extreme, events: list[Event]) -> Iterator[Notice]:
    if unstopped_A.value > _LEAST_CHARGE_A:
        yield alert(
            "regeneration_past_off_fet",
            f"Regeneration charged the pack with the charge FET off: {quantity(unstopped_A.value, 'A')} at "
            f"{moment(unstopped_A.time_s)}.",
            "On a split port nothing can stop regeneration: it can overcharge the cells, and makes "
            "charge_overcurrent trip and release repeatedly. Use a common port, or limit regeneration.",
            time_s=unstopped_A.time_s,
            current_A=unstopped_A.value,
        )
    if chatter := next((event for event in events if event.event == "bypass_chatter"), None):
        yield alert(
            "bypass_chatter",
            f"The IC's bypass chattered from {moment(to_s(chatter.time_ns))}, while the protection "
            f"'{in_sentence(chatter.cause)}' was active.",
            "It turns the FET on while current flows in its body diode, and off when that current stops or "
            "turns round. The run went on as if the FET were a diode without a drop. A real one passes short "
            "bursts in the forbidden direction, and is heated by the switching.",
            subject=chatter.cause,
            time_s=to_s(chatter.time_ns),
        )


def _outside(
    board: Board, what: str, unit: str, rating: list[float] | None, readings: list[Extreme]
) -> Iterator[Notice]:
    if rating is None or not readings:
        return
    low, high = rating
    lowest, highest = (end(readings, key=lambda extreme: extreme.value) for end in (min, max))
    for side, extreme, past in (("low", lowest, lowest.value < low), ("high", highest, highest.value > high)):
        if past:
            yield warning(
                f"ic_{what}_outside_rating",
                f"The IC's {what} reached {extreme.value:.4g} {unit} at {extreme.time_s:.6g} s, outside "
                f"{board.name}'s rated {low:g} to {high:g} {unit}.",
                "Its datasheet does not specify its behaviour there.",
                subject=side,
                time_s=extreme.time_s,
                reached=extreme.value,
            )


def _on_the_temperature(board: Board, peaks: Peaks) -> Iterator[Notice]:
    """The IC sits beside the cells, so the thermistor's place stands for its own."""
    seen = peaks.seen(Signal.NTC_CHARGE_DEGC, Signal.NTC_DISCHARGE_DEGC)
    readings = [extreme for extreme in seen if extreme.value not in BROKEN_NTC]
    yield from _outside(board, "temperature", "°C", board.part.file.rated_degC, readings)
    if stated := board.settings.ic_degC:
        low, high = sorted(stated)
        furthest = max(
            (r.value for r in readings), key=lambda degC: max(low - degC, degC - high), default=low
        )
        if not low - _NEAR_K <= furthest <= high + _NEAR_K:
            yield warning(
                "ic_temperature_outside_tolerances",
                f"The temperature reached {furthest:.0f} °C, but the IC's tolerances are those for "
                f"{low:g} to {high:g} °C. Widen protection.ic_degC, or leave it out.",
            )
