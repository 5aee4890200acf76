"""The thermal network: a row of series positions in an enclosure, with the FETs on that enclosure.

Each cell exchanges heat with the mean of its own position and of the next ones. That keeps the cost linear
in cells, and makes a group of identical cells behave exactly like the same cells simulated one by one.
"""

import numpy as np

from twin.arrays import Floats
from twin.cell.cell import Properties
from twin.pack.solver.records import ENCLOSURE, FETS, Modes
from twin.scenario.pack import PackSettings, ThermalSettings

# Through the sleeve, the wrap and the air between them, over the pack's outer surface.
_WRAP_W_PER_M2K = 60.0
# Wrap, holders and strips, as a share of the cells' heat capacity.
_ENCLOSURE_SHARE = 0.05
_NEIGHBOURS_IN_GROUP = 2


def filled(thermal: ThermalSettings, pack: PackSettings, cell: Properties) -> ThermalSettings:
    """Return the table with the defaults that depend on the pack."""
    count = pack.series * pack.parallel
    # The outside of a compact block grows with its volume to the power of 2/3.
    enclosure_m2 = thermal.enclosure_m2 or cell.surface_m2 * count ** (2 / 3)
    defaults = {
        "initial_degC": thermal.ambient_degC,
        "enclosure_m2": enclosure_m2,
        "enclosure_J_per_K": _ENCLOSURE_SHARE * count * cell.heat_capacity_J_per_K,
        "cell_to_enclosure_W_per_K": _WRAP_W_PER_M2K * enclosure_m2 / count,
        "ntc_position": None if thermal.ntc_at else sensed_position(thermal, pack),
    }
    return thermal.model_copy(update=defaults | thermal.model_dump(exclude_none=True))


def sensed_position(thermal: ThermalSettings, pack: PackSettings) -> int:
    """Return the position whose first cell carries the sensors that are not on the FETs."""
    return thermal.ntc_position or (pack.series + 1) // 2


class ThermalNetwork:
    """Its nodes are the positions' means, then the enclosure, then the FETs. `thermal` is `filled`."""

    def __init__(self, thermal: ThermalSettings, pack: PackSettings, cell: Properties) -> None:
        assert (
            thermal.enclosure_m2
            and thermal.enclosure_J_per_K
            and thermal.cell_to_enclosure_W_per_K is not None
        )
        series, parallel = pack.series, pack.parallel
        self._isothermal = thermal.isothermal
        self.capacity_J_per_K = np.array(
            [parallel * cell.heat_capacity_J_per_K] * series
            + [thermal.enclosure_J_per_K, thermal.fet_J_per_K]
        )
        exposure = np.ones(series)
        exposure[[0, -1]] = thermal.end_factor if series > 2 else 1.0

        self._links_W_per_K = links = np.zeros((series + 2, series + 2))
        links[range(series - 1), range(1, series)] = parallel * thermal.cell_to_cell_W_per_K
        links[:series, ENCLOSURE] = parallel * thermal.cell_to_enclosure_W_per_K * exposure
        links[ENCLOSURE, FETS] = thermal.fet_to_enclosure_W_per_K
        links += links.T.copy()
        self._cooling_W_per_K = np.zeros(series + 2)
        self._cooling_W_per_K[ENCLOSURE] = thermal.cooling_W_per_m2K * thermal.enclosure_m2
        self.spread_W_per_K: Floats = (
            links[:series].sum(axis=1) / parallel + _NEIGHBOURS_IN_GROUP * thermal.cell_to_cell_W_per_K
        )
        if thermal.isothermal:
            links[:] = 0
            self._cooling_W_per_K[FETS] = thermal.fet_to_enclosure_W_per_K

    def modes(self) -> Modes:
        links, root = self._links_W_per_K, np.sqrt(self.capacity_J_per_K)
        conductance = np.diag(links.sum(axis=1) + self._cooling_W_per_K) - links
        rates_per_s, shapes = np.linalg.eigh(conductance / np.outer(root, root))
        from_heat = shapes.T / root
        if self._isothermal:
            from_heat[:, :FETS] = 0
        # What a mode loses by decaying has gone to ambient: the links only move heat around.
        to_cooling = (root[:, None] * shapes).sum(axis=0)
        arrays = (np.maximum(rates_per_s, 0), shapes.T * root, from_heat, shapes / root[:, None], to_cooling)
        return Modes._make([*map(np.ascontiguousarray, arrays), np.zeros((2, len(root)))])
