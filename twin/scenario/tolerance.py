"""The [tolerance] table."""

from typing import Annotated, Literal

from pydantic import Field

from twin.scenario.settings import Settings

Percent = Annotated[float, Field(ge=0, le=80)]
CellPercent = Annotated[float, Field(ge=0, le=30)]


class ToleranceSettings(Settings):
    """How far one pack may differ from the scenario, either way. Only studies read it."""

    ic: bool = True  # whether the IC varies within its datasheet's limits
    # Ordinary 1 % resistors, X7R capacitors, and a FET's typical against its largest on-resistance.
    sense_percent: Percent = 1.0
    resistor_percent: Percent = 1.0
    capacitor_percent: Percent = 10.0
    fet_percent: Percent = 20.0
    # Assumed: new cells of one batch, each series position on its own.
    capacity_percent: CellPercent = 1.0
    resistance_percent: CellPercent = 5.0
    soc: Annotated[float, Field(ge=0, le=0.5)] = 0.005
    distribution: Literal["uniform", "normal"] = "uniform"
