"""Find where the table stands in a text: its separator, its header, and its first row of data."""

import csv
import re
from dataclasses import dataclass
from itertools import dropwhile, pairwise
from statistics import median_high
from typing import NamedTuple

from twin.errors import InputError
from twin.logs.names import Heading, names_any
from twin.logs.numbers import is_value
from twin.logs.stamps import form_of
from twin.logs.units import is_unit, squash
from twin.notice import Notice, warning

HEAD_LINES = 1000
MAX_COLUMNS = 2000
# A spreadsheet's error values begin with "#" too, and must not vanish as comments.
COMMENT = r"[ \t]*(?:#(?!N/?[AV]|[A-Z/0]+[!?]|#{2,}[,;\t])|//)"

_SEPARATORS = ("\t", ";", "|", " ", ",")
_MARKER = re.compile(r"\s*(#+(?!\w*[!?/])|//|%|~)[ ]*")
NO_READING = re.compile(r"n/?a|nan|null|none|err(or)?|#.+", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[].*[)\]]")
_AXIS_UNITS = re.compile(r"\W*([xyvh]|vertical|horizontal)[ _]?unit", re.IGNORECASE)
_TELLING = ("time", "current", "power", "speed", "voltage", "channel")

Fields = list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    headings: list[Heading]  # empty without a header
    header_text: str
    header_line: int  # lines count from 0
    first_line: int  # of the data
    sample: list[Fields]  # the first rows of data
    width: int  # of most rows
    least_width: int  # a row with fewer fields has lost one
    places: set[int]  # the columns that hold values
    indent: int  # the empty fields before each sample, where summaries of steps stand further left
    warnings: list[Notice]


def split(line: str, separator: str) -> Fields:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if separator == " " else [field.strip() for field in line.split(separator)]
    fields = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    return [field.strip() for field in fields]


def filled_width(row: Fields) -> int:
    return max((place + 1 for place, field in enumerate(row) if field), default=0)


def indent(row: Fields) -> int:
    return next((place for place, field in enumerate(row) if field), len(row))


def is_record(row: Fields, layout: Layout) -> bool:
    return layout.least_width <= len(row) <= layout.width + 1 and _is_data(row, layout.places)


def names_a_log(row: Fields) -> bool:
    """Tell whether the row is a header with a time and a current or power."""
    return not _value_places(row) and names_any(row, "time") and names_any(row, "current", "power")


def find_layout(lines: list[str], given_names: set[str]) -> Layout:
    """Find the table in these lines. `given_names` are the squashed names that the user gave for columns."""
    live = [n for n, line in enumerate(lines) if line.strip(" \t,;") and not re.match(COMMENT, line)]
    separator = _separator([lines[n] for n in live[-20:]])
    rows = [split(line, separator) for line in lines]
    if max(map(len, rows)) > MAX_COLUMNS:
        raise InputError(f"has more than {MAX_COLUMNS:,} columns, which is the limit. Keep the ones needed.")
    typical = [places for n in live[-20:] if len(places := _value_places(rows[n])) >= 2]
    typical = typical or [places for n in live[-20:] if (places := _value_places(rows[n]))]
    if not typical:
        raise InputError(
            f"has no rows of numbers in its first {HEAD_LINES:,} lines. Give a text table or a workbook "
            "with a column of time and a row per sample."
        )
    places = {p for p in set().union(*typical) if 2 * sum(p in row for row in typical) >= len(typical)}
    least_width = median_high(max(row) + 1 for row in typical)
    if len(places) == 1:
        # Over a lone column of values, a setting's value stands in the same place, behind its name.
        usual_indent = median_high(indent(rows[n]) for n in live[-20:])
        live = [*dropwhile(lambda n: indent(rows[n]) < usual_indent, live)]
    start = next((n for n in live if _is_data(rows[n], places)), live[-1])
    start, warnings = _past_small_tables(rows, live, start, places, least_width)
    width = median_high(len(rows[n]) for n in [n for n in live if n >= start][:50])

    split_date = separator == " " and bool(_with_date([], rows[start]))
    header = _header_line(lines, separator, start, least_width - split_date, given_names)
    if header is None:
        # A damaged first row must be refused like any other, not taken for a title.
        while (above := [n for n in live if n < start]) and _is_damaged(rows[above[-1]], places, width):
            start = above[-1]
        headings = []
    else:
        names = _names(lines[header], separator, width)
        if split_date and len(names) == width - 1:
            names = _with_date(names, rows[start])
        start, units, skipped = _below_header(lines, separator, header, len(names), places)
        warnings += skipped
        headings = [Heading(name, unit) for name, unit in zip(names, units, strict=False)]
    sample = [rows[n] for n in live if n >= start][:100]
    header_text = "" if header is None else lines[header]
    indented = min(indent(split(header_text, separator)), median_high(map(indent, sample or [[]])))
    return Layout(
        separator=separator,
        headings=headings,
        header_text=header_text,
        header_line=header or 0,
        first_line=start,
        sample=sample,
        width=width,
        least_width=least_width,
        places=places,
        indent=indented * (header is not None),
        warnings=warnings,
    )


