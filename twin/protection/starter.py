"""Give a part file to start from: a shipped part at another cell count."""

import math

from twin.errors import InputError
from twin.protection.part import Part, shipped_parts

_MOST_CELLS = 256
_SHOWN = ("overvoltage", "undervoltage", "overcurrent", "short_circuit", "charge_overcurrent")


def starter_file(part: Part, series: int) -> str:
    """Return TOML that extends `part`, which is a shipped one."""
    if not 1 <= series <= _MOST_CELLS:
        raise InputError(f"{series} cannot be used. Give 1 to {_MOST_CELLS}.", key="--series")
    if not _can_take(part, series):
        raise InputError(
            f"{part.name} cannot run from {series} in series. Try: {starter_command(part, series)}",
            key="--series",
        )
    lines = [
        "# Name this file in a scenario's protection.part. Values that it does not give come from "
        f"{part.name}.",
        "format = 1",
        f'extends = "{part.name}"',
        f"series = {series}",
    ]
    if len(tops := _sections(part, series)) > 1 or len(part.supply_sections) > 1:
        lines.append(f"supply_sections = {tops}  # the top cell of each of the IC's supplies")
    if series != part.series:
        note = f"{part.name} is made for {part.series} in series. This file assumes such an IC for {series}."
        lines.append(f'assumptions = ["{note}"]')
    lines += [
        '# remove = ["power_down"]  # protections that your IC does not have',
        "",
        "# To change a value, remove the # before it. A plain number keeps its tolerance.",
        "# To set a tolerance, write { typ = 4.2, plus_minus = 0.025 }, or { min = 0.7, typ = 1.0, max = "
        "1.3 }.",
        "[values]",
    ]
    for name, limits in part.limits.items():
        if name.startswith(_SHOWN):
            pin = part.file.capacitors.get(name)
            at = f", with 0.1 µF on {pin}" if pin else ""
            lines.append(f"# {name} = {limits.typ:g}  # {limits.min:g} to {limits.max:g}{at}")
    return "\n".join(lines) + "\n"


def starter_command(part: Part, series: int) -> str:
    """Return the command that writes a file for this count: from `part` if it can, else from its like."""
    if part is shipped_parts().get(part.name) and _can_take(part, series):
        return f"twin new {part.name} --series {series}"
    if series == 1:
        return "twin new DW01A"

    def unlikeness(other: Part) -> tuple[float, int]:
        wanted = part.limits.get("overvoltage_V", other.limits["overvoltage_V"])
        return round(abs(other.limits["overvoltage_V"].typ - wanted.typ), 1), abs(other.series - series)

    others = [other for other in shipped_parts().values() if _can_take(other, series)]
    return f"twin new {min(others, key=unlikeness).name} --series {series}"


def _can_take(part: Part, series: int) -> bool:
    """Tell whether an IC of this kind would still have its supply at the under-voltage level."""
    if "single_state" in part.features:
        return series == part.series
    fewest = series // len(_sections(part, series))
    return fewest * part.limits["undervoltage_V"].typ > part.limits["reset_V"].typ


def _sections(part: Part, series: int) -> list[int]:
    """Return as few sections as keep each supply within its rating. Several stand for stacked chips."""
    rated_V = max(part.file.rated_supply_V or [math.inf])
    count = max(1, math.ceil(series / (rated_V // part.limits["overvoltage_V"].typ)))
    return [series * (index + 1) // count for index in range(count)]
