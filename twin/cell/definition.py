"""What the name of a cell means. Nothing here imports PyBaMM."""

import functools
import json
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, get_args

from twin import library
from twin.cell.cellfile import CellFile
from twin.errors import InputError, blame, suggest
from twin.kernel import cache
from twin.scenario.pack import ModelName
from twin.scenario.settings import read_settings
from twin.text import MAX_TEXT_BYTES, read_bytes, read_text

__all__ = ["CellDefinition", "ModelName", "load_cell", "parameter_sets", "validity_warnings"]

# Parts of the module names of PyBaMM's sets that cannot be a pack's cell.
_UNUSABLE = {
    "halfcell": "a half cell",
    "Xu2019": "a half cell",
    "lead_acid": "a lead-acid cell",
    "sodium_ion": "a sodium-ion cell",
    ".ecm.": "an equivalent circuit",
    "MSMR": "an example for PyBaMM's MSMR model, which packtwin does not run",
}
_PHYSICS = {
    "base",
    "parameters",
    "scale",
    "scale_when_empty",
    "added_activation_J_per_mol",
    "ageing",
    "thermal",
}

# A run this little beyond the measurements is still inside them.
_SLACK_K = 2.0
_SLACK_SHARE = 0.05


@dataclass(frozen=True)
class CellDefinition:
    name: str
    settings: CellFile  # with those of the files below it; its base is a PyBaMM set or a BPX file's full path
    file: Path | None
    bpx: dict[str, Any] | None = None  # the content of that BPX file

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes whenever the cell's equations, rest states or thermal values would."""
        return cache.fingerprint([self.settings.model_dump_json(include=_PHYSICS), json.dumps(self.bpx)])


def load_cell(name: str, folder: Path) -> CellDefinition:
    """A cell or BPX file beside the scenario, a shipped cell, or a PyBaMM parameter set."""
    return _load(name, folder, ())


def parameter_sets() -> list[str]:
    """PyBaMM's sets that can be a cell."""
    return [name for name, module in _all_sets().items() if not any(part in module for part in _UNUSABLE)]


@functools.cache
def _all_sets() -> dict[str, str]:
    return {point.name: point.value for point in entry_points(group="pybamm_parameter_sets")}


def _load(name: str, folder: Path, above: tuple[Path, ...]) -> CellDefinition:
    path = library.find("cells", name, folder)
    if path is None:
        return _from_set(name)
    if path.suffix.lower() in (".json", ".bpx"):
        return _from_bpx(path)
    if path.resolve() in above:
        raise InputError(f"'{name}' is based on itself. Name another cell as the base.")
    settings = _read(path, read_bytes(path, MAX_TEXT_BYTES))
    with blame(path, "base"):
        base = _load(settings.base, path.parent, (*above, path.resolve()))
    return CellDefinition(path.stem, settings.on_top_of(base.settings), path, base.bpx)


@functools.lru_cache(maxsize=32)
def _read(path: Path, content: bytes) -> CellFile:
    """Studies load a cell for every sample. `content` only tells the cache when the file has changed."""
    return read_settings(CellFile, path)


def _from_set(name: str) -> CellDefinition:
    for known, module in _all_sets().items():
        if known.lower() != name.lower():
            continue
        for part, kind in _UNUSABLE.items():
            if part in module:
                raise InputError(
                    f"{known} is {kind}. Choose a lithium-ion full cell: {', '.join(parameter_sets())}."
                )
        # A set is exactly as published. Marked as not set, its zero is not handed down to a cell file.
        settings = CellFile.model_construct({"base"}, base=known, self_discharge_per_month=0.0)
        return CellDefinition(known, settings, None)
    choices = [*library.shipped("cells"), *parameter_sets()]
    raise InputError(f"there is no cell, parameter set or file called '{name}'. {suggest(name, choices)}")


def _from_bpx(path: Path) -> CellDefinition:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}. Mend that line.", file=path) from None
    for table in ("Header", "Parameterisation"):
        if not isinstance(content, dict) or not isinstance(content.get(table), dict):
            raise InputError(
                f"not a BPX file: it has no '{table}' table. Give a BPX or cell file.", file=path
            )
    header = content["Header"]
    model: Any = header["Model"] if header.get("Model") in get_args(ModelName) else "DFN"
    settings = CellFile(base=str(path.resolve()), description=str(header.get("Title") or ""), model=model)
    return CellDefinition(path.stem, settings, path, content)


def validity_warnings(definition: CellDefinition, reached: dict[str, tuple[float, float, int]]) -> list[str]:
    """Where a run left the range in which the cell was calibrated.

    `reached` holds (value, time_s, position) for "min_degC", "max_degC", "discharge_A" and "charge_A",
    the last two per cell and both positive.
    """
    warnings = []
    valid = definition.settings.valid_range
    # Cells in parallel, and the IC's own drain, move a little current in any run.
    slack_A = _SLACK_SHARE * max(valid.discharge_A or 0, valid.charge_A or 0)
    for key, sign, slack, did, unit, side in (
        ("min_degC", -1, _SLACK_K, "was at", "°C", "down"),
        ("max_degC", 1, _SLACK_K, "was at", "°C", "up"),
        ("discharge_A", 1, slack_A, "was discharged at", "A", "up"),
        ("charge_A", 1, slack_A, "was charged at", "A", "up"),
    ):
        limit = getattr(valid, key)
        if limit is None or key not in reached:
            continue
        value, time_s, position = reached[key]
        if sign * (value - limit) > slack:
            warnings.append(
                f"Cell {position} {did} {value:.1f} {unit} at {time_s:.1f} s, outside the calibrated range "
                f"of {definition.name} ({side} to {limit:g} {unit}). "
                "Its voltage and heat there are extrapolated."
            )
    return warnings
