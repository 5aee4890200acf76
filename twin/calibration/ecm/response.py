"""Compute the ECM's voltage on a measurement's rows, with its slopes by every unknown.

These are the equations of `twin.cell.ecm` at a given temperature. Each state follows only those before it,
so the slopes by hundreds of unknowns cost a few passes. A fit's result is checked on the real kernel.
"""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats, Ints
from twin.calibration.ecm.slopes import Series, chain, exp, lag, total
from twin.calibration.ecm.unknowns import DIFFUSIONS, LAYERS, OCV_SOC, SLOW_PAIRS, SOC, WARMTH, Unknowns
from twin.cell.ecm_tables import bend_beyond_V, quickening, warmth
from twin.constants import ROOM_K


@dataclass(frozen=True)
class Load:
    """Hold what drives the cell, row by row."""

    time_s: Floats
    current_A: Floats
    discharged_Ah: Floats
    loaded_h: Floats  # so far. A sensor's offset adds up only then: at rest a cycler writes zero
    surface_K: Floats
    leaving_W: Floats  # through the surface


class Reader:
    """Read the unknowns on a set of rows. `columns` tells which of each block's unknowns have a slope."""

    def __init__(
        self, unknowns: Unknowns, surface_K: Floats, with_slopes: bool, leaving_W: Floats | float = 0.0
    ) -> None:
        self._unknowns, self._with_slopes, self._rows = unknowns, with_slopes, len(surface_K)
        self.columns: dict[str, Ints] = {}
        inside = exp(self.number("inner"), leaving_W)
        self._temperature_K = surface_K + inside.value
        self._warmth = chain(warmth(self._temperature_K), (1000 / self._temperature_K**2, inside))
        self._by_degC = _Between(WARMTH, self._warmth.value, beyond=True)

    def number(self, name: str, index: int = 0) -> Series:
        self.columns[name] = np.array([index])
        slopes = {name: np.ones((self._rows, 1))} if self._with_slopes else {}
        return Series(np.full(self._rows, self._unknowns[name][index]), slopes)

    def table(self, name: str, soc: Series) -> Series:
        by_soc, by_degC = _Between(SOC, soc.value), self._by_degC
        places = (by_degC.knots[:, None] * len(SOC) + by_soc.knots).reshape(4, -1)
        shares, per_soc, per_warmth = (
            (down[:, None] * across).reshape(4, -1)
            for down, across in (
                (by_degC.shares, by_soc.shares),
                (by_degC.shares, by_soc.slopes),
                (by_degC.slopes, by_soc.shares),
            )
        )
        return self._weighted(name, places, shares, (per_soc, soc), (per_warmth, self._warmth))

    def curve(self, name: str, soc: Series) -> Series:
        between = _Between(OCV_SOC, soc.value, beyond=True) if name == "ocv" else _Between(SOC, soc.value)
        return self._weighted(name, between.knots, between.shares, (between.slopes, soc))

    def open_circuit_V(self, soc: Series) -> Series:
        above_K = self._temperature_K - ROOM_K
        ocv, entropic = self.curve("ocv", soc), self.curve("entropic", soc)
        bend_V, nudged_V = (bend_beyond_V(soc.value + nudge, np.maximum) for nudge in (0, 1e-7))
        value_V = ocv.value + above_K * entropic.value + bend_V
        return chain(value_V, (1.0, ocv), (above_K, entropic), ((nudged_V - bend_V) / 1e-7, soc))

    def _weighted(
        self, name: str, places: Ints, shares: Floats, *share_slopes: tuple[Floats, Series]
    ) -> Series:
        values = self._unknowns[name].ravel()[places]
        partials = [((slopes * values).sum(axis=0), by) for slopes, by in share_slopes if by.slopes]
        series = chain((shares * values).sum(axis=0), *partials)
        if self._with_slopes:
            used = np.bincount(places.ravel(), np.abs(shares).ravel(), self._unknowns[name].size) > 0
            self.columns[name] = np.flatnonzero(used)
            slope = np.zeros((self._rows, len(self.columns[name]) + 1))
            slope[np.arange(self._rows), np.where(used, np.cumsum(used) - 1, -1)[places]] = shares
            series.slopes[name] = slope[:, :-1]
        return series


class _Between:
    """Interpolate linearly: each row gets two knots, their shares, and the shares' slopes."""

    def __init__(self, knots: Floats, at: Floats, beyond: bool = False) -> None:
        left = np.clip(np.searchsorted(knots, at) - 1, 0, len(knots) - 2)
        width = knots[left + 1] - knots[left]
        share = (at - knots[left]) / width
        inside = beyond | ((share >= 0) & (share <= 1))
        share = share if beyond else np.clip(share, 0, 1)
        self.knots = np.array([left, left + 1])
        self.shares = np.array([1 - share, share])
        self.slopes = np.array([-1 / width, 1 / width]) * inside


def bulk_soc(read: Reader, load: Load, file: int) -> Series:
    start, spent = read.number("start", file), exp(total((-1, read.number("capacity"))), load.discharged_Ah)
    drift, hours = read.number("drift", file), load.loaded_h
    return chain(
        start.value - spent.value - hours * drift.value, (1.0, start), (-1.0, spent), (-hours, drift)
    )


