"""A fit as a least-squares problem: residuals for any turn of the knobs, and their slopes."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import qr
from scipy.optimize import least_squares

from twin.arrays import Floats
from twin.calibration import loop
from twin.calibration.cooling import Cooling, find_coolings
from twin.calibration.headroom import probe_shortfalls, probes, shortfalls
from twin.calibration.knobs import BALANCE, CONTACT, COOLING, KERNEL_KNOBS, KNOBS, Knob, with_knobs
from twin.calibration.measurement import Measurement, row_shares
from twin.calibration.rig import Specimen, play
from twin.calibration.thinning import thinned
from twin.cell.balance import Balance
from twin.cell.compiled import compile_cell
from twin.cell.parameters import CONTACT_RESISTANCE, CellParameters
from twin.constants import ZERO_DEGC_K

# Residuals are in millivolts RMS over all files. These say what else costs as much as one.
_MV_PER_K = 15.0
_MV_PER_TURN = 2.0  # keeps each knob near the base, where the measurements say little
# Discharge decides most trips, and charging carries a hysteresis that most bases lack.
_CHARGE_WEIGHT = 0.25
# Rows count by the charge passed, and a little by time (for rests) and by voltage (for steps and the knee).
_TIME_WEIGHT, _VOLTAGE_WEIGHT = 0.05, 0.07
_FAILED_V = 1.0
_GOOD_MV = 20.0  # at up to 1C
_NUDGE = 1e-3
# A knob is identifiable if one turn moves the result this far, after the others have made up for it.
_NOTICEABLE_MV = 1.0


class Problem:
    """`turns` holds the present turn of each of KNOBS."""

    def __init__(
        self,
        start: CellParameters,
        model: str,
        measurements: Sequence[Measurement],
        given_coolings: Sequence[Cooling | None],
    ) -> None:
        self.start, self.turns = start, np.zeros(len(KNOBS))
        self.nominal_Ah = float(start.values["Nominal cell capacity [A.h]"])
        values, names = with_knobs(start.values, self.nominal_Ah), [knob.name for knob in KERNEL_KNOBS]
        self._kernel = compile_cell(model, start.options, values, names).load()
        self._curve = functools.lru_cache(maxsize=32)(Balance(start.options, values, names).curve)
        self._files = [thinned(each) for each in measurements]
        self._weights = [_weights(file.measured) for file in self._files]
        self._shares = np.full(len(measurements), len(measurements) ** -0.5)
        self._probes = probes(self.specimen(self.turns).rest, measurements)
        self._guard_electrolyte = model == "SPMe"
        self._given_coolings = given_coolings
        self.refit_coolings()

    def specimen(self, turns: Floats, cooling_W_per_K: float = np.inf) -> Specimen:
        *free, heat_capacity, cooling = (knob.setting(turn) for knob, turn in zip(KNOBS, turns, strict=True))
        balance = tuple(value if knob in BALANCE else 1.0 for knob, value in zip(KNOBS, free, strict=False))
        heat_capacity_J_per_K = heat_capacity * self.start.heat_capacity_J_per_K
        return Specimen(self._curve(balance), heat_capacity_J_per_K, cooling * cooling_W_per_K, tuple(free))

    def refit_coolings(self) -> None:
        self.turns[KNOBS.index(COOLING)] = 0
        specimen, surface_m2 = self.specimen(self.turns), self.start.surface_m2
        self._coolings = find_coolings(self._kernel, specimen, surface_m2, self._files, self._given_coolings)

    def favour_worst(self) -> None:
        """Weigh each file by how far off it is, for its rate: a cell is only as good as its worst file."""
        misfits_mV = []
        for (measured, test), cooling in zip(self._files, self._coolings, strict=True):
            readings = play(self._kernel, [self.specimen(self.turns, cooling.W_per_K)], test)
            misses_V = np.nan_to_num(readings[loop.VOLTAGE_V, 0] - measured.voltage_V, nan=_FAILED_V)
            rate = max(1.0, np.abs(measured.current_A).max() / self.nominal_Ah)
            misfits_mV.append(max(1e3 * np.linalg.norm(_weights(measured) * misses_V) / rate, _GOOD_MV))
        # Halfway only, or the files would take turns at being worst.
        shares = np.sqrt(self._shares * misfits_mV)
        self._shares = shares / np.linalg.norm(shares)

    def limits(self, knob: Knob) -> tuple[float, float]:
        no_contact = -self.start.values[CONTACT_RESISTANCE] * self.nominal_Ah
        return knob.turn(no_contact if knob is CONTACT else knob.low), knob.turn(knob.high)

    def improve(self, chosen: Sequence[Knob], trials: int, report: Callable[[float], None]) -> None:
        """Turn the chosen knobs. `report` hears the misfit, in mV, after each of at most `trials` trials."""
        columns = [KNOBS.index(knob) for knob in chosen]

        def turned(some: Floats) -> Floats:
            turns = self.turns.copy()
            turns[columns] = some
            return turns

        def residuals(some: Floats) -> Floats:
            misses = self._residuals([turned(some)], guarded=True)[0]
            report(float(np.linalg.norm(misses)))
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
        """Those that the measurements tell apart. Of two with the same effect, the stronger stays."""
        triangle, order = qr(self._slopes(self.turns, chosen, guarded=False), mode="r", pivoting=True)
        clear = {
            k for k, effect in zip(order, np.diag(triangle), strict=False) if abs(effect) > _NOTICEABLE_MV
        }
        return [knob for k, knob in enumerate(chosen) if k in clear]

    def headroom_shortfall_mV(self) -> float:
        return float(probe_shortfalls(self._kernel, [self.specimen(self.turns)], self._probes).max())

    def _slopes(self, turns: Floats, chosen: Sequence[Knob], guarded: bool) -> Floats:
        """[residual, knob]. Each knob is nudged in a lane of its own."""
        nudges = _NUDGE * np.eye(len(KNOBS))[[KNOBS.index(knob) for knob in chosen]]
        misses = self._residuals([turns, *(turns + nudges)], guarded)
        return np.asarray((misses[1:] - misses[0]).T / _NUDGE)

    def _residuals(self, trials: Sequence[Floats], guarded: bool) -> Floats:
        """[trial, residual]: against the measurements; if `guarded`, also against the base and the limits."""
        parts = []
        for k, (measured, test) in enumerate(self._files):
            weights, cooling = self._shares[k] * self._weights[k], self._coolings[k]
            readings = play(self._kernel, [self.specimen(turns, cooling.W_per_K) for turns in trials], test)
            misses_V = readings[loop.VOLTAGE_V] - measured.voltage_V
            parts.append(1e3 * weights * np.nan_to_num(misses_V, nan=_FAILED_V))
            if measured.temperature_degC is not None:
                misses_K = readings[loop.TEMPERATURE_K] - ZERO_DEGC_K - measured.temperature_degC
                parts.append(_MV_PER_K * weights * np.nan_to_num(misses_K))
            if guarded:
                parts.append(shortfalls(readings, self._guard_electrolyte))
        if guarded:
            parts.append(
                probe_shortfalls(self._kernel, [self.specimen(each) for each in trials], self._probes)
            )
            parts.append(_MV_PER_TURN * np.array(trials))
        return np.hstack(parts)


def _weights(measured: Measurement) -> Floats:
    """Of each row, with squares that sum to 1."""
    shares = np.zeros(len(measured.time_s))
    for along, weight in (
        (measured.discharged_Ah, 1.0),
        (measured.time_s, _TIME_WEIGHT),
        (measured.voltage_V, _VOLTAGE_WEIGHT),
    ):
        moved = row_shares(along) * np.where(measured.direction > 0, 1, _CHARGE_WEIGHT)
        shares += weight * moved / (moved.sum() or 1)
    return np.asarray(np.sqrt(shares / shares.sum()))
