"""Where the cell models end. Past these limits a run stops, because what followed could be a false trip."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from twin.pack.records import Signal
from twin.scenario.limits import MOST_EVENTS

# SPMe spreads the reaction evenly, so it can empty the electrolyte where a real cell would shift the
# reaction elsewhere. Its voltage starts to collapse under about 1 % of the initial concentration.
_LEAST_ELECTROLYTE = {"SPMe": 0.01}
_STOICHIOMETRY_MARGIN = 1e-5
_HOTTEST_DEGC = 120.0

TOO_MANY_EVENTS = (
    f"The protection has switched {MOST_EVENTS:,} times. Look at the first trips, or shorten the run."
)
OSCILLATION = (
    "The load and its wiring keep ringing: a set power is a negative resistance. "
    "Raise capacitance_uF or wiring_ohm, or lower wiring_uH."
)


@dataclass(frozen=True)
class Stop:
    """Why a run ended early."""

    cause: str
    message: str
    time_s: float
    cell: int | None = None


class Limit(NamedTuple):
    signal: Signal
    low: float
    high: float
    cause: str
    message: str  # follows "cell N"


def limits(model: str) -> list[Limit]:
    instead = 'Set pack.model = "DFN".' if model != "DFN" else "Lower the current."
    beyond = "The cell is past the end of its model: it is over-charged, over-discharged or driven too hard."
    return [
        Limit(
            Signal.ELECTROLYTE,
            _LEAST_ELECTROLYTE.get(model, -0.01),
            math.inf,
            "electrolyte_depleted",
            f"has used up its electrolyte, where the {model} model's voltage is not real. {instead}",
        ),
        Limit(
            Signal.SURFACE_MIN,
            _STOICHIOMETRY_MARGIN,
            math.inf,
            "electrode_empty",
            f"has emptied an electrode's surface. {beyond}",
        ),
        Limit(
            Signal.SURFACE_MAX,
            -math.inf,
            1 - _STOICHIOMETRY_MARGIN,
            "electrode_full",
            f"has filled an electrode's surface. {beyond}",
        ),
        Limit(
            Signal.HOTTEST_DEGC,
            -math.inf,
            _HOTTEST_DEGC,
            "cell_too_hot",
            f"has passed {_HOTTEST_DEGC:g} °C. Thermal runaway may follow, and is not modelled.",
        ),
    ]
