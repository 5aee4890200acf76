"""Pose the electrochemical fit as a least-squares problem: residuals for any knobs, and their slopes."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.optimize import least_squares

from twin.arrays import Floats
from twin.calibration import loop
from twin.calibration.cooling import find_coolings
from twin.calibration.electrochemical import knobs
from twin.calibration.electrochemical.headroom import probe_shortfalls, probes, shortfalls
from twin.calibration.electrochemical.knobs import Knob
from twin.calibration.rig import Specimen, play, thinned
from twin.calibration.task import FitTask
from twin.calibration.weights import row_weights, softening
from twin.cell.balance import Balance
from twin.cell.build import compile_cell
from twin.cell.definition import CellDefinition
from twin.cell.driven import DOUBLE_LAYER
from twin.cell.parameters import (
    CONTACT_RESISTANCE,
    NOMINAL_CAPACITY,
    POSITIVE_POTENTIAL,
    cell_parameters,
    scaled,
)
from twin.cell.quiet import pybamm
from twin.constants import ZERO_DEGC_K

# Residuals are in millivolts RMS over all files. These say what else costs as much as one.
_MV_PER_K = 15.0
_MV_PER_TURN = 2.0  # keeps each knob near the base, where the measurements say little
_FAILED_V = 1.0
_GOOD_MV = 20.0  # at up to 1C
_NUDGE = 1e-3
# A knob is identifiable if one turn moves the result this far, after the others have made up for it.
_NOTICEABLE_MV = 1.0
# The open-circuit curve is corrected at these states of charge. It must go on rising, even on a plateau.
_CORRECTED_SOC = np.array([1.0, 0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05])
_MV_PER_WRONG_WAY_V = 5e3


class Problem:
    """Fit a cell to a task's files. `turns` holds the present turn of each of `knobs`."""

    def __init__(self, cell: CellDefinition, task: FitTask) -> None:
        self.start = start = cell_parameters(cell)
        self.nominal_Ah, model = float(start.values[NOMINAL_CAPACITY]), cell.settings.model
        if earlier := cell.settings.ocv_correction:
            self.stoichiometries = earlier.stoichiometry
        else:
            rest = Balance(start.options, start.values).curve()
            self.stoichiometries = np.unique(rest.stoichiometry_at(_CORRECTED_SOC)[-1].round(3)).tolist()
        self.corrections = knobs.correction_knobs(len(self.stoichiometries))
        self.fixtures = knobs.fixture_knobs(task.fixture_count, self.nominal_Ah)
        self._inputs = [*knobs.KERNEL_KNOBS, *self.corrections]
        self.knobs = [*self._inputs, knobs.HEAT_CAPACITY, knobs.COOLING, *self.fixtures]
        self.turns = np.zeros(len(self.knobs))
        self._falls_V = self._potential_falls_V()

        values = knobs.with_knobs(start.values, self.nominal_Ah, self.stoichiometries)
        if DOUBLE_LAYER in values:
            del values[DOUBLE_LAYER]  # no cycler sees it, and it would cost steps at every edge
        names = [knob.name for knob in self._inputs]
        self._kernel = compile_cell(model, start.options, values, names)
        self._curve = functools.lru_cache(maxsize=64)(Balance(start.options, values, names).curve)
        self._files = [thinned(each) for each in task.measurements]
        weights = [row_weights(file.measured, self.nominal_Ah) for file in self._files]
        sums = np.array([each.sum() for each in weights])
        self._weights = [np.sqrt(each / each.sum()) for each in weights]
        self._first_shares = self._shares = np.sqrt(sums / sums.sum())
        self._task = task
        self._probes = probes(self.specimen(self.turns).rest, task.measurements)
        self._guard_electrolyte = model == "SPMe"
        self.refit_coolings()

    def _potential_falls_V(self) -> Floats:
        """Return how far the positive potential falls from each corrected stoichiometry to the next."""
        values = self.start.values
        name = next(key for key in values if POSITIVE_POTENTIAL.fullmatch(key) and "lithiation" not in key)
        potential = scaled(values[name], 1)
        if not callable(potential):
            return np.zeros(len(self.stoichiometries) - 1)
        potentials_V = [np.mean(values.evaluate(potential(pybamm.Scalar(x)))) for x in self.stoichiometries]
        return np.maximum(-np.diff(potentials_V), 0)

    @property
    def turned(self) -> dict[Knob, float]:
        return dict(zip(self.knobs, self.turns, strict=True))

    def setting(self, knob: Knob, turns: Floats) -> float:
        return knob.setting(turns[self.knobs.index(knob)])

    def specimen(self, turns: Floats) -> Specimen:
        free = tuple(knob.setting(turn) for knob, turn in zip(self._inputs, turns, strict=False))
        at_rest = (*knobs.BALANCE, *self.corrections)
        balance = tuple(
            value if knob in at_rest else 1.0 for knob, value in zip(self._inputs, free, strict=True)
        )
        heat_capacity_J_per_K = self.setting(knobs.HEAT_CAPACITY, turns) * self.start.heat_capacity_J_per_K
        return Specimen(self._curve(balance), heat_capacity_J_per_K, np.inf, free)

    def _on_its_rig(self, specimen: Specimen, turns: Floats, file: int) -> Specimen:
        cooling, fixture = self._coolings[file], self._task.fixtures[file]
        return replace(
            specimen,
            cooling_W_per_K=self.setting(knobs.COOLING, turns) * cooling.W_per_K,
            fixture_ohm=0.0 if fixture is None else self.setting(self.fixtures[fixture], turns),
        )

    def refit_coolings(self) -> None:
        self.turns[self.knobs.index(knobs.COOLING)] = 0
        specimen = self.specimen(self.turns)
        surface_m2, given = self.start.surface_m2, self._task.coolings
        self._coolings = find_coolings(self._kernel, specimen, surface_m2, self._files, given)

    def favour_worst(self) -> None:
        """Weigh each file by how far off it is, for its rate: a cell is only as good as its worst file."""
        misfits_mV = []
        for k, (measured, test, _) in enumerate(self._files):
            readings = play(self._kernel, [self._on_its_rig(self.specimen(self.turns), self.turns, k)], test)
            misses_V = np.nan_to_num(readings[loop.VOLTAGE_V, 0] - measured.voltage_V, nan=_FAILED_V)
            rate = max(1.0, np.abs(measured.current_A).max() / self.nominal_Ah)
            misfit_mV = 1e3 * np.linalg.norm(self._weights[k] * misses_V) / rate
            misfits_mV.append(np.clip(misfit_mV, _GOOD_MV, 3 * _GOOD_MV))
        # Halfway only, or the files would take turns at being worst.
        shares = np.sqrt(self._shares * self._first_shares * misfits_mV)
        self._shares = shares / np.linalg.norm(shares)

    def limits(self, knob: Knob) -> tuple[float, float]:
        values, low, high = self.start.values, knob.low, knob.high
        if knob is knobs.CONTACT:
            low = -values[CONTACT_RESISTANCE] * self.nominal_Ah
        elif knob.table == knobs.ENERGY and (names := knob.parameters(values)):
            had = [knobs.activation_J_per_mol(values, name) for name in names]
            low = max(low, -min(had))
            high = max(min(high, knobs.MOST_ACTIVATION_J_PER_MOL - max(had)), low + knob.spread)
        return knob.turn(low), knob.turn(high)

    def improve(self, chosen: Sequence[Knob], trials: int, report: Callable[[int, float], None]) -> None:
        """Turn the chosen knobs. `report` hears the number and the misfit in mV of each trial."""
        columns, numbers = [self.knobs.index(knob) for knob in chosen], itertools.count()

        def turned(some: Floats) -> Floats:
            turns = self.turns.copy()
            turns[columns] = some
            return turns

        def residuals(some: Floats) -> Floats:
            misses = self._residuals([turned(some)], guarded=True)[0]
            report(next(numbers), float(np.linalg.norm(misses)))
            return np.asarray(misses)

        low, high = np.transpose([self.limits(knob) for knob in chosen])
        # SciPy sizes its first step by the start's distance from zero, and the knobs start at zero.
        origin = self.turns[columns] - 1 / np.sqrt(len(chosen))
        best = least_squares(
            lambda moved: residuals(origin + moved),
            np.clip(self.turns[columns], low + _NUDGE, high - _NUDGE) - origin,
            lambda moved: self._slopes(turned(origin + moved), chosen, guarded=True),
            bounds=(low - origin, high - origin),
            ftol=3e-4,
            max_nfev=trials,
        )
        self.turns = turned(origin + best.x)

    def identifiable(self, chosen: Sequence[Knob]) -> list[Knob]:
        """Return the knobs that the measurements tell apart. Of two with one effect, the stronger stays."""
        triangle, order = qr(self._slopes(self.turns, chosen, guarded=False), mode="r", pivoting=True)
        effects_mV = np.abs(np.diag(triangle))
        return [chosen[k] for k in sorted(order[: len(effects_mV)][effects_mV > _NOTICEABLE_MV])]

    def headroom_shortfall_mV(self) -> float:
        return float(probe_shortfalls(self._kernel, [self.specimen(self.turns)], self._probes).max())

    def _slopes(self, turns: Floats, chosen: Sequence[Knob], guarded: bool) -> Floats:
        """Return the Jacobian as [residual, knob]. Each knob is nudged in a lane of its own."""
        nudges = _NUDGE * np.eye(len(self.knobs))[[self.knobs.index(knob) for knob in chosen]]
        misses = self._residuals([turns, *(turns + nudges)], guarded)
        return np.asarray((misses[1:] - misses[0]).T / _NUDGE)

    def _residuals(self, trials: Sequence[Floats], guarded: bool) -> Floats:
        """Return [trial, residual] against the files; if `guarded`, also against the base and the limits."""
        parts, specimens = [], [self.specimen(turns) for turns in trials]
        for k, (measured, test, _) in enumerate(self._files):
            weights = self._shares[k] * self._weights[k]
            rigged = [self._on_its_rig(each, turns, k) for each, turns in zip(specimens, trials, strict=True)]
            readings = play(self._kernel, rigged, test)
            misses_mV = 1e3 * np.nan_to_num(readings[loop.VOLTAGE_V] - measured.voltage_V, nan=_FAILED_V)
            parts.append(weights * misses_mV * softening(misses_mV))
            if measured.temperature_degC is not None and not measured.chamber_moved:
                misses_K = readings[loop.TEMPERATURE_K] - ZERO_DEGC_K - measured.temperature_degC
                parts.append(_MV_PER_K * weights * np.nan_to_num(misses_K))
            if guarded:
                parts.append(shortfalls(readings, self._guard_electrolyte))
        if guarded:
            parts.append(probe_shortfalls(self._kernel, specimens, self._probes))
            added_V = [[self.setting(knob, turns) for knob in self.corrections] for turns in trials]
            parts.append(_MV_PER_WRONG_WAY_V * np.maximum(np.diff(added_V) - self._falls_V / 2, 0))
            parts.append(_MV_PER_TURN * np.array(trials))
        return np.hstack(parts)
