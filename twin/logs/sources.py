"""Whatever the user gives as a log, as a table."""

import re
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.logs.frame_table import FrameTable
from twin.logs.table import Table
from twin.logs.text_table import TextTable
from twin.logs.workbook import is_workbook, sheet_as_text
from twin.scenario.frames import file_or_data
from twin.scenario.in_memory import InMemory
from twin.scenario.reader import ReaderSettings
from twin.text import decode, read_bytes

MAX_FILE_BYTES = 4_000_000_000

Source = Path | InMemory


def as_source(given: Any) -> Source:
    """From a path, a DataFrame, a Series, a dict of arrays or an array."""
    named = file_or_data(given)
    return named if isinstance(named, InMemory) else Path(named).expanduser()


def name_of(source: Source) -> str:
    return source.name if isinstance(source, Path) else str(source)


def open_table(source: Source, settings: ReaderSettings) -> Table:
    if isinstance(source, InMemory):
        return FrameTable(source.value, settings)
    raw = read_bytes(source, MAX_FILE_BYTES)
    if is_workbook(raw):
        text, sheet = sheet_as_text(raw, settings.sheet)
        table = TextTable(text, settings)
        table.remarks.insert(0, f"sheet {sheet!r}")
        table.used_keys.add("sheet")
        return table
    text, guess = decode(raw, source, settings.encoding)
    del raw
    table = TextTable(_checked(text), settings)
    table.used_keys.add("encoding")
    if guess:
        table.guessed_encoding = guess
        table.remarks.insert(0, f"encoding taken as {guess}")
    return table


def _checked(text: bytes) -> bytes:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", text[:4000])) > 40:
        raise InputError("is neither text nor a workbook. Export the log as CSV or xlsx.")
    if b"\0" in text:
        # Padding is harmless at a field's edge. Inside one it marks lost text, and must not join digits.
        text = re.sub(rb"(?<=[\d.])\0+(?=[\d.])", b"?", text).replace(b"\0", b"")
    if not text or text.isspace():
        raise InputError("is empty. Export the log again.")
    return text
