"""Build the functions that About:Energy's BPX files give as `User-defined` entries.

The forms are those of PyBaMM's set for the Molicel P45B, which is made from such a file.
"""

import functools
import re
from typing import Any

from twin.cell.quiet import pybamm
from twin.errors import InputError

_FORM = re.compile(r"(.+) func_type (.+)")
_MULTIPLIER = re.compile(r"(?:(.+): )?(Negative|Positive) electrode exchange-current density pre-multiplier")


def add_functions(values: Any, tables: dict[str, Any]) -> set[str]:
    """Put the functions into `values`. Returns the names of the entries that they are made from."""
    entries, used = tables.get("User-defined") or {}, set()
    for entry in entries:
        try:
            if form := _FORM.fullmatch(entry):
                name, prefix = form[1], f"{form[1]} "
                given = {key.removeprefix(prefix): values[key] for key in entries if key.startswith(prefix)}
                values[name] = _electrolyte_function(form[2], given)
                used |= {prefix + key for key in given}
            elif multiplier := _MULTIPLIER.fullmatch(entry):
                material, side = multiplier.groups()
                blend = list(tables[f"{side} electrode"].get("Particle") or ())
                rank = dict(zip(blend, ("Primary: ", "Secondary: "), strict=False))[material] if blend else ""
                _multiply_kinetics(values, f"{rank}{side} electrode", values[entry])
                used.add(entry)
        except KeyError as error:
            raise InputError(
                f"this function needs {error}, which is missing or unknown. Correct it, or give a formula.",
                key=f"Parameterisation.User-defined.{entry}",
            ) from None
    return used


def _forms() -> Any:
    from pybamm.input.parameters.lithium_ion import MolicelP45B_AboutEnergy2026

    return MolicelP45B_AboutEnergy2026


def _electrolyte_function(form: str, given: dict[str, float]) -> Any:
    if form == "crosspoly":
        count = max(1, sum(key.endswith(".a") for key in given))
        terms = [[given[f"poly.poly{k}.{part}"] for part in "amn"] for k in range(count)]
        return functools.partial(_forms().cross_polynomial, terms=terms)
    function, count = {
        "Landesfeind2019_cond": (_forms().electrolyte_conductivity_Landesfeind2019, 6),
        "Landesfeind2019_diff": (_forms().electrolyte_diffusivity_Landesfeind2019, 4),
    }[form]
    return functools.partial(function, **{f"p{k}": given[f"p{k}"] for k in range(1, count + 1)})


def _multiply_kinetics(values: Any, material: str, multiplier: Any) -> None:
    """Put the multiplier in the place of the exchange current's usual dependence on the concentrations."""
    rate = f"{material} reaction rate constant"
    values[f"{material} exchange-current density [A.m-2]"] = functools.partial(
        _forms().exchange_current_density,
        reference_value=pybamm.constants.F.value * values[f"{rate} [mol.m-2.s-1]"],
        activation_energy=values[f"{rate} activation energy [J.mol-1]"],
        reference_temperature=values["Reference temperature [K]"],
        pre_multiplier=multiplier if callable(multiplier) else lambda _: multiplier,
    )
