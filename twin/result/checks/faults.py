"""What a run says of the faults that it was given."""

from collections.abc import Iterator
from itertools import islice, pairwise

from twin.clock import to_s
from twin.events import Event
from twin.notice import Notice, alert, warning
from twin.pack.devices.faults import EFFECTS
from twin.pack.switches import FET_NAMES
from twin.result.record import RunRecord
from twin.result.setup import Setup
from twin.scenario.fault import Fault
from twin.words import in_sentence, moment


def on_the_faults(run: RunRecord) -> Iterator[Notice]:
    for fet in FET_NAMES:
        yield from islice(_stuck_on(run.setup, fet, run.events), 1)
    for key in dict.fromkeys(event.source for event in run.events if event.event == "start_open"):
        yield alert("open_at_start", f"The run began with the {in_sentence(key)} open.", subject=key)
    setup, played, end_ns = run.setup, run.played, run.pack.now_ns
    charging_ns = [(step.start_ns, step.end_ns) for step in played if step.plan.connection.charger.is_present]
    for number, fault in enumerate(setup.scenario.fault, start=1):
        from_ns, until_ns = fault.span_ns
        ended_it = from_ns == end_ns and any(step.ended_by == fault.kind for step in played)
        if from_ns >= end_ns and not ended_it:
            yield warning(
                "fault_never_acted",
                f"Fault {number} ({fault.kind}) never acted: the run ended at {moment(to_s(end_ns))}.",
                subject=fault.kind,
            )
        elif EFFECTS[fault.kind].on_charger and not any(a < until_ns and from_ns < b for a, b in charging_ns):
            yield warning(
                "fault_never_acted",
                f"Fault {number} ({fault.kind}) never acted: no charger was connected during the fault.",
                subject=fault.kind,
            )
        else:
            yield from _what_it_hides(setup, fault)


def _what_it_hides(setup: Setup, fault: Fault) -> Iterator[Notice]:
    board, position = setup.board, fault.position
    if unseen := EFFECTS[fault.kind].unseen:
        text = f"Fault {fault.kind}{f' on {fault.pin}' * bool(fault.pin)}, from {moment(fault.at_s)}."
        yield warning("protection_changed", text, unseen, subject=fault.kind, time_s=fault.at_s)
    if fault.kind == "open_wire" and position in board.supply_sections[:-1]:
        yield warning(
            "ground_tap_broken",
            f"Tap {position} also grounds the next supply of {board.name}, and must never "
            "be broken. The run took it for an ordinary tap. A real IC may not trip, or be destroyed.",
            cell=position,
        )
    if fault.kind == "open_wire" and "open_wire" not in board.thresholds:
        yield alert(
            "tap_misread",
            f"{board.name} cannot detect the broken tap {position}, and misread the {setup.noun}s beside it.",
            "A real tap may float anywhere, so do not rely on a trip. At the late corner it trips nothing, "
            "and hides an imbalance. The trace shows the voltages that the IC read.",
            time_s=fault.at_s,
            cell=position,
        )
    if fault.kind == "cell_leak" and not fault.branch and setup.scenario.pack.parallel > 1:
        yield warning(
            "leak_heat_shared",
            f"The heat of the leak was shared by all the cells of group {position}.",
            "A short inside one cell makes that cell much hotter. Give the fault a branch to see that.",
            cell=position,
        )


def _stuck_on(setup: Setup, fet: str, events: list[Event]) -> Iterator[Notice]:
    """Tell of each time that this FET should have been off."""
    stuck_ns = [f.span_ns for f in setup.scenario.fault if f.kind == "fet_stuck_on" and f.fet == fet]
    for before, event in pairwise(events if stuck_ns else ()):
        meant = event.event == "trip" and setup.board.holds_off[event.cause] in (fet, "both")
        if (
            meant
            and getattr(event, f"{fet}_fet")
            and any(start <= event.time_ns < end for start, end in stuck_ns)
        ):
            yield alert(
                "fet_stuck_on",
                f"The {fet} FET was stuck on, so the {in_sentence(event.cause)} trip did not turn it off.",
                subject=fet,
                time_s=to_s(event.time_ns),
            )
        elif event.cause == "fet_stuck_on" and getattr(event, f"{fet}_fet") > getattr(before, f"{fet}_fet"):
            yield alert(
                "fet_stuck_on",
                f"The {fet} FET stuck on at {moment(to_s(event.time_ns))}, while it should have been off.",
                subject=fet,
                time_s=to_s(event.time_ns),
            )
