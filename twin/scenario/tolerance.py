"""The [tolerance] table."""

from typing import Annotated, Literal

from pydantic import Field

from twin.scenario.settings import Settings

Percent = Annotated[float, Field(ge=0, le=80)]
CellPercent = Annotated[float, Field(ge=0, le=30)]


class ToleranceSettings(Settings):
    """The defaults are 1 % resistors, X7R capacitors, a FET's typical against its largest on-resistance, and
    assumed figures for new cells of one batch."""

    ic: bool = True
    """The IC varies within its datasheet's limits; `false` keeps it at `protection.corner`."""
    sense_percent: Percent = 1.0
    """The tolerance of the sense resistor."""
    resistor_percent: Percent = 1.0
    """The tolerance of R_VTH, R2 and the filters' resistors."""
    capacitor_percent: Percent = 10.0
    """The tolerance of the delay and filter capacitors, as X7R; widen it for temperature and DC bias."""
    fet_percent: Percent = 20.0
    """The tolerance of the FETs' on-resistance, which on HT11FG sets the trip currents."""
    capacity_percent: CellPercent = 1.0
    """The tolerance of each group's capacity, in Monte Carlo only."""
    resistance_percent: CellPercent = 5.0
    """The tolerance of each group's resistance, in Monte Carlo only."""
    soc: Annotated[float, Field(ge=0, le=0.5)] = 0.005
    """The tolerance of each group's starting SOC, in Monte Carlo only."""
    distribution: Literal["uniform", "normal"] = "uniform"
    """`normal` puts the limits at 3σ from the typical value, with nothing beyond them."""
