"""What a run says of the energy that its FETs took when they turned off."""

from collections.abc import Iterator

from twin.events import Event
from twin.pack.turn_off import TurnOff, TurnOffs
from twin.result.setup import Setup
from twin.words import moment, quantity

# Even a small FET's avalanche rating is above this.
_HARMLESS_J = 0.005


def _told(turn_off: TurnOff) -> str:
    energy = ("at least " if turn_off.peak_V is None else "") + quantity(turn_off.energy_J, "J")
    return (
        f"Turning off {quantity(abs(turn_off.current_A), 'A')} at {moment(turn_off.time_s)} put {energy} "
        f"into the {turn_off.fet} FET"
    )


def turn_off_warnings(setup: Setup, turn_offs: TurnOffs, events: list[Event]) -> Iterator[str]:
    settings, turn_off = setup.board.settings, turn_offs.hardest()
    if turn_off and turn_off.energy_J > _HARMLESS_J:
        if settings.fet_breakdown_V is None:
            yield (
                f"{_told(turn_off)}. That is ½LI² alone: the cells add more during the avalanche. Give "
                "protection.fet_breakdown_V for the whole energy, and fet_avalanche_J to check it against "
                "the FET's rating."
            )
        elif settings.fet_avalanche_J is None:
            yield f"{_told(turn_off)}. Give its rating in protection.fet_avalanche_J to check this energy."
    if turn_offs.between_pulses_s is not None:
        yield (
            f"The turn-off at {moment(turn_offs.between_pulses_s)} fell between two pulses of the PWM, so "
            "the FET took no energy. A real one may fall inside a pulse: run it without pwm to check that."
        )
    shorted = any(e.event == "trip" and e.cause == "short_circuit" and not e.discharge_fet for e in events)
    if shorted and not turn_offs.met_inductance:
        yield (
            "Inductance was left out of this short circuit: its current rises at once, and the FET absorbs "
            "no energy when it turns off. Give pack.inductance_uH, and the short's or the load's wiring_uH."
        )
