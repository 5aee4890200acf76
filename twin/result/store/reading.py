"""Reading a saved run or study, and refusing one that is damaged or of a newer format."""

import io
import json
from pathlib import Path
from typing import Any

import pandas as pd

from twin.errors import InputError, blame
from twin.formats import refuse_newer_format
from twin.result.store.files import as_written
from twin.result.store.tables import EVENT_TYPES

_SUMMARY_TYPES = {"status": str, "duration_s": int | float, "trips": list, "warnings": list, "rows": dict}
_TRACE_COLUMNS = ("time_s", "current_A", "charge_fet", "discharge_fet")
# For events that were stored without their source. All others are the IC's.
_SOURCES = {
    **dict.fromkeys(("step", "fault", "fault_end", "limit", "cell_damaged", "fet_failed"), "scenario"),
    **dict.fromkeys(("hold_off", "allow"), "user"),
    "fuse_blown": "fuse",
}
# Before 3.1, pandas can miss a float's last bit unless told not to; from then on, telling it is deprecated.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_summary(path: Path) -> dict[str, Any]:
    if not path.is_file():
        problem = "it has no summary.json" if path.parent.is_dir() else "there is no such folder"
        raise InputError(
            f"nothing is saved here: {problem}. Give the folder that --out named.", file=path.parent
        )
    try:
        summary = json.loads(_read(path))
    except ValueError as error:
        raise damaged(path, f"not valid JSON: {error}") from None
    found = summary.get("format") if isinstance(summary, dict) else None
    if type(found) is not int or found < 1:
        raise damaged(path, "it names no format")
    with blame(path):
        refuse_newer_format(summary)
    return dict(summary)


def read_run_summary(path: Path) -> dict[str, Any]:
    summary = read_summary(path)
    for key, kind in _SUMMARY_TYPES.items():
        if not isinstance(summary.get(key), kind):
            raise InputError(
                "missing or damaged, so this is not the summary of a single run. Give the folder of a "
                "`twin run` or `twin replay`.",
                file=path,
                key=key,
            )
    return summary


def read_events(path: Path, rows: Any) -> pd.DataFrame:
    blanks = {name: [""] for name in ("cell", "value", "limit")}
    needed = tuple(name for name in EVENT_TYPES if name != "source")
    events = read_table(path, rows, needed, dtype=EVENT_TYPES, keep_default_na=False, na_values=blanks)
    if "source" not in events:
        events["source"] = pd.Series([_SOURCES.get(event, "ic") for event in events["event"]], dtype=str)
    return events


def read_trace(path: Path, rows: Any) -> pd.DataFrame:
    trace = read_table(path, rows, _TRACE_COLUMNS, low_memory=False)
    for name, column in trace.items():
        if len(column) and column.dtype.kind not in "iuf":
            line = pd.to_numeric(column, errors="coerce").isna().to_numpy().argmax() + 2
            raise damaged(path, f"line {line}, column {name} is not a number")
    if trace[list(_TRACE_COLUMNS)].isna().to_numpy().any():
        raise damaged(path, "some rows are incomplete")
    return trace


def read_table(path: Path, rows: Any, columns: tuple[str, ...], **options: Any) -> pd.DataFrame:
    content = _read(path)
    if not content.endswith(b"\n"):
        raise damaged(path, "it is incomplete")
    try:
        table: pd.DataFrame = pd.read_csv(io.BytesIO(content), **_EXACT, **options)
    except (ValueError, TypeError) as error:
        raise damaged(path, str(error).strip()) from None
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(as_written).astype(table[name].dtype)
    table = table.rename(columns=as_written)
    if missing := [name for name in columns if name not in table]:
        raise damaged(path, f"it has no column {missing[0]}")
    if len(table) != rows:
        raise damaged(path, f"it has {len(table)} rows where summary.json counts {rows}")
    if "time_s" in columns and not table["time_s"].is_monotonic_increasing:
        raise damaged(path, "its times are out of order")
    return table


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise damaged(path, f"it cannot be read: {error.strerror}") from None


def damaged(path: Path, why: str) -> InputError:
    return InputError(f"this result is damaged ({why}). Restore the file, or run again.", file=path)
