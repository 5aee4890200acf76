"""Where the cell models end, where a cell counts as damaged, and why a run may stop."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats, Mask
from twin.cell.rest import RestCurve
from twin.pack.solver.fallback_cell import soc_at
from twin.pack.solver.records import OcvCurve
from twin.scenario.limits import MOST_EVENTS

# SPMe spreads the reaction evenly, so it can empty the electrolyte where a real cell would shift the reaction
# elsewhere. As a share of the initial concentration: it sags too much under the first, and then collapses.
LOW_ELECTROLYTE, LEAST_ELECTROLYTE = 0.1, 0.01
STOICHIOMETRY_MARGIN = 1e-5
HOTTEST_DEGC = 120.0
IDLE_SOC = 0.5  # where the model of a fallback cell is left at rest

# At rest. Under the first, the anode's copper foil dissolves.
_OVER_DISCHARGED_V, _OVERCHARGED_BY_V = 1.5, 0.4
REVERSED_V = -0.05
PAST_RATED_V = 0.01  # a cell counts as outside its rated voltages by this much

ELECTROLYTE_DEPLETED = (
    'has used up its electrolyte, where the SPMe model\'s voltage is not valid. Set pack.model = "DFN".'
)
TOO_HOT = f"has passed {HOTTEST_DEGC:g} °C. Thermal runaway may follow, and is not modelled."
TOO_MANY_EVENTS = (
    f"The protection has switched {MOST_EVENTS:,} times. Look at the first trips, or shorten the run."
)
OSCILLATION = (
    "The load and its wiring keep ringing: a set power is a negative resistance. "
    "Raise capacitance_uF or wiring_ohm, or lower the inductance."
)


@dataclass(frozen=True)
class Stop:
    """Why a run ended early."""

    cause: str
    message: str
    time_s: float
    cell: int | None = None


def has_model(rest: RestCurve, soc: Floats) -> Mask:
    """Tell whether the model can rest at each SOC."""
    return (soc >= min(rest.soc[1], 0)) & (soc <= max(rest.soc[-2], 1))


def damage_levels(curve: OcvCurve) -> dict[str, float]:
    """Return the levels of damage, as the fields of a node."""
    full_V = float(np.interp(1.0, *curve))
    return {
        "low_soc": min(soc_at(curve, _OVER_DISCHARGED_V), 0.0) - 1e-9,
        "high_soc": soc_at(curve, full_V + _OVERCHARGED_BY_V),
        "low_V": -np.inf,
    }
