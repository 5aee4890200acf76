"""What a run says of damaged cells, failed FETs, and a cell that it had to leave at 120 °C."""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

from twin.clock import to_s
from twin.events import Event
from twin.pack.pack import Pack
from twin.pack.peaks import Peaks
from twin.result.checks.alerts import Alert, what_the_ic_read
from twin.result.hazards import hazards_in
from twin.result.setup import Setup
from twin.words import in_sentence, moment, quantity


def damage_in(events: list[Event]) -> list[dict[str, Any]]:
    """Return the summary's list of damage."""
    return [
        {"event": e.event, "cause": e.cause, "cell": e.cell, "time_s": to_s(e.time_ns)}
        for e in events
        if e.event in ("cell_damaged", "fet_failed")
    ]


def damage_alerts(setup: Setup, pack: Pack, events: list[Event]) -> Iterator[Alert]:
    for kind, headline in hazards_in({"damage": damage_in(events)}).items():
        own = [event for event in events if event.event == kind]
        if kind == "fet_failed":
            yield Alert(headline, " ".join(map(_why_it_failed, own)))
            continue
        detail = f"Cell {own[0].cell} was first. Such a cell is not safe to use again."
        if pack.memory.parts.nodes["plain"].any():
            detail += (
                f" At the limit of the {setup.cell.model} model, the run continued with a simple fallback "
                "model whose values are assumed. After that, the cell's voltage and heat are only rough "
                "estimates."
            )
        yield Alert(headline, detail)
    for fet in ("charge", "discharge"):
        yield from islice(_stuck_on(setup, fet, events), 1)
        if event := next((e for e in events if (e.event, e.cause) == ("breakdown", fet)), None):
            yield Alert(
                f"The {fet} FET broke down at {moment(to_s(event.time_ns))}, and did not stop the current.",
                f"The voltage across it reached its {event.value:g} V. Use a FET for a higher voltage.",
            )


def _stuck_on(setup: Setup, fet: str, events: list[Event]) -> Iterator[Alert]:
    """Tell of each time that this FET should have been off."""
    stuck_ns = [f.span_ns for f in setup.scenario.fault if f.kind == "fet_stuck_on" and f.fet == fet]
    for before, event in pairwise(events if stuck_ns else ()):
        meant = event.event == "trip" and setup.board.holds_off[event.cause] in (fet, "both")
        if meant and any(start <= event.time_ns < end for start, end in stuck_ns):
            yield Alert(
                f"The {fet} FET was stuck on, so the {in_sentence(event.cause)} trip did not turn it off."
            )
        elif event.event == "fault" and getattr(event, f"{fet}_fet") > getattr(before, f"{fet}_fet"):
            yield Alert(
                f"The {fet} FET stuck on at {moment(to_s(event.time_ns))}, while it should have been off."
            )


def _why_it_failed(event: Event) -> str:
    if event.cause == "avalanche":
        return (
            f"One took more than its {quantity(event.limit, 'J')} avalanche rating. Use a FET for a higher "
            "voltage, less inductance, more FETs in parallel, or a suppressor diode."
        )
    return (
        f"They passed {event.limit:g} °C, and from then on no trip could turn them off. Check their "
        "resistance, and their cooling in [thermal]."
    )


def what_failed(setup: Setup, peaks: Peaks, events: list[Event]) -> str:
    """Why nothing kept a cell from 120 °C, as a sentence."""
    board, faults = setup.board, {event.cause: event for event in reversed(events) if event.event == "fault"}
    trip = next((e for e in events if e.event == "trip" and e.charge_fet and e.discharge_fet), None)
    failure = next((e for e in events if e.event in ("fet_failed", "breakdown")), None)
    broken = min(filter(None, (faults.get("fet_stuck_on"), failure)), key=lambda e: e.time_ns, default=None)
    reasons = []
    if leak := faults.get("cell_leak"):
        reasons.append(f"no FET can stop the leak across cell {leak.cell}")
    if broken:
        how = {"fet_failed": "had failed short", "breakdown": "had broken down"}.get(
            broken.event, "was stuck on"
        )
        tripped = f"{in_sentence(trip.cause)} tripped at {moment(to_s(trip.time_ns))}, but " if trip else ""
        reasons.append(f"{tripped}a FET {how} from {moment(to_s(broken.time_ns))}")
    elif not board.has_thermistor or board.thermistor_fixed:
        reasons.append("this board does not watch the temperature")
    elif not any(e.event == "trip" and e.cause == "discharge_overtemp" for e in events):
        reasons.append(f"{what_the_ic_read(peaks)}, and the IC did not cut off")
    if not any(e.event == "fuse_blown" for e in events):
        reasons.append("the fuse did not blow" if setup.scenario.fuse else "there is no fuse")
    return f"Nothing protected it: {'; '.join(reasons or ['the cut-off came too late'])}."
