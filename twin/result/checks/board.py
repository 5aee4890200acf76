"""What a run says of its FETs, and of an IC that woke without a charger."""

from collections.abc import Iterator
from typing import Any

from twin.clock import to_s
from twin.events import Event
from twin.notice import Notice, alert, warning
from twin.pack.solver.records import Signal
from twin.pack.turn_off import TurnOff, TurnOffs
from twin.profile.process import Played
from twin.result.record import RunRecord
from twin.result.setup import Setup
from twin.words import moment, quantity

_FET_RATING_DEGC = 150.0
# Even a small FET's avalanche rating is above this.
_HARMLESS_J = 0.005


def on_the_board(run: RunRecord) -> Iterator[Notice]:
    for fet in ("charge", "discharge"):
        if event := next((e for e in run.events if (e.event, e.cause) == ("breakdown", fet)), None):
            yield alert(
                "fet_breakdown",
                f"The {fet} FET broke down at {moment(to_s(event.time_ns))}, and did not stop the current.",
                f"The voltage across it reached its {event.value:g} V. Use a FET for a higher voltage.",
                subject=fet,
                time_s=to_s(event.time_ns),
            )
    if woken := wake_without_charger(run.played, run.events):
        yield alert(
            "woken_without_charger",
            f"At {moment(woken['time_s'])} {woken['by']} woke the IC, with no charger.",
            "The IC sees only that the terminal is held at a voltage, as a charger would hold it. "
            "Its datasheet names only a charger, so a real one may or may not wake here.",
            time_s=woken["time_s"],
        )
    yield from _on_the_turn_offs(run.setup, run.pack.turn_offs, run.events)
    if (fets := run.peaks.highest(Signal.FET_DEGC)).value > _FET_RATING_DEGC:
        yield warning(
            "fets_hot",
            f"The FETs reached {fets.value:.0f} °C at {moment(fets.time_s)}.",
            f"Most are rated for {_FET_RATING_DEGC:g} °C. Check their cooling in [thermal].",
            time_s=fets.time_s,
            fet_degC=fets.value,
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


def _told(turn_off: TurnOff) -> str:
    energy = ("at least " if turn_off.peak_V is None else "") + quantity(turn_off.energy_J, "J")
    return (
        f"The {turn_off.fet} FET took {energy} at up to {quantity(abs(turn_off.current_A), 'A')}, from "
        f"{moment(turn_off.time_s)}"
    )


def _on_the_turn_offs(setup: Setup, turn_offs: TurnOffs, events: list[Event]) -> Iterator[Notice]:
    settings, turn_off = setup.board.settings, turn_offs.hardest()
    if turn_off and turn_off.energy_J > _HARMLESS_J:
        facts: dict[str, Any] = {"time_s": turn_off.time_s, "energy_J": turn_off.energy_J}
        if settings.fet_breakdown_V is None:
            yield warning(
                "turn_off_energy_is_a_lower_bound",
                f"{_told(turn_off)}. That is ½LI² alone: the cells add more during the avalanche. Give "
                "protection.fet_breakdown_V for the whole energy, and fet_avalanche_J to check it against "
                "the FET's rating.",
                **facts,
            )
        elif settings.fet_avalanche_J is None:
            yield warning(
                "avalanche_rating_missing",
                f"{_told(turn_off)}. Give its rating in protection.fet_avalanche_J to check this energy.",
                **facts,
            )
    if turn_offs.between_pulses_s is not None:
        yield warning(
            "turn_off_between_pulses",
            f"The turn-off at {moment(turn_offs.between_pulses_s)} fell between two pulses of the PWM, so "
            "the FET took no energy. A real one may fall inside a pulse: run it without pwm to check that.",
            time_s=turn_offs.between_pulses_s,
        )
    shorted = any(e.event == "trip" and e.cause == "short_circuit" and not e.discharge_fet for e in events)
    if shorted and not turn_offs.met_inductance:
        yield warning(
            "inductance_left_out",
            "Inductance was left out of this short circuit: its current rises at once, and the FET absorbs "
            "no energy when it turns off. Give pack.inductance_uH, and the short's or the load's wiring_uH.",
        )
