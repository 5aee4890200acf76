"""Read measured impedance spectra: what a cell does faster than a cycler can log."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.errors import InputError, blame
from twin.logs.sources import Source, as_source
from twin.text import read_text

# Below, diffusion takes over. Above, the leads' inductance does.
_BAND_HZ = (0.1, 1100.0)
_HEADINGS = {
    "freq_Hz": r"f(req(uency)?)?_hz",
    "re_ohm": r"re(al)?_m?ohm",
    "voltage_V": r"voltage_v",
    "temperature_degC": r"\w*_degc",
}
_PLAUSIBLE = {"re_ohm": (1e-6, 100), "voltage_V": (0.5, 5.5), "temperature_degC": (-60, 100)}


class Impedance(NamedTuple):
    source: Source
    frequency_Hz: Floats
    real_ohm: Floats
    voltage_V: Floats  # at rest
    temperature_degC: Floats


def read_impedance(given: Any) -> Impedance:
    """Read a CSV file or a DataFrame. Only the rows within the band are kept."""
    source = as_source(given)
    with blame(source):
        table = _read_csv(source) if isinstance(source, Path) else source.value
        table = table.dropna(how="all")  # spreadsheets save their empty rows
        columns = {name: _column(table, name, pattern) for name, pattern in _HEADINGS.items()}
        for name, (low, high) in _PLAUSIBLE.items():
            if not (good := (columns[name] >= low) & (columns[name] <= high)).all():
                problem = f"row {good.argmin() + 1} has no {name} from {low:g} to {high:g}. Check its unit."
                raise InputError(problem)
        inside = (columns["freq_Hz"] >= _BAND_HZ[0]) & (columns["freq_Hz"] <= _BAND_HZ[1])
        if not (columns["freq_Hz"][inside] >= 100).any():
            raise InputError(
                f"it has no row from 100 to {_BAND_HZ[1]:g} Hz. Give a spectrum that reaches 1 kHz."
            )
    return Impedance(source, *(column[inside] for column in columns.values()))


def _read_csv(path: Path) -> pd.DataFrame:
    text = read_text(path)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        return pd.read_csv(io.StringIO(text if separator == "," else text.replace(",", ".")), sep=separator)
    except ValueError as error:
        raise InputError(f"it is not a table ({error}). Give a CSV file with one row of headings.") from None


def _column(table: pd.DataFrame, name: str, pattern: str) -> Floats:
    for heading in table.columns:
        plain = str(heading).strip().lower()
        if re.fullmatch(pattern, plain):
            numbers = pd.to_numeric(table[heading], errors="coerce").to_numpy(np.float64)
            return numbers / 1000 if plain.endswith("mohm") else numbers
    raise InputError(
        f"it has no column {name}. Give the columns {', '.join(_HEADINGS)}; re_mohm is also accepted."
    )
