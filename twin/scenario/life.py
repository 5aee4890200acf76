"""The [life] table."""

from typing import Annotated

from pydantic import Field

from twin.constants import DAY_S
from twin.scenario.settings import Settings

YEAR_DAYS = 365

Factor = Annotated[float, Field(ge=0, le=1000)]
Spread = Annotated[float, Field(ge=0, le=100)]


class LifeSettings(Settings):
    period_s: Annotated[float, Field(ge=0, le=10 * YEAR_DAYS * DAY_S)] | None = None
    """From one start of the steps to the next; 0 repeats them at once. Default: a day."""
    season_K: Annotated[float, Field(ge=-50, le=50)] = 0.0
    """The amplitude of a yearly sine wave that is added to every ambient of the routine."""
    self_discharge_spread_percent: Spread = 0.0
    """The groups' self-discharge is evenly spaced, from this much below the cell's to as much above."""
    ageing_spread_percent: Spread = 0.0
    """The groups' rates of ageing are evenly spaced, from this much below the law's to as much above."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Decides which group gets which rate."""
    self_discharge_factor: Factor | list[Factor] = 1.0
    """Multiplies the self-discharge: one number, or a list with one for each group."""
    ageing_factor: Factor | list[Factor] = 1.0
    """1.1 wears as if 10 % more days and cycles had passed: one number, or one for each group."""
