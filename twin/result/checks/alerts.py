"""The warnings that go into a run's headline, because its trips alone would reassure falsely."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from twin.clock import to_s
from twin.events import Event
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Record, Signal
from twin.profile.process import Played
from twin.protection.ic import ProtectionIC
from twin.protection.pins import BROKEN_NTC, Pin
from twin.result.setup import Setup
from twin.words import count, duration, in_sentence, moment, quantity

_MUCH_LONGER = 3  # than a delay
_CELL_RATING_DEGC = 80.0
# Makers allow this on the charge voltage. It is then headline news only where nothing has tripped.
_MAKERS_TOLERANCE_V = 0.05
# The ICs that are made for a chemistry trip within this of its window.
_USUAL_OVERSHOOT_V = 0.2
# The sag of an inrush or a short is over by then, and says nothing of the cell's charge.
_BRIEF_S = 0.1
_READINGS = "The IC needs several readings in a row that agree, and the load switches in between."

Margins = dict[str, dict[str, Any]]


class Alert(NamedTuple):
    headline: str
    detail: str = ""  # follows it among the warnings


def untripped_levels(ic: ProtectionIC, margins: Margins) -> Iterator[Alert]:
    for cause, margin in margins.items():
        timer = ic.timers.get(cause)
        if timer is None or margin["level"] is None:
            continue
        if margin["trips"]:
            if timer.period_ns and timer.missed_ns >= _MUCH_LONGER * timer.delay_ns:
                yield Alert(
                    f"The protection '{in_sentence(cause)}' tripped late: its level was passed for "
                    f"{duration(to_s(timer.missed_ns))} in total before it tripped.",
                    f"{_READINGS} Half of all real ICs would trip even later.",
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
        yield Alert(
            f"The {in_sentence(cause)} level ({quantity(margin['level'], margin['unit'])}) was passed for "
            f"{duration(to_s(timer.missed_ns))} in total without a trip, because it was never passed for "
            f"its whole {duration(margin['delay_s'])} delay.",
            f"It was passed {count(timer.missed_count, 'time')}, for at most {duration(longest_s)}. {why}",
        )


def outside_the_cells_window(setup: Setup, peaks: Peaks, totals: Record, margins: Margins) -> list[Alert]:
    """Also mark those margins with the rating that was passed."""
    alerts, tripped = [], any(margin["trips"] for margin in margins.values())
    for cause, soc, sign, side, peak, outside_s in (
        ("overvoltage", 1, 1, "above", peaks.highest(Pin.CELL_MAX_V), totals["over_rated_s"]),
        ("undervoltage", 0, -1, "below", peaks.lowest(Pin.CELL_MIN_V), totals["under_rated_s"]),
    ):
        if outside_s < _BRIEF_S:
            continue
        rated_V = setup.cell.properties.rest.voltage_at(soc)
        reached = f"Cell {peak.cell} reached {peak.value:.3f} V, {side} its rated {rated_V:.2f} V."
        detail = f"That was at {moment(peak.time_s)}."
        if (margin := margins.get(cause)) is None:
            alerts.append(Alert(reached, f"{detail} {setup.board.name} has no {in_sentence(cause)} trip."))
            continue
        cell_past_V, level_past_V = sign * (peak.value - rated_V), sign * (margin["level"] - rated_V)
        if margin["trips"] and (cell_past_V if sign > 0 else level_past_V) <= _USUAL_OVERSHOOT_V:
            continue
        margin["cell_rating"] = rated_V
        if tripped and cell_past_V <= _MAKERS_TOLERANCE_V:
            continue
        if level_past_V > _USUAL_OVERSHOOT_V:
            detail += (
                f" {setup.board.name} trips only at {margin['level']:.3f} V, so it does not protect "
                f"{setup.definition.name}. Choose a part that is made for this cell."
            )
        elif level_past_V > 0:
            detail += f" The IC's level, {margin['level']:.3f} V, is {side} that rating too."
        alerts.append(Alert(reached, detail))
    return alerts


def what_the_ic_read(peaks: Peaks) -> str:
    """Word the thermistor's highest reading, which is no temperature if the thermistor is broken."""
    highest_degC = peaks.highest(Pin.NTC_DEGC).value
    if broken := BROKEN_NTC.get(highest_degC):
        return f"the thermistor was {broken}"
    return f"the IC read no more than {highest_degC:.0f} °C"


def hot_cell(setup: Setup, peaks: Peaks) -> Iterator[Alert]:
    hottest, sensed = peaks.highest(Signal.HOTTEST_DEGC), peaks.highest(Pin.NTC_DEGC)
    threshold = None if setup.board.thermistor_fixed else setup.board.thresholds.get("discharge_overtemp")
    reached = f"A cell reached {hottest.value:.0f} °C (cell {hottest.cell} at {moment(hottest.time_s)})"
    if threshold and hottest.value > threshold.level > sensed.value:
        yield Alert(f"{reached}, past the {threshold.level:.0f} °C limit, while {what_the_ic_read(peaks)}.")
    elif hottest.value > _CELL_RATING_DEGC:
        yield Alert(f"{reached}, hotter than cells are rated for.")


@dataclass(frozen=True)
class Wake:
    time_s: float
    by: str

    def alert(self) -> Alert:
        return Alert(
            f"At {moment(self.time_s)} {self.by} woke the IC, with no charger.",
            "The IC sees only that the terminal is held at a voltage, as a charger would hold it. "
            "Its datasheet names only a charger, so a real one may or may not wake here.",
        )


def wake_without_charger(steps: list[Played], events: list[Event]) -> Wake | None:
    """The first, if there is one."""
    started = -1
    for event in events:
        started += event.event == "step"
        if (event.event, event.cause) != ("release", "power_down") or started < 0:
            continue
        load, charger = steps[started].plan.connection
        if charger.is_present:
            continue
        if load.capacitance_F:
            return Wake(to_s(event.time_ns), "the load's capacitors")
        if load.samples.values.min() < 0:
            return Wake(to_s(event.time_ns), "the load's regeneration")
    return None
