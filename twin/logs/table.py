"""Define a log's rows and columns, whatever they came from."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twin.arrays import Ints, Mask
from twin.errors import InputError
from twin.logs.names import Heading
from twin.logs.preamble import Spacing
from twin.notice import Notice, warning
from twin.scenario.reader import ReaderSettings

MAX_ROWS = 20_000_000


class Table(ABC):
    """A table refuses the rows that cannot be used by their place, or leaves them out if the user says so."""

    headings: list[Heading]  # with empty text where there is no header
    lines: NDArray[np.int32]  # each row's place in its source
    keep: Mask
    blank: Mask  # rows that are no sample, and take no time
    row_word = "row"

    def __init__(self, settings: ReaderSettings) -> None:
        self.settings = settings
        self.remarks: list[str] = []
        self.warnings: list[Notice] = []
        self.used_keys: set[str] = set()  # as in Log
        self.section_rows: list[int] = []  # where a new header or step stood
        self.spacings: list[Spacing] = []  # the sample intervals that the log states
        self.header_place = ""  # begins a message about the header
        self.guessed_encoding: str | None = None
        self.decimal: str | None = settings.decimal  # as given, or as the first rows show
        self.usual_decimal: str | None = None  # where no number shows it
        self.skips_bad_rows = settings.bad_rows == "skip"

    @abstractmethod
    def place(self, row: int) -> str:
        """Return where the user finds that row, such as "line 12"."""

    @abstractmethod
    def sample(self, column: int) -> list[str]:
        """Return the first fields that are not empty."""

    @abstractmethod
    def field(self, row: int, column: int) -> str:
        """Return what the log has there, for a message."""

    @abstractmethod
    def has_decimals(self, places: int) -> bool:
        """Tell whether any number in the table is written with that many decimals, or more."""

    @abstractmethod
    def _parse(self, types: Mapping[int, str | None]) -> list["pd.Series[Any]"]:
        """Return those columns, each as its type. None gives numbers where the whole column parses."""

    @abstractmethod
    def _cut_to(self, rows: Ints) -> None:
        """Drop all other rows, without writing to anything that a copy shares."""

    def read(self, types: Mapping[int, str | None]) -> None:
        """Read several columns in one pass, ahead of the calls of `raw` for them."""
        self._read.update(zip(types.items(), self._parse(types), strict=True))

    def raw(self, column: int, kind: str | None = None) -> "pd.Series[Any]":
        if (column, kind) not in self._read:
            self.read({column: kind})
        return self._read[column, kind]

    def given(self, quantity: str) -> Any:
        """Return the name or number that the user gave for a quantity's column, or None."""
        return getattr(self.settings.columns, quantity, None)

    def given_unit(self, kind: str) -> str | None:
        return getattr(self.settings.units, kind, None)

    def excerpt(self, rows: Ints) -> Self:
        """Return those rows alone, as a table that leaves out bad ones and keeps its warnings to itself."""
        excerpt = copy.copy(self)
        excerpt.warnings, excerpt.skips_bad_rows = [], True
        excerpt._cut_to(rows)
        excerpt._start_rows(len(rows))
        return excerpt

    def label(self, column: int) -> str:
        text = self.headings[column].text if column < len(self.headings) else ""
        return repr(text[:60]) if text else f"column {column + 1}"

    def where(self, row: int, column: int) -> str:
        name = self.label(column)
        return f"{self.place(row)}, column {column + 1}" + ("" if name[0] == "c" else f" ({name})")

    def reject(self, bad: Mask, column: int, problem: str) -> None:
        """Refuse or leave out the `bad` rows. `problem` follows the field's text in the message."""
        bad = bad & self.keep
        if bad.any():
            row = int(bad.argmax())
            text = self.field(row, column)
            self.leave_out(
                bad, f"{self.where(row, column)}: " + (f"{text!r} {problem}" if text else "is empty")
            )

    def leave_out(self, bad: Mask, problem: str) -> None:
        if not self.skips_bad_rows:
            raise InputError(
                f'{problem}. Correct that {self.row_word}, or leave such rows out with bad_rows = "skip".'
            )
        self.keep &= ~bad
        text = f"{bad.sum():,} of its rows were left out, the first at {problem}"
        self.warn("log_bad_rows", text, subject=self.place(int(bad.argmax())), rows=bad.sum())

    def warn(self, code: str, text: str, **facts: Any) -> None:
        """Add a warning. `text` is a sentence without its full stop, which will follow the log's name."""
        self.warnings.append(warning(code, text, **facts))

    def notices(self, name: str) -> tuple[Notice, ...]:
        """Return the warnings, each with the log's `name` before its text and before its subject."""
        return tuple(
            replace(each, text=f"{name}: {each.text}.", subject=f"{name}: {each.subject}".removesuffix(": "))
            for each in self.warnings
        )

    def _start_rows(self, count: int) -> None:
        if count > MAX_ROWS:
            raise InputError(
                f"has {count:,} rows, and the limit is {MAX_ROWS:,}. Split it, or lower its sample rate."
            )
        self.keep = np.ones(count, dtype=bool)
        self.blank = ~self.keep
        self._read: dict[tuple[int, str | None], pd.Series[Any]] = {}


def only(rows: Mask, values: NDArray[Any]) -> NDArray[Any]:
    """Return the values on those rows, without a copy if that is all of them."""
    return values if rows.all() else values[rows]