def _past_small_tables(
    rows: list[Fields], live: list[int], start: int, places: set[int], least_width: int
) -> tuple[int, list[Notice]]:
    """Skip a table in the preamble. The log is the longer one, under a header that is new."""
    above = {tuple(row[: filled_width(row)]) for row in rows[:start]}
    for number in (n for n in live if n > start and len(rows[n]) >= least_width):
        row = rows[number]
        if (
            re.match(r"[-+]?\d", row[min(places)])
            or tuple(row[: filled_width(row)]) in above
            or not names_a_log(row)
        ):
            continue
        data = [n for n in live if _is_data(rows[n], places)]
        before, after = [n for n in data if n < number], [n for n in data if n > number]
        if len(after) > len(before):
            is_log = len(before) > 2 and any(map(names_a_log, rows[:start]))
            text = f"the table above line {number + 1} has other columns, and was left out"
            return after[0], [warning("log_other_table", text)] if is_log else []
    return start, []


def _labels(row: Fields) -> Fields:
    return [field for field in row if squash(field) and not is_value(field)]


def _value_places(row: Fields) -> set[int]:
    return {place for place, field in enumerate(row[:MAX_COLUMNS]) if is_value(field)}


def _separator(lines: list[str]) -> str:
    """Return the first separator that parts the rows into two values; failing that, into one and a word."""
    present = [separator for separator in _SEPARATORS if any(separator in line for line in lines)]
    if " " in present and not _commas_are_decimal(lines):
        present.remove(" ")
    rows = {separator: [split(line, separator) for line in lines] for separator in present}
    for least in (2, 1):
        for separator in present:
            counts = [len(_value_places(row)) for row in rows[separator] if len(row) > 1]
            if counts and 3 * sum(count >= least for count in counts) >= max(1, sum(map(bool, counts))):
                return separator
    return ","


def _commas_are_decimal(lines: list[str]) -> bool:
    """Tell whether spaces can part the columns. In "2024-01-02 10:00:00,5" the comma does."""
    rows = [row for line in lines if len(_value_places(row := line.split())) >= 2]
    words = [word for row in rows for word in row if "," in word and form_of(word) != "date"]
    decimal = all(re.fullmatch(r"[-+]?[\d:T-]+,\d+([eE][-+]?\d+)?", word) for word in words)
    return bool(rows) and decimal and not (words and all(":" in word for word in words))


def _is_data(row: Fields, places: set[int]) -> bool:
    filled = [row[place] for place in places if place < len(row) and row[place]]
    return len(filled) > len(places) / 2 and all(map(is_value, filled))


def _is_damaged(row: Fields, places: set[int], width: int) -> bool:
    return len(row) == width and bool(_value_places(row) & places)


class _Merit(NamedTuple):
    """Rank a line as the header. The weightiest merit comes first."""

    given_names: int
    fits: bool
    names_a_log: bool
    below_settings: bool
    telling: int  # names that are more than a unit, up to two
    unmarked: bool
    known: int
    nearness: int


def _header_line(
    lines: list[str], separator: str, start: int, least_width: int, given_names: set[str]
) -> int | None:
    """Return the row of labels that names the most; among equals, the nearest above the data."""
    merits: dict[int, _Merit] = {}
    last_setting = _last_setting(lines[:start], separator)
    # An oscilloscope's header, if it has one, is below the units of its axes.
    axes = max((n for n, line in enumerate(lines[:start]) if _AXIS_UNITS.match(line)), default=-1)
    for number, line in enumerate(lines[axes + 1 :], axes + 1):
        if number >= start and any(merit.names_a_log for merit in merits.values()):
            break
        if number >= start and not re.search(r"[^\W\d_eE]", line):
            continue
        row = _header_fields(line, separator)
        labels = _labels(row)
        if len(labels) < min(2, least_width) or (number >= start and len(labels) < len(row) / 2):
            continue
        given = len(given_names & set(map(squash, row)))
        known = sum(names_any(labels, quantity) for quantity in _TELLING)
        fits, marked = len(row) >= least_width, line != _unmarked(line)
        if known >= 2 or (number < start and (given or (fits and (known or not marked)))):
            telling = min(known, 2) * (not _only_units(row))
            nearness = number if number < start else -number
            merits[number] = _Merit(
                given, fits, telling == 2, number >= last_setting, telling, not marked, known, nearness
            )
    if not merits:
        return None
    best = max(merits, key=merits.__getitem__)
    above = merits.get(best - 1)
    if above and above.fits and not merits[best].given_names and _only_units(split(lines[best], separator)):
        return best - 1 if above.known or names_any(split(lines[best - 1], separator), "channel") else best
    return best


