"""From a [[step]] table to what is plugged in and what ends it. Bad steps are refused here."""

import math
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from twin.clock import NS_PER_S, to_ns, to_s
from twin.constants import ZERO_DEGC_K
from twin.errors import InputError
from twin.pack.connection import NOTHING, Connection, constant, samples
from twin.pack.records import Control
from twin.profile.instruction import read_instruction
from twin.profile.source import Profile, load_profile
from twin.scenario.limits import LONGEST_RUN_S, MOST_SAMPLES
from twin.scenario.step import LOAD_KEYS, Step, Until

_OFF_OHM = 10e3
_RETRY_AFTER_S = 1.0
# As shares of the pack's rated voltages, full and empty.
_CLAMP_SHARE = 1.2
_BROWNOUT_SHARE = 0.8
_LEAST_VOLTAGE_SHARE = 0.6
# The current limit of a source that only holds a voltage.
_UNLIMITED_A = 1e6


@dataclass(frozen=True)
class Rating:
    """What a step's defaults need to know of the pack."""

    series: int
    one_c_A: float
    empty_V: float
    full_V: float


@dataclass(frozen=True)
class Plan:
    number: int
    step: Step  # with its defaults filled in
    action: str  # load, charger or rest
    label: str
    connection: Connection
    direction: int  # 1 for discharge, −1 for charge, 0 for neither
    length_ns: int | None
    until: Until | None
    cutoff_A: float | None
    profile: Profile | None

    @property
    def precharge_ns(self) -> int:
        return to_ns(self.step.precharge.duration_s) if self.step.precharge else 0

    @property
    def least_ns(self) -> int:
        """How long it lasts at the least."""
        ends_early = self.until or self.cutoff_A or (self.direction and self.step.on_trip == "next")
        return 0 if ends_early or self.step.repeat == "until_trip" else self.length_ns or 0


def plan_step(number: int, step: Step, rating: Rating, folder: Path) -> Plan:
    plan = Plan(number, step, "rest", "rest", NOTHING, 0, None, step.until, None, None)
    duration_s = step.duration_s
    if step.text is not None:
        plan, duration_s = _from_text(plan, step.text, rating)
    elif step.profile is not None:
        plan = _from_profile(plan, load_profile(step, folder))
    elif step.charger is not None:
        charger = step.charger
        plan = _charger(
            plan, Control.CURRENT, charger.current_A, charger.voltage_V, f"charge {charger.current_A:g} A"
        )
        # The stack only creeps up to the charger's own voltage. What is meant is the end of constant current.
        to_its_voltage = step.until is not None and step.until.voltage_V == charger.voltage_V
        plan = replace(plan, cutoff_A=charger.current_A * (1 - 1e-6) if to_its_voltage else charger.cutoff_A)
    for unit, value in (("A", step.current_A), ("W", step.power_W), ("Ω", step.resistance_ohm)):
        if value is not None:
            plan = _steady_load(plan, value, unit)

    timed = duration_s is not None or plan.profile is not None
    defaults: dict[str, Any] = {"on_trip": "hold" if timed and step.repeat != "until_trip" else "next"}
    if step.on_trip == "retry":
        defaults["retry_after_s"] = _RETRY_AFTER_S
    if plan.action == "load":
        defaults |= _load_defaults(plan, rating)
    step = step.model_copy(
        update={key: value for key, value in defaults.items() if getattr(step, key) is None}
    )
    plan = replace(plan, step=step, label=step.label or plan.label, length_ns=_length_ns(plan, duration_s))
    plan = replace(plan, connection=_wired(plan.connection, step))
    _check_voltages(plan, rating)
    _check_it_ends(plan)
    return plan


def _steady_load(plan: Plan, value: float, unit: str) -> Plan:
    kind = {"A": Control.CURRENT, "W": Control.POWER, "Ω": Control.RESISTANCE}[unit]
    connection = Connection(kind, constant(value))
    return replace(
        plan, action="load", label=f"{value:g} {unit}", connection=connection, direction=int(np.sign(value))
    )


def _charger(plan: Plan, kind: Control, amount: float, voltage_V: float, label: str) -> Plan:
    connection = Connection(kind, constant(-amount), on_charger_port=True, clamp_V=voltage_V)
    return replace(plan, action="charger", label=label, connection=connection, direction=-1)


def _from_text(plan: Plan, text: str, rating: Rating) -> tuple[Plan, float | None]:
    told, step = read_instruction(text, rating.one_c_A), plan.step
    if told.verb == "discharge":
        plan = _steady_load(plan, told.value, told.unit)
    elif told.verb == "charge":
        kind = Control.CURRENT if told.unit == "A" else Control.POWER
        clamp_V = step.clamp_V or _CLAMP_SHARE * rating.full_V
        plan = _charger(plan, kind, told.value, clamp_V, f"charge {told.value:g} {told.unit}")
    elif told.verb == "hold":
        plan = _charger(plan, Control.CURRENT, _UNLIMITED_A, told.value, f"hold {told.value:g} V")
    if told.verb != "discharge":
        step.refuse(
            tuple(key for key in LOAD_KEYS if key != "clamp_V" or told.verb != "charge"), "is for a load"
        )
    if told.until_V is not None:
        soc = step.until.soc if step.until else None
        plan = replace(plan, until=Until.model_construct(soc=soc, voltage_V=told.until_V))
    return replace(plan, cutoff_A=told.until_A), min(
        filter(None, (told.duration_s, step.duration_s)), default=None
    )


