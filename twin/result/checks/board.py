"""What a run says of an IC that woke without a charger."""

from collections.abc import Iterator
from typing import Any

from twin.clock import to_s
from twin.events import Event
from twin.notice import Notice, alert
from twin.profile.process import Played
from twin.result.record import RunRecord
from twin.words import moment


def on_the_board(run: RunRecord) -> Iterator[Notice]:
    if woken := wake_without_charger(run.played, run.events):
        yield alert(
            "woken_without_charger",
            f"At {moment(woken['time_s'])} {woken['by']} woke the IC, with no charger.",
            "The IC sees only that the terminal is held at a voltage, as a charger would hold it. "
            "Its datasheet names only a charger, so a real one may or may not wake here.",
            time_s=woken["time_s"],
        )


def wake_without_charger(steps: list[Played], events: list[Event]) -> dict[str, Any] | None:
    """Return the first time that a load woke the IC, and what of the load it was."""
    started = -1
    for event in events:
        started += event.event == "step"
        if (event.event, event.cause) != ("release", "power_down") or started < 0:
            continue
        load, charger = steps[started].plan.connection
        if charger.is_present:
            continue
        if load.capacitance_F:
            return {"time_s": to_s(event.time_ns), "by": "the load's capacitors"}
        if load.samples.values.min() < 0:
            return {"time_s": to_s(event.time_ns), "by": "the load's regeneration"}
    return None
