"""PyBaMM's experiment strings, read at pack level.

PyBaMM's own parser would cost a second of import on every run, and knows no pack.
"""

import re
from dataclasses import dataclass

from twin.constants import DAY_S
from twin.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_AMOUNT = rf"C\s*/\s*{_NUMBER}|{_NUMBER}\s*(?:C|[mk]?(?:A|W|V|Ohms?|Ω))"
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "m": 60.0, "min": 60.0, "minute": 60.0}
_SECONDS |= {"h": 3600.0, "hr": 3600.0, "hour": 3600.0, "day": DAY_S}
_STEP = re.compile(
    rf"(?:(?P<verb>discharge|charge|hold)\s+at\s+(?P<amount>{_AMOUNT})|rest)"
    rf"(?:\s+for\s+(?P<count>{_NUMBER})\s*(?P<period>{'|'.join(_SECONDS)})s?)?"
    rf"(?:\s+(?:or\s+)?until\s+(?P<end>{_AMOUNT}))?",
    re.IGNORECASE,
)
_UNITS = {"discharge": ("A", "W", "Ω"), "charge": ("A", "W"), "hold": ("V",), "rest": ("",)}


@dataclass(frozen=True)
class Instruction:
    verb: str  # discharge, charge, hold or rest
    value: float
    unit: str  # A, W, V or Ω
    duration_s: float | None
    until_V: float | None
    until_A: float | None


def read_instruction(text: str, one_c_A: float) -> Instruction:
    if match := _STEP.fullmatch(text.strip()):
        verb = (match["verb"] or "rest").lower()
        value, unit = _amount(match["amount"], one_c_A)
        end, end_unit = _amount(match["end"], one_c_A)
        duration_s = float(match["count"]) * _SECONDS[match["period"].lower()] if match["count"] else None
        numbers = (value if unit else 1, end if end_unit else 1, 1 if duration_s is None else duration_s)
        if (
            unit in _UNITS[verb]
            and end_unit in ("", "A" if verb == "hold" else "V")
            and all(1e-9 <= n <= 1e9 for n in numbers)
        ):
            return Instruction(verb, value, unit, duration_s, *(end if end_unit == u else None for u in "VA"))
    raise InputError(
        f"'{text}' cannot be read. Write it like 'Discharge at 1C for 10 minutes or until 39 V', "
        "'Charge at 4 A until 54 V', 'Hold at 54.6 V until C/50' or 'Rest for 1 hour'.",
        key="text",
    )


def _amount(text: str | None, one_c_A: float) -> tuple[float, str]:
    if text is None:
        return 0.0, ""
    number = float(re.findall(_NUMBER, text)[0])
    unit = re.sub(rf"{_NUMBER}|\s", "", text)
    if unit.upper() == "C/":
        return one_c_A / number if number else 0.0, "A"
    if unit.upper() == "C":
        return number * one_c_A, "A"
    scale = {"m": 1e-3, "M": 1e6, "k": 1e3, "K": 1e3}.get(unit[0])
    unit = unit[1:] if scale else unit
    return number * (scale or 1.0), unit.upper() if unit.upper() in ("A", "W", "V") else "Ω"
