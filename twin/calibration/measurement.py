"""One cell's measured current, voltage and temperature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats
from twin.clock import NS_PER_S
from twin.errors import InputError
from twin.logs.log import read_log
from twin.scenario.reader import ReaderSettings
from twin.scenario.settings import validate

Paths = Path | str | Sequence[Path | str]
PerFile = float | Sequence[float] | None

_ROOM_DEGC = 25.0
# Shares of a file's peak current.
_RESTING, _LOADED = 0.02, 0.1
_RELAXED_S = 600.0
_SAME_CHARGE, _SAME_VOLTAGE_V = 0.01, 0.05
_CELL_V = (0.5, 5.5)


@dataclass(frozen=True)
class Start:
    """The cell starts uniform, where it shows this voltage under this current; or else at `soc`."""

    voltage_V: float
    current_A: float = 0.0
    soc: float | None = None


@dataclass(frozen=True)
class Measurement:
    path: Path
    time_s: Floats
    current_A: Floats  # discharge positive, and linear between rows
    voltage_V: Floats
    temperature_degC: Floats | None
    ambient_degC: Floats
    start: Start
    note: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def start_degC(self) -> float:
        return float((self.ambient_degC if self.temperature_degC is None else self.temperature_degC)[0])

    @property
    def discharged_Ah(self) -> Floats:
        means_A = (self.current_A[1:] + self.current_A[:-1]) / 2
        return np.pad(np.cumsum(means_A * np.diff(self.time_s) / 3600), (1, 0))

    @property
    def direction(self) -> Floats:
        """Of each row: 1 for discharge, −1 for charge, 0 at rest."""
        size_A = np.abs(self.current_A)
        return np.where(size_A > _RESTING * size_A.max(), np.sign(self.current_A), 0)

    def rows(self, chosen: NDArray[np.intp]) -> "Measurement":
        series = ("time_s", "current_A", "voltage_V", "temperature_degC", "ambient_degC")
        taken = {name: getattr(self, name)[chosen] for name in series if getattr(self, name) is not None}
        return replace(self, **taken)


def row_shares(along: Floats) -> Floats:
    """How far `along` moves around each row: the weights of the trapezoid rule."""
    halves = np.abs(np.diff(along)) / 2
    return np.pad(halves, (1, 0)) + np.pad(halves, (0, 1))


def read_measurements(
    files: Paths, ambient_degC: PerFile, soc: PerFile, log: Mapping[str, Any] | None
) -> list[Measurement]:
    paths = [Path(file).expanduser() for file in ([files] if isinstance(files, str | Path) else files)]
    if not paths:
        raise InputError("no measurement was given. Name at least one file.")
    settings = validate(ReaderSettings, log or {}, None, "log")
    ambients = per_file(ambient_degC, len(paths), "--ambient-degC", -60, 100)
    socs = per_file(soc, len(paths), "--soc", 0, 1)
    return [_read(path, settings, *given) for path, *given in zip(paths, ambients, socs, strict=True)]


def per_file(given: PerFile, files: int, key: str, low: float, high: float) -> list[float | None]:
    """An option that is given once for all files, or once for each."""
    values = [] if given is None else np.ravel(given).tolist()
    if len(values) not in (0, 1, files):
        raise InputError(
            f"is given {len(values)} times for {files} files. Give one, or one for each.", key=key
        )
    for value in values:
        if not isinstance(value, int | float) or not low <= value <= high:
            raise InputError(f"{value!r} cannot be used. Give a number from {low:g} to {high:g}.", key=key)
    return values if len(values) == files else (values or [None]) * files


def _read(path: Path, settings: ReaderSettings, given_degC: float | None, soc: float | None) -> Measurement:
    log = read_log(path, settings, need=("current", "voltage"), want=("temperature", "ambient"))
    time_s, current_A, voltage_V = log.time_ns / NS_PER_S, log.values["current"], log.values["voltage"]
    if not current_A.any():
        raise InputError("no current flows in it. Give a file with a discharge or a charge.", file=path)
    if not _CELL_V[0] < np.median(voltage_V) < _CELL_V[1]:
        raise InputError(
            f"its voltage is about {np.median(voltage_V):.4g} V, which is not one cell's. "
            "Give a single cell's log, or set log.columns.voltage or log.units.voltage.",
            file=path,
        )
    temperature_degC, ambient_degC = log.values.get("temperature"), log.values.get("ambient")
    warnings = []
    if given_degC is not None:
        ambient_degC = np.full_like(time_s, given_degC)
    elif ambient_degC is None and temperature_degC is not None:
        ambient_degC = np.full_like(time_s, temperature_degC[0])
    elif ambient_degC is None:
        ambient_degC = np.full_like(time_s, _ROOM_DEGC)
        warnings.append(f"has no temperature, so {_ROOM_DEGC:g} °C is assumed. Set it with --ambient-degC")
    start = Start(float(log.first["voltage"]), float(log.first["current"]), soc)
    measured = Measurement(
        path, time_s, current_A, voltage_V, temperature_degC, ambient_degC, start, log.note
    )
    if soc is None:
        start = _believable_start(measured, warnings)
    said = (*log.warnings, *(f"{path.name} {warning}." for warning in warnings))
    return replace(measured, start=start, warnings=said)


def _believable_start(measured: Measurement, warnings: list[str]) -> Start:
    """Cyclers may write 0 A beside a voltage under load. A file that returns to its start shows that up."""
    start, charge_Ah = measured.start, measured.discharged_Ah
    rested_s = measured.time_s[-1] - measured.time_s[measured.direction != 0][-1]
    returns = rested_s >= _RELAXED_S and abs(charge_Ah[-1]) <= _SAME_CHARGE * np.ptp(charge_Ah)
    rest_V = float(measured.voltage_V[-1])
    if returns and abs(rest_V - start.voltage_V) > _SAME_VOLTAGE_V:
        warnings.append(
            f"does not start at rest: it begins at {start.voltage_V:.3f} V, but ends with the same charge "
            f"and rests at {rest_V:.3f} V. The cell starts from that voltage"
        )
        return Start(rest_V)
    if abs(start.current_A) > _LOADED * np.abs(measured.current_A).max():
        warnings.append("starts under load, so the model decides how full it was. Set that with --soc")
    return start
