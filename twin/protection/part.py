"""Find a part by its name, order code or file, and check that it is whole."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

from twin.errors import InputError, blame, suggest
from twin.library import shipped, user_path
from twin.protection.features import USUAL, features_of, why_unused
from twin.protection.partfile import PartFile
from twin.protection.quantities import QUANTITIES, check_order, check_range
from twin.scenario.settings import read_settings
from twin.scenario.value import Limits

_FULL_CELL_V = 4.2
_TIMED_BY_CAPACITOR = [
    name for name, quantity in QUANTITIES.items() if name.endswith("_s") and quantity.default is None
]


@dataclass(frozen=True)
class Part:
    name: str
    series: int
    supply_sections: tuple[int, ...]
    features: frozenset[str]
    limits: dict[str, Limits]
    file: PartFile  # with all that it inherits

    @property
    def capacitor_pins(self) -> list[str]:
        return sorted(set(self.file.capacitors.values()))

    @property
    def highest_cell_V(self) -> float:
        """Return the most that a cell has in ordinary use."""
        return self.limits["overvoltage_V"].typ if "overvoltage_V" in self.limits else _FULL_CELL_V

    def between(self, range_degC: list[float] | None) -> "Part":
        """Return the part with its limits over this range of its own temperature. None takes the widest."""
        if not self.file.over_temperature or range_degC == [25, 25]:
            return self
        limits = dict(self.limits)
        for table in sorted(self.file.over_temperature, key=lambda table: table.span_K):
            for name in table.values.keys() & limits.keys():
                low, typ, high = limits[name]
                wide = table.values[name].around(typ).limits()
                limits[name] = Limits(min(low, wide.min), typ, max(high, wide.max))
            coldest, hottest = sorted(table.between_degC)
            if range_degC and coldest <= min(range_degC) and max(range_degC) <= hottest:
                break
        return replace(self, limits=limits)


@functools.cache
def shipped_parts() -> dict[str, Part]:
    """Return the library, by name."""
    return {name: _shipped_part(path) for name, path in _library().items()}


def example_parts() -> dict[str, Path]:
    """Return part files that show the format, by name. They are not in the library."""
    folder = next(iter(_library().values())).parent / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_part(name: str, folder: Path) -> Part:
    """Load a part file in `folder`, or a shipped part by its name or order code, in any letter case."""
    path = part_path(name, folder)
    return _shipped_part(path) if path in _library().values() else _read_part(path)


def part_path(name: str, folder: Path) -> Path:
    path = user_path(name, folder)
    if path.is_file():
        return path.resolve()
    if name.lower().endswith(".toml"):
        raise InputError(f"there is no part file {path}. Check the path.")
    wanted = name.strip().upper()
    library = _library()
    if wanted in library:
        return library[wanted]
    for part in shipped_parts().values():
        # The reel size after the slash is often left off.
        if any(wanted in (code, code.partition("/")[0]) for code in part.file.order_codes):
            return library[part.name]
    if wanted in example_parts():
        raise InputError(
            f"{wanted} is only an example, whose numbers you must check. Copy it with `twin new {wanted}`, "
            f'and name "{wanted}.toml" here.'
        )
    raise InputError(f"'{name}' is neither a known part nor a part file. {suggest(name, library)}")


@functools.cache
def _library() -> dict[str, Path]:
    return shipped("parts")


@functools.cache
def _shipped_part(path: Path) -> Part:
    return _read_part(path)


def _read_file(path: Path) -> PartFile:
    status = path.stat()
    return _parse(path, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=128)
def _parse(path: Path, version: tuple[int, int]) -> PartFile:
    return read_settings(PartFile, path)


def _inherit(path: Path, children: tuple[Path, ...] = ()) -> PartFile:
    own = _read_file(path)
    if own.extends is None:
        return own
    with blame(path, "extends"):
        base = part_path(own.extends, path.parent)
        if base in (path, *children):
            raise InputError(f"'{own.extends}' leads back to this file. Extend a built-in part.")
    return own.over(_inherit(base, (path, *children)))


def _read_part(path: Path) -> Part:
    file, own = _inherit(path), _read_file(path)
    with blame(path):
        if not own.model_fields_set:
            raise InputError("is empty. Write a part file to start from, as with `twin new HTL6035AAA`.")
        if file.series is None:
            raise InputError("this key is missing. Add it, or name a part in `extends`.", key="series")
        features = features_of(file, own)
        limits = _limits(file, features)
        _check_used(file, own, limits)
        _check_wider(file, own, limits)
        kept = file.model_copy(update={"capacitors": _capacitors(file, own, limits)})
        sections = _sections(file, file.series)
    return Part(file.name or path.stem, file.series, sections, features, limits, kept)


def _limits(file: PartFile, features: frozenset[str]) -> dict[str, Limits]:
    limits = {}
    for name, quantity in QUANTITIES.items():
        if quantity.feature not in features or (quantity.optional and name not in file.values):
            continue
        key = f"values.{name}"
        if name in file.values:
            limits[name] = file.limits(name)
        elif quantity.default is not None:
            limits[name] = Limits(*[quantity.default] * 3)
        else:
            cause = quantity.feature.removeprefix("timed_")
            or_remove = f', or put "{cause}" in `remove`' if cause in USUAL else ""
            raise InputError(f"this key is missing. Add it{or_remove}.", key=key)
        _check_limits(name, limits[name], key)
    check_order({name: value.typ for name, value in limits.items()}, limits, "values")
    return limits


def _check_limits(name: str, limits: Limits, key: str) -> None:
    if name.endswith("_periods") and limits.min < limits.max:
        raise InputError("a count has no tolerance. Give the tolerance to temperature_period_s.", key=key)
    for value in limits:
        check_range(name, value, key)


def _check_used(file: PartFile, own: PartFile, limits: dict[str, Limits]) -> None:
    for name in own.values:
        if name not in limits:
            raise InputError(why_unused(name, file), key=f"values.{name}")
    for name in own.bands:
        if name not in limits:
            raise InputError("the part has no such value. Add it, or remove this.", key=f"bands.{name}")


def _check_wider(file: PartFile, own: PartFile, limits: dict[str, Limits]) -> None:
    """Check [[over_temperature]]. An inherited entry may have lost its value, or have been overtaken."""
    for number, table in enumerate(file.over_temperature, start=1):
        for name, tolerance in table.values.items():
            key = f"over_temperature.{number}.values.{name}"
            if name not in limits:
                if own.over_temperature:
                    raise InputError("the part has no such value. Add it, or remove this.", key=key)
                continue
            low, typ, high = limits[name]
            wide = tolerance.around(typ).limits()
            _check_limits(name, wide, key)
            # With only min or only max, the other side stays as it is.
            narrower = (wide.min > low and (tolerance.max is None or tolerance.min is not None)) or (
                wide.max < high and (tolerance.min is None or tolerance.max is not None)
            )
            if narrower and own.over_temperature:
                raise InputError(
                    f"is narrower than values.{name}, which is {low:g} to {high:g} at 25 °C. Widen it.",
                    key=key,
                )


def _capacitors(file: PartFile, own: PartFile, limits: dict[str, Limits]) -> dict[str, str]:
    """Return each delay's pin, without those of the protections that were removed."""
    delays = [name for name in _TIMED_BY_CAPACITOR if name in limits]
    for name in file.capacitors:
        if name not in delays and (name in own.capacitors or name not in _TIMED_BY_CAPACITOR):
            raise InputError(
                f"is not a delay of this part. {suggest(name, delays)}", key=f"capacitors.{name}"
            )
    return {name: pin for name, pin in file.capacitors.items() if name in delays}


def _sections(file: PartFile, series: int) -> tuple[int, ...]:
    sections = file.supply_sections or [series]
    if sections != sorted(set(sections)) or sections[-1] != series:
        raise InputError(
            f"{sections} cannot be used. Give each section's top position, rising to {series}.",
            key="supply_sections",
        )
    return tuple(sections)
