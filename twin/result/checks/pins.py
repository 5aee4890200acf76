"""Where a run took the IC's pins past their absolute maximum ratings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from twin.notice import Notice, alert
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.protection.board import Board
from twin.protection.partfile import PinRating
from twin.protection.pins import Extreme, Pin
from twin.words import moment, number

# The right charger on an empty pack, and any load after a trip, take the terminal past VMON's rating. The
# pin's series resistor is made for that. So such a pin is judged only where the voltage between the pack's
# terminals is out of the ordinary: reversed, or over the stack's over-voltage level by this factor.
_ORDINARY_FACTOR = 1.25
_REVERSED_V = -1.0


class _Swing(NamedTuple):
    """The furthest that a pin went one way."""

    from_ground: Extreme
    from_supply: Extreme
    ordinary: bool = False


def on_the_pins(board: Board, peaks: Peaks) -> Iterator[Notice]:
    rated_V = board.part.file.rated_charger_V
    if rated_V and (charger := peaks.highest(Signal.CHARGER_V)).value > rated_V:
        yield alert(
            "pin_past_maximum",
            f"The terminal reached {charger.value:.3g} V at {moment(charger.time_s)}, and "
            f"{board.name} is rated for {rated_V:g} V there.",
            subject="terminal",
            time_s=charger.time_s,
            pin_V=charger.value,
        )
    for pin, rating in board.part.file.absolute_max.items():
        if swings := _swings(rating, board, peaks):
            yield from (_alert(board, pin, rating, *passed) for passed in _passed(rating, *swings))


def _swings(rating: PinRating, board: Board, peaks: Peaks) -> tuple[_Swing, _Swing] | None:
    """Return the swings down and up, or None for a pin that this port does not connect to a terminal."""
    if rating.role in ("sense", "cell"):
        low_pin, high_pin = (Pin.CELL_MIN_V, Pin.CELL_MAX_V) if rating.role == "cell" else (Pin.VCS_V,) * 2
        low, high = peaks.lowest(low_pin), peaks.highest(high_pin)
        return _Swing(low, low), _Swing(high, high)

    least, most = peaks.lowest(Signal.CHARGER_V), peaks.highest(Signal.CHARGER_V)
    not_reversed = least.value > _REVERSED_V
    not_high = most.value < _ORDINARY_FACTOR * board.part.series * board.part.highest_cell_V
    split_positive = board.port == "split_positive"
    if rating.role == "positive_terminal":
        if not split_positive:
            return None
        top_V = peaks.highest(Pin.SUPPLY_V).value
        low, high = _negated(peaks.highest(Pin.VMON2_DROP_V)), _negated(peaks.lowest(Pin.VMON2_DROP_V))
        return (
            _Swing(replace(low, value=low.value + top_V), low, not_reversed),
            _Swing(replace(high, value=high.value + top_V), high, not_high),
        )
    # An off FET's gate follows its source, which is the charger's negative terminal unless split at C+.
    is_gate = rating.role == "charge_gate"
    if is_gate and split_positive:
        return None
    pin, drop = (Signal.TERMINAL_V, Signal.TERMINAL_DROP_V) if is_gate else (Pin.VMON_CHARGER_V, Pin.WAKE_V)
    low, high = _negated(peaks.highest(drop)), _negated(peaks.lowest(drop))
    clamped = board.settings.vmon_clamp_V is not None
    return (
        _Swing(peaks.lowest(pin), low, not_high or split_positive or clamped),
        _Swing(peaks.highest(pin), high, not_reversed),
    )


def _negated(extreme: Extreme) -> Extreme:
    return replace(extreme, value=-extreme.value)


def _passed(rating: PinRating, down: _Swing, up: _Swing) -> Iterator[tuple[Extreme, str, str]]:
    """Yield each limit that was passed: when, where the pin went, and where it may go."""
    for swing, sign, side, limit_V, from_supply_V in (
        (down, -1, "under", rating.min_V, rating.under_supply_V),
        (up, 1, "over", rating.max_V, rating.over_supply_V),
    ):
        if rating.behind_resistor and swing.ordinary:
            continue
        if limit_V is not None and sign * swing.from_ground.value > sign * limit_V:
            yield swing.from_ground, f"to {number(swing.from_ground.value)} V", f"{limit_V:g} V"
        elif from_supply_V is not None and (gap_V := sign * swing.from_supply.value) > from_supply_V:
            yield swing.from_supply, f"{number(gap_V)} V {side} the supply", f"{from_supply_V:g} V {side} it"


def _alert(board: Board, pin: str, rating: PinRating, peak: Extreme, reached: str, limit: str) -> Notice:
    if rating.role == "cell":
        source, advice = f"Position {peak.cell}", "Check the voltage there"
    elif rating.role == "sense":
        source, advice = "The current", "Check protection.sense_ohm"
    else:
        source, advice = "The terminal", "Check the charger, or a braking load's clamp_V"
        if board.settings.fet_breakdown_V:
            advice += ". A FET's avalanche does this too: see protection.vmon_clamp_V"
    assumed = "assumed " if rating.assumed else ""
    return alert(
        "pin_past_maximum",
        f"{source} took {board.name}'s {pin} pin {reached} at {moment(peak.time_s)}, past its "
        f"{assumed}absolute maximum of {limit}.",
        f"That can destroy the IC unless the board limits the pin; the run continued as if it did. {advice}.",
        subject=pin,
        time_s=peak.time_s,
        cell=peak.cell if rating.role == "cell" else None,
        pin_V=peak.value,
    )
