"""What a run says of damaged cells, failed parts, and a cell that it had to leave at 120 °C."""

from collections.abc import Iterator
from typing import Any

from twin.clock import to_s
from twin.events import Event
from twin.notice import Notice, hazard
from twin.pack.devices.faults import EFFECTS
from twin.pack.peaks import Peaks
from twin.result.checks.cells import what_the_ic_read
from twin.result.hazards import TOO_HOT, hazards_in
from twin.result.record import RunRecord
from twin.result.setup import Setup
from twin.words import in_sentence, moment, quantity


def on_the_hazards(run: RunRecord, summary: dict[str, Any]) -> Iterator[Notice]:
    """Tell of each cause of a hazard apart, with its reasons."""
    causes = [(harm["event"], harm["cause"]) for harm in summary["damage"]]
    for kind, cause in dict.fromkeys(causes + [(TOO_HOT, TOO_HOT)] * (TOO_HOT in hazards_in(summary))):
        own = [e for e in run.events if (e.event, e.cause) == ("limit" if kind == TOO_HOT else kind, cause)]
        harms = [harm for harm in summary["damage"] if (harm["event"], harm["cause"]) == (kind, cause)]
        headline = hazards_in(summary | {"damage": harms})[kind]
        if kind.endswith("_failed"):
            detail = " ".join(map(_why_it_failed, own))
        elif kind == TOO_HOT:
            detail = "Thermal runaway may follow, and is not modelled."
        else:
            first = f"{run.setup.noun.title()} {own[0].cell} was first. " * (len({e.cell for e in own}) > 1)
            detail = f"{first}Such a cell is not safe to use again."
            if run.pack.memory.parts.nodes["fallback"].any():
                detail += (
                    f" At the limit of the {run.setup.cell.model} model, the run continued with a simple "
                    "fallback model whose values are assumed. After that, the cell's voltage and heat are "
                    "only rough estimates."
                )
        time_s, values = to_s(own[0].time_ns), {"count": float(len({e.cell for e in own}))}
        if faults_s := [fault.at_s for fault in run.setup.scenario.fault if fault.at_s < time_s]:
            values["after_fault_s"] = time_s - max(faults_s)
        yield hazard(kind, headline, detail, subject=cause, time_s=time_s, cell=own[0].cell, **values)


def _why_it_failed(event: Event) -> str:
    if event.event != "fet_failed":
        unit = "A" if event.cause == "current" else "V"
        return (
            f"It had to stop {event.value:.3g} {unit}, and is rated for {event.limit:g} {unit}. It may arc "
            "or burst, so the run went on as if it conducted."
        )
    if event.cause == "junction":
        return (
            f"One junction passed {event.limit:g} °C. Use a faster gate, a larger FET, more FETs in "
            "parallel, or a shorter delay."
        )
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
    """Say in a sentence why nothing kept a cell from 120 °C."""
    board, faults = setup.board, {event.cause: event for event in reversed(events) if event.event == "fault"}
    trip = next((e for e in events if e.event == "trip" and e.charge_fet and e.discharge_fet), None)
    failure = next((e for e in events if e.event in ("fet_failed", "breakdown")), None)
    broken = min(filter(None, (faults.get("fet_stuck_on"), failure)), key=lambda e: e.time_ns, default=None)
    reasons = []
    if leak := faults.get("cell_leak"):
        reasons.append(f"no FET can stop the leak across {setup.noun} {leak.cell}")
    reasons += [f"the board had the fault {kind}" for kind in faults if EFFECTS[kind].unseen]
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
        reasons.append("the fuse did not open" if setup.scenario.fuse else "there is no fuse")
    return f"Nothing protected it: {'; '.join(reasons or ['the cut-off came too late'])}."
