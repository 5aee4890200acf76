"""The tables that a replay reads from a board file."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from twin.errors import InputError, blame, suggest
from twin.formats import refuse_newer_format
from twin.scenario.keys import set_key
from twin.scenario.protection import ProtectionSettings
from twin.scenario.reader import ReaderSettings
from twin.scenario.scenario import Output, Scenario
from twin.scenario.settings import NonNegative, Settings, validate


class LogSettings(ReaderSettings):
    dead_band_A: NonNegative | None = None
    off_ohm: Annotated[float, Field(ge=1e-3, le=1e12)] = 10e3


class ReplaySettings(Settings):
    format: Literal[1] = 1
    protection: ProtectionSettings
    log: LogSettings = Field(default_factory=LogSettings)
    output: Output = Field(default_factory=Output)


def replay_settings(
    tables: Mapping[str, Any], changes: Mapping[str, Any], file: Path | None
) -> ReplaySettings:
    """Any other table is left alone, so that a scenario can serve as a board file."""
    known = ReplaySettings.model_fields
    own = {name: copy.deepcopy(table) for name, table in tables.items() if name in known}
    with blame(file):
        refuse_newer_format(own)
        for key, value in changes.items():
            table = key.partition(".")[0]
            if table not in known:
                mend = f"Write log.{key}." if table in LogSettings.model_fields else suggest(table, known)
                raise InputError(f"a replay does not use this key. {mend}", key=key)
            set_key(own, key, value)
        if "protection" not in own:
            raise InputError('there is no [protection] table. Add one, with at least part = "…".')
    return validate(ReplaySettings, own, file)


def unused_tables(tables: Mapping[str, Any]) -> list[str]:
    """Those that neither a replay nor a scenario knows: a misspelt [log] must not pass in silence."""
    return [name for name in tables if name not in ReplaySettings.model_fields | Scenario.model_fields]