def _from_profile(plan: Plan, profile: Profile) -> Plan:
    ambient_K = None if profile.ambient_degC is None else profile.ambient_degC + ZERO_DEGC_K
    connection = Connection(
        Control.CURRENT if profile.kind == "current_A" else Control.POWER,
        samples(profile.time_ns, profile.values, ambient_K),
        linear=profile.linear,
        limit_A=profile.current_limit_A or math.inf,
        regen_limit_A=math.inf if profile.regen_limit_A is None else profile.regen_limit_A,
        fold_V=profile.cutoff_V or 0.0,
    )
    held = (profile.values[:-1] + profile.values[1:]) / 2 if profile.linear else profile.values[:-1]
    net = float((held * np.diff(profile.time_ns)).sum())
    # A vehicle discharges, however much its trace would let it regenerate.
    direction = -1 if net < 0 and profile.distance_m is None else 1
    label = PureWindowsPath(plan.step.profile or "").stem
    return replace(
        plan, action="load", label=label, connection=connection, direction=direction, profile=profile
    )


def _load_defaults(plan: Plan, rating: Rating) -> dict[str, Any]:
    connection = plan.connection
    defaults = {
        "idle": "connected",
        # A resistor stays what it is without supply.
        "off_ohm": float(connection.samples.values[0]) if connection.kind == Control.RESISTANCE else _OFF_OHM,
        "clamp_V": round(_CLAMP_SHARE * rating.full_V, 3),
    }
    return defaults | (
        {"brownout_V": round(_BROWNOUT_SHARE * rating.empty_V, 3)} if plan.step.capacitance_uF else {}
    )


def _wired(connection: Connection, step: Step) -> Connection:
    connection = replace(connection, wiring_ohm=step.wiring_ohm)
    if connection.on_charger_port or step.off_ohm is None or step.clamp_V is None:
        return connection
    return replace(
        connection,
        off_ohm=step.off_ohm,
        clamp_V=step.clamp_V,
        detaches=step.idle == "detached",
        fold_V=max(connection.fold_V, step.brownout_V or 0.0),
        wiring_H=(step.wiring_uH or 0.0) * 1e-6,
        capacitance_F=(step.capacitance_uF or 0.0) * 1e-6,
    )


def _length_ns(plan: Plan, duration_s: float | None) -> int | None:
    """A profile repeats within `duration_s`. For any other action, `duration_s` is what repeats."""
    repeat = plan.step.repeat
    duration_ns = None if duration_s is None else to_ns(duration_s)
    if plan.profile is None:
        if duration_ns is None and repeat not in (1, "until_trip"):
            raise InputError(
                "there is nothing to repeat. Add duration_s, or repeat all steps with cycles.", key="repeat"
            )
        length_ns = None if duration_ns is None or repeat == "until_trip" else repeat * duration_ns
    else:
        period_ns = int(plan.profile.time_ns[-1])
        length_ns = min(
            filter(
                None,
                (duration_ns, None if repeat == "until_trip" else plan.precharge_ns + repeat * period_ns),
            ),
            default=None,
        )
        if (
            repeat != "until_trip"
            and (length_ns or 0) / period_ns * (len(plan.profile.time_ns) - 1) > MOST_SAMPLES
        ):
            raise InputError(
                f"a step may play {MOST_SAMPLES:,} samples at most. Repeat it less.", key="repeat"
            )
    if length_ns is not None and length_ns > LONGEST_RUN_S * NS_PER_S:
        problem = f"{to_s(length_ns):.3g} s is over a run's limit of {LONGEST_RUN_S:.3g} s. Repeat it less."
        raise InputError(problem, key="repeat")
    return length_ns


def _check_voltages(plan: Plan, rating: Rating) -> None:
    """A voltage meant for one cell is the usual slip."""
    voltages_V = {
        "until.voltage_V": plan.until.voltage_V if plan.until else None,
        "clamp_V": plan.step.clamp_V,
        "charger.voltage_V": plan.connection.clamp_V if plan.action == "charger" else None,
    }
    for key, voltage_V in voltages_V.items():
        if voltage_V is not None and voltage_V < rating.empty_V * _LEAST_VOLTAGE_SHARE:
            raise InputError(
                f"{voltage_V:g} V is far below this {rating.series}S pack's {rating.empty_V:.3g} to "
                f"{rating.full_V:.3g} V. Give the whole pack's voltage.",
                key=key if plan.step.text is None else "text",
            )


def _check_it_ends(plan: Plan) -> None:
    """What cannot be told beforehand, `guard` finds out during the run."""
    step = plan.step
    if plan.length_ns is not None:
        if plan.precharge_ns >= plan.length_ns:
            raise InputError("the step ends before its load starts. Lengthen the step.", key="precharge")
    elif plan.direction == 0:
        raise InputError("it draws nothing, so it could never end. Give it duration_s, and no repeat.")
    elif not (step.on_trip == "next" or plan.until or plan.cutoff_A or plan.profile):
        raise InputError(f'with on_trip = "{step.on_trip}" it could never end. Give it duration_s or until.')
