"""Give a part with other factory options than its own."""

from collections.abc import Mapping
from dataclasses import replace

from twin.errors import InputError, suggest
from twin.protection.part import Part
from twin.protection.partfile import PartFile
from twin.protection.quantities import check_order
from twin.scenario.value import Limits

_KEY = "protection.special_order"


def factory_options(part: Part) -> dict[str, list[float]]:
    """Return the typical values that can be ordered, by name. The part's own is among them."""
    return {
        name: sorted({*values, part.limits[name].typ})
        for name, values in part.file.options.items()
        if name in part.limits
    }


def option_limits(part: Part, name: str, typical: float) -> Limits:
    return PartFile.model_validate({"values": {name: typical}}).over(part.file).limits(name)


def special_order(part: Part, ordered: Mapping[str, float]) -> Part:
    """Return the part with these options. A value keeps its tolerance, and a release level its hysteresis."""
    if not ordered:
        return part
    options = factory_options(part)
    for name, value in ordered.items():
        if not options:
            problem = f"{part.name} lists no factory options. Remove this key, or write a part file."
            raise InputError(problem, key=_KEY)
        if name not in options:
            raise InputError(
                f"{part.name} has no such option. {suggest(name, options)}", key=f"{_KEY}.{name}"
            )
        if value not in options[name]:
            listed = ", ".join(f"{option:g}" for option in options[name])
            raise InputError(f"{value:g} cannot be ordered. Choose from: {listed}.", key=f"{_KEY}.{name}")
    file = PartFile.model_validate({"values": dict(ordered)}).over(part.file)
    moved = {name for name, value in file.values.items() if value != part.file.values[name]}
    limits = part.limits | {name: file.limits(name) for name in moved if name in part.limits}
    check_order({name: value.typ for name, value in limits.items()}, limits, _KEY)
    kept = part.file.model_copy(update={"over_temperature": file.over_temperature})
    return replace(part, name=f"{part.name} (special order)", limits=limits, file=kept)
