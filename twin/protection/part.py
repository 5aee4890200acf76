"""Finding a part by its name, order code or file, and checking that it is whole."""

import functools
from dataclasses import dataclass
from pathlib import Path

from twin.errors import InputError, blame, suggest
from twin.library import shipped, user_path
from twin.protection.partfile import PartFile
from twin.protection.quantities import QUANTITIES, Limits, check_order, check_range
from twin.scenario.settings import read_settings

# A part has these if it gives any of their values.
_OPTIONAL = {"overcurrent_2", "charge_overcurrent", "open_wire", "thermistor"}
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


@functools.cache
def shipped_parts() -> dict[str, Part]:
    """The library, by name."""
    return {name: _shipped_part(path) for name, path in _library().items()}


def load_part(name: str, folder: Path) -> Part:
    """A part file in `folder`, or a shipped part by its name or order code, in any letter case."""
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
            raise InputError(f"'{own.extends}' leads back to this file. Extend a shipped part.")
    return own.over(_inherit(base, (path, *children)))


def _read_part(path: Path) -> Part:
    file = _inherit(path)
    with blame(path):
        if file.series is None:
            raise InputError("this key is missing. Add it, or name a part in `extends`.", key="series")
        features = _features(file)
        limits = _limits(file, features)
        _check_used(_read_file(path), limits)
        _check_capacitors(file, limits)
        sections = _sections(file, file.series)
    return Part(file.name or path.stem, file.series, sections, features, limits, file)


def _features(file: PartFile) -> frozenset[str]:
    rules = {rule for rule, applies in file.rules if applies}
    features = {QUANTITIES[name].feature for name in file.values} & _OPTIONAL
    if file.logic == "single_state":
        for extra in sorted(rules | features & {"thermistor", "open_wire"} | set(file.ports) - {"common"}):
            raise InputError(
                f'"single_state" cannot have {extra}. Remove that, or write "flags".', key="logic"
            )
        features.add("charge_overcurrent")  # its level is also the test for a charger
    if "charger_releases_undervoltage" in rules and "bypass" not in rules:
        raise InputError(
            "needs bypass = true. Switch both or neither.", key="rules.charger_releases_undervoltage"
        )
    if file.zero_volt == "inhibit":
        features.add("zero_volt_inhibit")
    elif file.logic == "flags":
        features.add("charge_start")
    return frozenset({"any", file.logic, *file.ports, *rules, *features})


def _limits(file: PartFile, features: frozenset[str]) -> dict[str, Limits]:
    limits = {}
    for name, quantity in QUANTITIES.items():
        if quantity.feature not in features:
            continue
        if name in file.values:
            limits[name] = file.limits(name)
        elif quantity.default is not None:
            limits[name] = Limits(*[quantity.default] * 3)
        else:
            raise InputError("this key is missing. Add it.", key=f"values.{name}")
        for value in limits[name]:
            check_range(name, value, f"values.{name}")
    check_order({name: value.typ for name, value in limits.items()}, limits, "values")
    return limits


def _check_used(own: PartFile, limits: dict[str, Limits]) -> None:
    for name in own.values:
        if name not in limits:
            feature = QUANTITIES[name].feature
            needs = {
                "flags": 'logic = "flags"',
                "split_positive": '"split_positive" in ports',
                "zero_volt_inhibit": 'zero_volt = "inhibit"',
                "charge_start": 'zero_volt = "allow" and logic = "flags"',
            }.get(feature, f"rules.{feature} = true")
            raise InputError(f"has no effect without {needs}. Add that, or remove it.", key=f"values.{name}")
    for name in own.bands:
        if name not in limits:
            raise InputError("the part has no such value. Add it, or remove this.", key=f"bands.{name}")


def _check_capacitors(file: PartFile, limits: dict[str, Limits]) -> None:
    delays = [name for name in _TIMED_BY_CAPACITOR if name in limits]
    for name in file.capacitors:
        if name not in delays:
            raise InputError(
                f"is not a delay of this part. {suggest(name, delays)}", key=f"capacitors.{name}"
            )


def _sections(file: PartFile, series: int) -> tuple[int, ...]:
    sections = file.supply_sections or [series]
    if sections != sorted(set(sections)) or sections[-1] != series:
        raise InputError(
            f"{sections} cannot be used. Give each section's top position, rising to {series}.",
            key="supply_sections",
        )
    return tuple(sections)
