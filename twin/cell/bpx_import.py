"""Turn a BPX file's content into PyBaMM parameter values."""

import tempfile
import warnings
from typing import Any

from pydantic import ValidationError

from twin.cell import about_energy
from twin.cell.formulas import with_safe_formulas
from twin.cell.quiet import pybamm, reason
from twin.constants import ROOM_K
from twin.errors import InputError

_REFERENCE = "Reference temperature [K]"
# BPX lets a file leave these out, and PyBaMM's importer does not. Each with PyBaMM's name for it.
_SIZES = {"Volume [m3]": "Cell volume [m3]", "External surface area [m2]": "Cell cooling surface area [m2]"}


def values_from_bpx(content: dict[str, Any], notes: dict[str, str]) -> tuple[Any, list[str]]:
    """Return the values, and the file's entries that only count if a model asks for them by name.

    What had to be assumed is added to `notes`. Files from before BPX 1.0 are converted.
    """
    content = {
        name: table if name == "Header" else with_safe_formulas(table, name)
        for name, table in content.items()
    }
    tables = content["Parameterisation"]
    for table in ("Cell", "Electrolyte", "Separator", "Negative electrode", "Positive electrode"):
        if not isinstance(tables.get(table), dict):
            raise InputError(
                "this table is missing. Add it: every model, including SPM, needs it to calculate the "
                "cell's heat.",
                key=f"Parameterisation.{table}",
            )
    cell, extras = tables["Cell"], tables.get("User-defined") or {}
    if not isinstance(extras, dict):
        raise InputError("this must be a table. Correct or remove it.", key="Parameterisation.User-defined")
    if cell.get(_REFERENCE) is None:
        cell[_REFERENCE] = ROOM_K
        if _REFERENCE not in extras:
            notes["cell_reference_assumed"] = (
                "gives no reference temperature, so its values are assumed to be for 25 °C"
            )
    missing = [name for name in _SIZES if cell.get(name) is None]
    cell |= dict.fromkeys(missing, 1.0)

    values = _convert(content)
    for name in missing:
        if _SIZES[name] not in extras:
            del values[_SIZES[name]]
    used = about_energy.add_functions(values, tables)
    for name in ("Diffusivity [m2.s-1]", "Conductivity [S.m-1]"):
        replaced = any(extra.startswith(f"Electrolyte {name[0].lower()}{name[1:]}") for extra in extras)
        if tables["Electrolyte"][name] == 0 and not replaced:
            raise InputError("it is 0. Give a value above 0.", key=f"Parameterisation.Electrolyte.{name}")
    aged = ["Degradation"] if (content.get("State") or {}).get("Degradation") else []
    return values, [name for name in extras if name not in used] + aged


def _convert(content: dict[str, Any]) -> Any:
    """Contain the library, which warns of every default and leaves a file behind for each formula."""
    usual = tempfile.tempdir
    try:
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as tempfile.tempdir:
            # The library replaces the top tables by objects of its own.
            return pybamm.ParameterValues.create_from_bpx_obj(dict(content))
    except ValidationError as error:
        detail = error.errors()[0]
        key = ".".join(str(part) for part in detail["loc"])
        raise InputError(f"not valid BPX: {detail['msg']}. Correct that entry.", key=key) from None
    except Exception as error:  # the libraries evaluate the file's formulas, which can fail in any way
        raise InputError(f"PyBaMM cannot use this BPX file ({reason(error)}). Check its values.") from None
    finally:
        tempfile.tempdir = usual
