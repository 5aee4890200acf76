"""From a step's keys to its load and its charger."""

import math
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from twin.arrays import Floats, Mask
from twin.constants import ZERO_DEGC_K
from twin.errors import InputError, blame
from twin.logs.ports import CHARGER, LOAD
from twin.pack.connection import ABSENT, Connection, Plug, constant, samples
from twin.pack.solver.records import Control
from twin.profile.instruction import Instruction
from twin.profile.source import Profile, load_profile
from twin.scenario.step import LOAD_KEYS, Charger, Step

_OFF_OHM = 10e3
# As shares of the pack's rated voltages, full and empty.
_CLAMP_SHARE = 1.2
_BROWNOUT_SHARE = 0.8
# The current limit of a source that only holds a voltage.
_UNLIMITED_A = 1e6
# A logger's offset at night, as a share of the most that is on offer.
_OFFSET_SHARE = 0.05
_CONTROLS = {"A": Control.CURRENT, "W": Control.POWER, "Ω": Control.RESISTANCE}


@dataclass(frozen=True)
class Rating:
    """What a step's defaults need to know of the pack."""

    series: int
    one_c_A: float
    empty_V: float
    full_V: float


def load_of(step: Step, told: Instruction | None, profile: Profile | None) -> tuple[Plug, str]:
    """Return the step's load, without its wiring, and its label."""
    if profile:
        load = _playing(profile, profile.values)._replace(
            limit_A=profile.current_limit_A or math.inf,
            regen_limit_A=math.inf if profile.regen_limit_A is None else profile.regen_limit_A,
            fold_V=profile.cutoff_V or 0.0,
        )
        return load, PureWindowsPath(step.profile or "").stem
    given = {"A": step.current_A, "W": step.power_W, "Ω": step.resistance_ohm}
    if told and told.verb == "discharge":
        given[told.unit] = told.value
    for unit, value in given.items():
        if value is not None:
            duty = f" at {100 * step.pwm.duty:g} % duty" if step.pwm else ""
            return Plug(_CONTROLS[unit], constant(value)), f"{value:g} {unit}{duty}"
    return ABSENT, ""


def charger_of(
    step: Step, told: Instruction | None, offer: Profile | None, rating: Rating
) -> tuple[Plug, str]:
    """Return the step's charger, without its wiring, and its label."""
    if told and told.verb != "discharge":
        step.refuse(("charger",), "can only share a step with a load")
        step.refuse(
            tuple(key for key in LOAD_KEYS if key != "clamp_V" or told.verb != "charge"),
            "applies only to a load",
        )
    if told and told.verb == "rest":
        step.refuse(("wiring_ohm",), "applies only to a load or a charger")
    if told and told.verb == "charge":
        clamp_V = step.clamp_V or _CLAMP_SHARE * rating.full_V
        charger = Plug(_CONTROLS[told.unit], constant(-told.value), clamp_V=clamp_V)
        return charger, f"charge {told.value:g} {told.unit}"
    if told and told.verb == "hold":
        return Plug(Control.CURRENT, constant(-_UNLIMITED_A), clamp_V=told.value), f"hold {told.value:g} V"
    if (given := step.charger) is None:
        return ABSENT, ""
    if offer:
        charger = _playing(offer, -offer.values)._replace(limit_A=given.current_A or math.inf)
        label = f"charge from {PureWindowsPath(given.profile or '').stem}"
    else:
        charger, label = (
            Plug(Control.CURRENT, constant(-(given.current_A or 0))),
            f"charge {given.current_A:g} A",
        )
    return charger._replace(clamp_V=given.voltage_V), label


def load_offer(charger: Charger, folder: Path) -> Profile:
    """Return what is on offer, as positive numbers. The file may hold it with either sign."""
    with blame(None, "charger"):
        profile = load_profile(charger.model_copy(update={"discharge": "positive"}), folder)
        values = profile.values if profile.values.max() >= -profile.values.min() else -profile.values
        if values.min() < -_OFFSET_SHARE * values.max():
            raise InputError(
                f"it runs from {profile.values.min():.4g} to {profile.values.max():.4g}, but a charger's "
                "current has only one direction. Give a file of one sign, or play this one as the step's "
                "own profile.",
                key="profile",
            )
    return replace(profile, values=np.maximum(values, 0.0))


def _playing(profile: Profile, values: Floats, unplugged: Mask | None = None) -> Plug:
    ambient_K = None if profile.ambient_degC is None else profile.ambient_degC + ZERO_DEGC_K
    kind = Control.CURRENT if profile.kind == "current_A" else Control.POWER
    return Plug(kind, samples(profile.time_ns, values, ambient_K, unplugged), profile.linear)


def load_defaults(step: Step, load: Plug, rating: Rating) -> dict[str, Any]:
    defaults = {
        "idle": "connected",
        # A resistor stays what it is without supply.
        "off_ohm": float(load.samples.values[0]) if load.kind == Control.RESISTANCE else _OFF_OHM,
        "clamp_V": round(_CLAMP_SHARE * rating.full_V, 3),
    }
    if step.capacitance_uF:
        defaults["brownout_V"] = round(_BROWNOUT_SHARE * rating.empty_V, 3)
    return defaults


def wired(connection: Connection, step: Step, profile: Profile | None) -> Connection:
    """Return the connection with the rest of the step's keys, whose defaults are filled in."""
    load, charger = connection
    if profile and profile.port is not None:
        step.refuse(
            ("charger",), "cannot be used with a profile with a port column, which has its own charger"
        )
        load = _playing(profile, profile.values, profile.port != LOAD)
        offered = np.where(profile.port == CHARGER, np.minimum(profile.values, 0.0), 0.0)
        charger = _playing(profile, offered, profile.port != CHARGER)._replace(
            clamp_V=step.clamp_V or math.inf
        )
    if charger.is_present:
        own_ohm = step.charger.wiring_ohm if step.charger else None
        shared_ohm = 0.0 if step.charger and load.is_present else step.wiring_ohm
        charger = charger._replace(wiring_ohm=shared_ohm + (own_ohm or 0.0))
    if load.is_present:
        assert step.off_ohm and step.clamp_V
        chopped = step.pwm if step.pwm and 0 < step.pwm.duty < 1 else None
        load = load._replace(
            off_ohm=step.off_ohm,
            clamp_V=step.clamp_V,
            detaches=step.idle == "detached",
            paused=step.pwm is not None and step.pwm.duty == 0,
            fold_V=max(load.fold_V, step.brownout_V or 0.0),
            wiring_ohm=step.wiring_ohm,
            wiring_H=(step.wiring_uH or 0.0) * 1e-6,
            capacitance_F=(step.capacitance_uF or 0.0) * 1e-6,
            pwm_Hz=chopped.frequency_Hz if chopped else 0.0,
            pwm_duty=chopped.duty if chopped else 0.0,
        )
    return Connection(load, charger)
