"""Read numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from twin.logs.units import Unit, find_unit, is_unit

_NUMBER = re.compile(r"([-+]?)((?:\d|[.,]\d)(?:[\d.,']| (?=\d{3}))*)([eE][-+]?\d+)? ?(\D{0,12})")
_MOMENT = re.compile(
    r"-?(\d+ ?(d|days?),? *|\d+\.)?\d+:\d\d.{0,24}|(\w{3},? )?(\d{1,4}|[a-z]{3,9})([-/.年]|,? )"
    r"(\d{1,2}|[a-z]{3,9})([-/.月]|,? )\d{1,4}日?([ T_,]+\D{0,3}\d+:\d\d.{0,24})?",
    re.IGNORECASE,
)
_GROUPED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def tidy(text: str) -> str:
    """Return plain digits, signs and spaces in place of their full-width and typographic forms."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("’", "'").strip()


def is_number(text: str) -> bool:
    found = _NUMBER.fullmatch(tidy(text)) if len(text) < 100 else None
    if not found or (found[4] and not is_unit(found[4])):
        return False
    return bool(_marks(found))


def _marks(number: re.Match[str]) -> list[str]:
    """Return the decimal marks under which the number makes sense. One with an exponent has no thousands."""
    digits = number[2]
    return [
        mark
        for mark, pattern in _GROUPED.items()
        if pattern.fullmatch(digits) and (not number[3] or digits.replace(mark, "").isdigit())
    ]


def is_value(text: str) -> bool:
    """Tell whether `text` is a number, a time or a date, as against a label."""
    return is_number(text) or bool(_MOMENT.fullmatch(tidy(text)))


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the mark that most of these numbers must have. "1,234" could have either, and has no say."""
    votes = dict.fromkeys(_GROUPED, 0)
    for text in texts:
        if found := _NUMBER.fullmatch(tidy(text)):
            for mark in _marks(found):
                votes[mark] += 1
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def parse_number(text: str, mark: str, kind: str) -> tuple[float, Unit | None]:
    """Return the number and the unit typed beside it, or else NaN. `mark` settles a doubtful number."""
    found = _NUMBER.fullmatch(tidy(text))
    if not found or not (marks := _marks(found)):
        return math.nan, None
    mark = mark if mark in marks else marks[0]
    sign, digits, exponent, suffix = found.groups(default="")
    unit = find_unit(suffix, kind)
    if suffix and (unit is None or "-" in suffix):
        return math.nan, None
    return float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent), unit
