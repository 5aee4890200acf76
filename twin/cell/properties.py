"""Hold what is known of a cell besides its equations."""

from dataclasses import dataclass

from twin.cell.rest import RestCurve
from twin.notice import Notice


@dataclass(frozen=True)
class Properties:
    rest: RestCurve
    nominal_Ah: float
    resistance_ohm: float  # over 10 s at 1C, at 50 % and 25 °C
    heat_capacity_J_per_K: float
    surface_m2: float
    notes: tuple[Notice, ...]
    double_layer_s: float  # its time constant in an electrochemical model, or 0
