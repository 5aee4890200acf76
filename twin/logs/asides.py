"""Find lines among the rows of data that are no samples: a header again, a step's summary, a message."""

import re
from collections import Counter
from collections.abc import Callable

from twin.logs.layout import NO_READING, Fields, Layout, filled_width, indent, names_a_log, split
from twin.logs.numbers import is_value
from twin.logs.units import squash

# A logger that writes several kinds of row says which in its first fields.
_TAG_PLACES = 2
_MOST_TAGS = 4


def find_asides(
    layout: Layout, suspects: list[int], line: Callable[[int], str], count: int
) -> dict[int, str]:
    """Sort the `suspects` among `count` rows by kind. One that may be a damaged sample gets none."""
    kinds, tags = {}, _tags(layout)
    records = [row for row in layout.sample if layout.is_record(row)]
    numbered = all(is_value(next(filter(None, row))) for row in records)
    header = _words(split(layout.header_text, layout.separator))
    for row in suspects:
        fields = split(line(row), layout.separator)
        first = next(filter(None, fields), "")
        if not first:
            continue
        if layout.headings and _words(fields) == header:
            kinds[row] = "header"
        elif indent(fields) < layout.indent and not layout.is_record(fields):
            kinds[row] = "step"
        elif len(fields) >= layout.least_width and names_a_log(fields):
            kinds[row] = "table"
        elif (numbered and _is_message(fields, first, layout)) or _is_other_kind(fields, tags, layout):
            kinds[row] = "other"
    for again in [row for row, kind in kinds.items() if kind == "header"]:
        above = range(again - 1, max(-1, again - 2 * layout.header_line - 3), -1)
        below = range(again + 1, min(count, again + layout.first_line - layout.header_line))
        for side in (above, below):
            for row in side:
                if _may_be_sample(split(line(row), layout.separator), layout):
                    break
                if kinds.get(row) not in ("header", "step"):
                    kinds[row] = "beside a header"
    return kinds


def _words(fields: Fields) -> Fields:
    return [squash(text) for text in fields[: filled_width(fields)]]


def _may_be_sample(fields: Fields, layout: Layout) -> bool:
    values = sum(is_value(fields[place]) for place in layout.places if place < len(fields))
    return len(fields) >= layout.least_width and values > len(layout.places) / 2


def _is_message(fields: Fields, first: str, layout: Layout) -> bool:
    """Tell whether a row of another width has words where a sample begins with a number."""
    worded = (
        bool(re.search(r"[^\W\d_]{2}", first)) and not is_value(first) and not NO_READING.fullmatch(first)
    )
    if re.match(r"(step|cycle|schritt)\b|工步", first, re.IGNORECASE):
        return not layout.is_record(fields)
    return worded and (filled_width(fields) == 1 or len(fields) != layout.width)


def _tags(layout: Layout) -> dict[int, set[str]]:
    """Return the leading columns that hold one of very few values, and those values."""
    usual = [row for row in layout.sample if len(row) == layout.width > _TAG_PLACES]
    seen = {place: Counter(row[place] for row in usual) for place in range(_TAG_PLACES)}
    return {
        place: set(tags) for place, tags in seen.items() if 0 < len(tags) <= min(_MOST_TAGS, len(usual) / 4)
    }


def _is_other_kind(fields: Fields, tags: dict[int, set[str]], layout: Layout) -> bool:
    if abs(len(fields) - layout.width) < 2 or len(fields) <= _TAG_PLACES:
        return False
    return any(fields[place] not in usual for place, usual in tags.items())
