"""Give a board's retries and release delays, in words."""

from collections.abc import Iterator

from twin.protection.board import Board
from twin.words import duration


def release_notes(board: Board) -> Iterator[str]:
    values, own = board.values, False
    for cause, protection in board.describe()["protections"].items():
        if "timed_from" in protection:
            yield f"{cause}: its delay starts when {protection['timed_from']}'s level is passed."
        if retry_s := values.get(f"{cause}_retry_s"):
            waits = "retry_waits_for_removal" in board.part.features
            when = "at the earliest, once its release condition holds" if waits else "whatever is connected"
            yield f"{cause}: retries {duration(retry_s)} after the trip, {when}."
            own = True
        if (delay_s := values.get(f"{cause}_release_delay_s")) is not None:
            yield f"{cause}: the release condition must last {duration(delay_s)}."
            own = True
    reading = ", or one reading for a temperature" if board.has_thermistor else ""
    usual = duration(values["release_delay_s"])
    yield f"{'Any other' if own else 'A'} release condition must last {usual}{reading}."
