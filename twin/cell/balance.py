"""Balance the electrodes: find how the cell's lithium divides between them at each voltage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.arrays import Floats
from twin.cell.export import Export
from twin.cell.model import discretise, new_model, phases, with_uniform_start
from twin.cell.quiet import pybamm
from twin.cell.rest import RestCurve
from twin.errors import InputError

# Dense at both ends, where potentials are steep.
_GRID = 2e-5 + (1 - 4e-5) * (1 - np.cos(np.linspace(0, np.pi, 1501))) / 2
_WINDOW = ("Open-circuit voltage at 0% SOC [V]", "Open-circuit voltage at 100% SOC [V]")


class Balance:
    """Build this once for a cell. `curve` is then quick enough for every iteration of a fit."""

    def __init__(self, options: dict[str, Any], values: Any, free: Sequence[str] = ()) -> None:
        model = new_model("SPM", options)
        self._materials = phases(model)
        self._window_V = [float(values[name]) for name in _WINDOW]
        self._reference_K = float(values["Reference temperature [K]"])
        self._free = tuple(free)
        self._capacities_Ah = [values.process_symbol(m.symbols(model).Q_init) for m in self._materials]
        self._lithium_Ah = [values.process_symbol(m.symbols(model).Q_Li_init) for m in self._materials]
        built = discretise(model, with_uniform_start(values, self._materials), {})
        export = Export(built, [m.potential for m in self._materials], len(self._materials), free)
        self._potentials = export.at_rest().map(len(_GRID))

    def curve(self, free: Sequence[float] = ()) -> RestCurve:
        inputs = dict(zip(self._free, free, strict=True))
        capacities_Ah = np.array([_number(symbol, inputs) for symbol in self._capacities_Ah])
        lithium_Ah = sum(_number(symbol, inputs) for symbol in self._lithium_Ah)
        uniform = np.tile(_GRID, (len(self._materials), 1))
        potentials_V = np.array(self._potentials(uniform, self._reference_K, list(free)))
        is_negative = np.array([material.electrode == "negative" for material in self._materials])
        negative = _Electrode(potentials_V[is_negative], capacities_Ah[is_negative])
        positive = _Electrode(potentials_V[~is_negative], capacities_Ah[~is_negative])

        # Lithium in the negative electrode, at every point of either electrode's table.
        held_Ah = np.union1d(negative.held_Ah, lithium_Ah - positive.held_Ah)
        lowest_Ah = max(negative.held_Ah[0], lithium_Ah - positive.held_Ah[-1])
        highest_Ah = min(negative.held_Ah[-1], lithium_Ah - positive.held_Ah[0])
        held_Ah = held_Ah[(held_Ah >= lowest_Ah) & (held_Ah <= highest_Ah)]
        voltage_V = _rising(positive.potential_V(lithium_Ah - held_Ah) - negative.potential_V(held_Ah))
        empty_Ah, full_Ah = np.interp(self._window_V, voltage_V, held_Ah) if len(held_Ah) else (0, 0)
        if not full_Ah > empty_Ah:
            raise InputError(
                f"the cell holds no charge between {self._window_V[0]:g} and {self._window_V[1]:g} V. "
                "Check its voltage window and initial concentrations."
            )
        return RestCurve(
            capacity_Ah=float(full_Ah - empty_Ah),
            soc=(held_Ah - empty_Ah) / (full_Ah - empty_Ah),
            voltage_V=voltage_V,
            stoichiometry=np.array(negative.filling(held_Ah) + positive.filling(lithium_Ah - held_Ah)),
        )


class _Electrode:
    """Relate an electrode's lithium to its potential. The materials of a blend rest at one potential."""

    def __init__(self, potentials_V: Floats, capacities_Ah: Floats) -> None:
        if len(capacities_Ah) == 1:
            self._potential_V, self._fillings = potentials_V[0], [_GRID]
        else:
            depths_V = [_rising(-row) for row in potentials_V]
            common_V = np.unique(depths_V)
            self._potential_V = -common_V
            self._fillings = [np.interp(common_V, row, _GRID) for row in depths_V]
        self.held_Ah = (capacities_Ah[:, None] * self._fillings).sum(axis=0)

    def potential_V(self, held_Ah: Floats) -> Floats:
        return np.asarray(np.interp(held_Ah, self.held_Ah, self._potential_V))

    def filling(self, held_Ah: Floats) -> list[Floats]:
        return [np.interp(held_Ah, self.held_Ah, row) for row in self._fillings]


def _number(symbol: pybamm.Symbol, inputs: dict[str, float]) -> float:
    return float(np.mean(symbol.evaluate(inputs=inputs)))


def _rising(values: Floats) -> Floats:
    """Flatten the values where they fall, outwards from the middle: fitted potentials wiggle at the ends."""
    middle = len(values) // 2
    below = np.minimum.accumulate(values[: middle + 1][::-1])[::-1]
    return np.concatenate([below[:-1], np.maximum.accumulate(values[middle:])])
