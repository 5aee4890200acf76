"""The resistance that a cell has gained with age. It follows temperature in proportion to the cell's own."""

import math

from twin.cell.pulse import COLDEST_K, SPACING_K, TEMPERATURES
from twin.kernel.pieces import compiled
from twin.pack.solver.records import Parts, Record


@compiled
def follow_temperature(parts: Parts, node: Record, cell_K: float) -> None:
    if node.worn_ohm:
        place = min(max((cell_K - COLDEST_K) / SPACING_K, 0.0), TEMPERATURES - 1.0)
        below = min(int(place), TEMPERATURES - 2) if math.isfinite(place) else 0
        colder, warmer = parts.worn_logs[below], parts.worn_logs[below + 1]
        node.added_ohm = node.fixed_ohm + node.worn_ohm * math.exp(
            colder + (place - below) * (warmer - colder)
        )