def _last_setting(lines: list[str], separator: str) -> int:
    """Return the last line such as "Scale,0.5". What stands above it is preamble, whatever it names."""
    rows = {n: split(line, separator) for n, line in enumerate(lines) if not re.match(COMMENT, line)}
    return max((n for n, row in rows.items() if _value_places(row[1:]) and not _is_units(row)), default=0)


def _unmarked(line: str) -> str:
    marker = _MARKER.match(line)
    return line[marker.end() :] if marker else line


def _header_fields(line: str, separator: str) -> Fields:
    """Split a header. Over rows with tabs, SPICE lines its names up with spaces."""
    text = _unmarked(line)
    return (
        re.split(r" {2,}", text.strip()) if separator == "\t" and "\t" not in text else split(text, separator)
    )


def _names(line: str, separator: str, width: int) -> Fields:
    """Return the header's fields. A name or its unit may hold the separator, as "Time (s)" does a space."""
    text = _unmarked(line)
    names = _header_fields(line, separator)
    if filled_width(names) <= width:
        return names
    joined: Fields = []
    for name in names:
        if joined and (name.startswith(("(", "[")) or is_unit(name)):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    for other in (names[1:] if not names[0] else [], re.split(r"\s{2,}|\t", text.strip()), joined):
        if len(other) == width:
            return other
    if separator == " ":
        raise InputError(
            f"the header has {len(names)} words, and the rows have {width} fields, so the names cannot be "
            "matched to the columns. Save the file with commas or tabs between its columns."
        )
    return names


def _with_date(names: Fields, row: Fields) -> Fields:
    """Give a date and its time a name each, where spaces part them and the header has one for both."""
    for place, (date, clock) in enumerate(pairwise(row)):
        if form_of(date) == "date" and form_of(clock) == "clock":
            return [*names[:place], "date", "time", *names[place + 1 :]]
    return names


def _only_units(row: Fields) -> bool:
    """Tell whether a row holds only units, but for an odd word in a long row."""
    words = _labels(row)
    odd = sum(
        not (is_unit(word) or squash(word) == "sequence" or _BRACKETED.fullmatch(word)) for word in words
    )
    return odd <= len(words) // 5


def _is_units(row: Fields) -> bool:
    words = _labels(row)
    units = sum(is_unit(word) or bool(re.fullmatch(r"[(\[].*[)\]]|\D+:\D+", word)) for word in words)
    return bool(words) and 3 * units >= len(words)


def _below_header(
    lines: list[str], separator: str, header: int, width: int, places: set[int]
) -> tuple[int, Fields, list[Notice]]:
    """Return the first line of data, the row of units, and a warning for each other line on the way."""
    units, warnings = [""] * width, list[Notice]()
    for number in range(header + 1, len(lines)):
        row = split(_unmarked(lines[number]), separator)
        comment = re.match(COMMENT, lines[number])
        if not comment and _value_places(row) & places:
            return number, units, warnings
        if _is_units(row) and not any(units) and (len(row) == width or not comment):
            if separator != " " or len(row) == width:
                units = [field if squash(field) else "" for field in row] + [""] * width
                continue
            raise InputError(
                f"line {number + 1}: there are {len(row)} units for {width} columns, so the units cannot be "
                "matched to the columns. Save the file with commas or tabs between its columns."
            )
        if comment or not squash(lines[number]):
            continue
        if _value_places(row) or any(NO_READING.fullmatch(field) for field in row):
            return number, units, warnings
        line = f"line {number + 1}"
        warnings.append(
            warning("log_line_without_numbers", f"{line} has no numbers and was left out", subject=line)
        )
    raise InputError("has a header and no rows of numbers below it. Export the log again.")
