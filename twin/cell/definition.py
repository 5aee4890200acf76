"""What the name of a cell means. Only a plug-in's parameter set needs PyBaMM here."""

import functools
import json
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, get_args

from twin import library
from twin.cell.cellfile import CellFile
from twin.errors import InputError, blame, suggest
from twin.kernel import cache
from twin.scenario.in_memory import InMemory
from twin.scenario.pack import ModelName
from twin.scenario.parameter_values import named_in_memory, to_text
from twin.scenario.settings import read_settings
from twin.text import MAX_TEXT_BYTES, read_bytes, read_text

__all__ = ["CellDefinition", "ModelName", "load_cell", "parameter_sets"]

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


@dataclass(frozen=True)
class CellDefinition:
    name: str
    settings: CellFile  # with those of the files below it; its base is a PyBaMM set or a BPX file's full path
    file: Path | None
    bpx: dict[str, Any] | None = None  # the content of that BPX file
    values_text: str | None = None  # the base's parameter values, unless they come with PyBaMM or from BPX

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes whenever the cell's equations, rest states or thermal values would."""
        physics = self.settings.model_dump_json(include=_PHYSICS)
        return cache.fingerprint([physics, json.dumps(self.bpx), self.values_text or ""])


def load_cell(cell: Any, folder: Path) -> CellDefinition:
    """A cell or BPX file in `folder`, a shipped cell, a PyBaMM set, or a `pybamm.ParameterValues`."""
    cell = named_in_memory(cell)
    if isinstance(cell, InMemory):
        return _as_published(str(cell), cell.value)
    return _load(str(cell), folder, ())


def parameter_sets() -> list[str]:
    """PyBaMM's sets that can be a cell."""
    return [name for name, module in _all_sets().items() if not any(part in module for part in _UNUSABLE)]


@functools.cache
def _all_sets() -> dict[str, str]:
    """Each set's module. A plug-in that takes the name of one of PyBaMM's own comes last, and so counts."""
    points = entry_points(group="pybamm_parameter_sets")
    return {point.name: point.value for point in sorted(points, key=lambda point: _is_plug_in(point.value))}


def _is_plug_in(module: str) -> bool:
    return not module.startswith("pybamm.")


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
    return replace(base, name=path.stem, settings=settings.on_top_of(base.settings), file=path)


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
        return _as_published(known, _plug_in_text(known) if _is_plug_in(module) else None)
    choices = [*library.shipped("cells"), *parameter_sets()]
    raise InputError(f"there is no cell, parameter set or file called '{name}'. {suggest(name, choices)}")


def _as_published(name: str, values_text: str | None) -> CellDefinition:
    # Marked as not set, the zero is not handed down to a cell file.
    settings = CellFile.model_construct({"base"}, base=name, self_discharge_per_month=0.0)
    return CellDefinition(name, settings, None, values_text=values_text)


def _plug_in_text(name: str) -> str:
    """PyBaMM's version vouches for its own sets. A plug-in can change under the same name and version."""
    from twin.cell.quiet import pybamm

    try:
        values = pybamm.ParameterValues(name)
    except Exception as error:
        raise InputError(
            f"the plug-in that provides '{name}' fails ({error!r}). Mend or reinstall it."
        ) from None
    return to_text(values)


def _from_bpx(path: Path) -> CellDefinition:
    text = read_text(path)
    try:
        content = json.loads(text)
    except (RecursionError, ValueError) as error:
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
