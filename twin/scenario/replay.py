"""The tables that a replay reads from a board file."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from twin.errors import InputError, blame, suggest
from twin.formats import refuse_newer_format
from twin.scenario.causes import CUTTING_DEVICES
from twin.scenario.keys import set_key
from twin.scenario.protection import ProtectionSettings
from twin.scenario.reader import ReaderSettings
from twin.scenario.scenario import Output, Scenario
from twin.scenario.settings import NonNegative, Settings, validate

_NO_INDUCTANCE = "a log does not tell the wiring's inductance, so the FETs turn off at once"
_OF_A_TURN_OFF = (
    *("fet_breakdown_V", "fet_avalanche_J"),
    *("fet_turn_off_s", "fet_gate_drain_nC", "gate_ohm", "fet_plateau_V", "charge_turn_off_s"),
)
_OF_HEAT = (
    *("fet_failure_degC", "fet_rating_degC", "fet_tempco_per_K"),
    *("fet_foster", "fet_junction_K_per_W", "sense_rating_W"),
)
_WHY_UNUSED = {
    **{f"protection.{key}": _NO_INDUCTANCE for key in _OF_A_TURN_OFF},
    **{f"protection.{key}": "the FETs and the sense resistor stay at 25 °C" for key in _OF_HEAT},
    **{
        f"[{device}]": f"it simulates only the IC. Use `twin run` to check the {device.replace('_', ' ')}"
        for device in CUTTING_DEVICES
    },
    "[balancer]": "the cell voltages are those of the log. `twin run` simulates the balancer",
    "[expect]": "it belongs to the scenario's steps, and is not checked",
}


class LogSettings(ReaderSettings):
    dead_band_A: NonNegative | None = None
    """A smaller current counts as nothing connected. Default: 0.1 % of over-current 1, at most 0.05."""
    off_ohm: Annotated[float, Field(ge=1e-3, le=1e12)] = 10e3
    """A load's resistance while the DFET is off."""


class ReplaySettings(Settings):
    format: Literal[1] = 1
    protection: ProtectionSettings
    log: LogSettings = Field(default_factory=LogSettings)
    output: Output = Field(default_factory=Output)


def replay_settings(
    tables: Mapping[str, Any], changes: Mapping[str, Any], file: Path | None
) -> ReplaySettings:
    """Read a replay's tables and ignore the others, so that a scenario can serve as a board file."""
    known = ReplaySettings.model_fields
    own = {name: copy.deepcopy(table) for name, table in tables.items() if name in known}
    with blame(file):
        refuse_newer_format(own)
        for key, value in changes.items():
            table = key.partition(".")[0]
            if table not in known:
                advice = f"Write log.{key}." if table in LogSettings.model_fields else suggest(table, known)
                raise InputError(f"a replay does not use this key. {advice}", key=key)
            set_key(own, key, value)
        if "protection" not in own:
            raise InputError('there is no [protection] table. Add one, with at least part = "…".')
    return validate(ReplaySettings, own, file)


def unused_tables(tables: Mapping[str, Any]) -> list[str]:
    """Return the tables that neither a replay nor a scenario knows, such as a misspelt [log]."""
    return [name for name in tables if name not in ReplaySettings.model_fields | Scenario.model_fields]


def unused_notes(tables: Mapping[str, Any], settings: ReplaySettings) -> list[str]:
    """Return a sentence for each key or table of the board or its verdict that a replay leaves out."""
    keys = settings.protection.model_dump(exclude_unset=True, exclude_none=True)
    given = {f"protection.{key}" for key in keys} | {f"[{table}]" for table in tables}
    return [f"{name} has no effect in a replay: {why}." for name, why in _WHY_UNUSED.items() if name in given]