def voltage_V(read: Reader, load: Load, file: int) -> Series:
    """Return the voltage in the measurement numbered `file`, which has its own "start" and "drift"."""
    current_A, steps_s = load.current_A, np.diff(load.time_s)
    capacity, soc = read.number("capacity"), bulk_soc(read, load, file)

    surface = soc
    for name in DIFFUSIONS:
        log_lag = read.table(name, soc)
        target = exp(total((1, log_lag), (-1, capacity)), current_A / 3600)
        ahead = lag(target, total((-1, _log_time(read, name, log_lag))), steps_s)
        surface = total((1, surface), (-1, _bent(ahead, read.number(f"{name} bend"))))

    drops = [exp(read.table("series", surface), current_A)]
    for name in (*LAYERS, *SLOW_PAIRS):
        log_ohm = read.table(name, surface)
        target, log_rate = exp(log_ohm, current_A), total((-1, _log_time(read, name, log_ohm)))
        if name in LAYERS:
            log_bend = read.number(f"{name} bend")
            drive = target.value / np.exp(log_bend.value)
            by_drive = 0.375 * drive**2 / (1 + 0.75 * drive**2)
            partials = ((1.0, log_rate), (by_drive, log_ohm), (-by_drive, log_bend))
            log_rate = chain(log_rate.value + np.log(quickening(drive)), *partials)
            target = _bent(target, log_bend)
        drops.append(lag(target, log_rate, steps_s))

    passed_Ah = np.abs(np.diff(load.discharged_Ah))
    way = Series(-current_A / (np.abs(current_A) + 1e-4 * np.exp(capacity.value)))
    side = lag(way, total((1, read.number("hysteresis rate")), (-1, capacity)), passed_Ah)
    width = exp(read.table("hysteresis", surface))
    hysteresis = chain(side.value * width.value, (width.value, side), (side.value, width))
    return total((1, read.open_circuit_V(surface)), (1, hysteresis), *((-1, each) for each in drops))


def _bent(linear: Series, log_bend: Series) -> Series:
    """Return bend · asinh(linear / bend)."""
    bend = np.exp(log_bend.value)
    value, slope = bend * np.arcsinh(linear.value / bend), 1 / np.hypot(1, linear.value / bend)
    return chain(value, (slope, linear), (value - slope * linear.value, log_bend))


def _log_time(read: Reader, name: str, log_size: Series) -> Series:
    time = read.number(f"{name} time")
    return time if name in SLOW_PAIRS else total((1, time), (1, log_size))


def real_impedance_ohm(read: Reader, soc: Floats, frequency_Hz: Floats) -> Series:
    """Return Re(Z) for a small current about rest. Without diffusion, it holds from about 0.1 Hz up."""
    at = Series(soc)
    parts = [exp(read.table("series", at))]
    for name in (*LAYERS, *SLOW_PAIRS):
        log_ohm = read.table(name, at)
        log_time = _log_time(read, name, log_ohm)
        squared = (2 * np.pi * frequency_Hz * np.exp(log_time.value)) ** 2
        ohm = np.exp(log_ohm.value) / (1 + squared)
        parts.append(chain(ohm, (ohm, log_ohm), (-2 * ohm * squared / (1 + squared), log_time)))
    return total(*((1, part) for part in parts))


def leaving_W(read: Reader, load: Load, file: int, measured_V: Floats, held: bool) -> Series:
    """Return the heat that the measured voltage implies, as it leaves the surface. `held` cools it fully.

    Only the thermal unknowns have slopes, or the voltage curve would be bent to suit the temperature.
    """
    soc = Series(bulk_soc(read, load, file).value)
    entropic, per_entropic = read.curve("entropic", soc), -load.current_A * load.surface_K
    lost_W = load.current_A * (read.open_circuit_V(soc).value - measured_V)
    heat = chain(lost_W + per_entropic * entropic.value, (per_entropic, entropic))
    return lag(heat, _log_cooling_rate(read, file, held), np.diff(load.time_s))


def rise_K(read: Reader, load: Load, file: int, measured_V: Floats, ambient_rise_K: Floats) -> Series:
    """Return the surface's rise above its first temperature."""
    leaving, log_cooling = leaving_W(read, load, file, measured_V, False), read.number("cooling", file)
    K_per_W = np.exp(-log_cooling.value)
    heated = chain(leaving.value * K_per_W, (K_per_W, leaving), (-leaving.value * K_per_W, log_cooling))
    drawn = lag(Series(ambient_rise_K), _log_cooling_rate(read, file, False), np.diff(load.time_s))
    return total((1, heated), (1, drawn))


def _log_cooling_rate(read: Reader, file: int, held: bool) -> Series:
    outside = exp(total((-1, read.number("cooling", file))), not held)
    K_per_W = total((1, exp(read.number("inner"))), (1, outside))
    log_capacity = read.number("heat capacity")
    value = -np.log(K_per_W.value) - log_capacity.value
    return chain(value, (-1 / K_per_W.value, K_per_W), (-1.0, log_capacity))
