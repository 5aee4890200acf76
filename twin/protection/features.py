"""Find which protections and rules a part has, and the ways in which a part file can contradict itself."""

from twin.errors import InputError
from twin.protection.partfile import PartFile
from twin.protection.quantities import QUANTITIES
from twin.scenario.causes import CAUSES, CURRENTS, HOLDS_OFF, TEMPERATURES

# A part has these unless it removes them. It has the others if it gives any of their values.
USUAL = {"overvoltage", "undervoltage", "power_down", "overcurrent_1", "short_circuit"}
_OPTIONAL = {"overcurrent_2", "charge_overcurrent", "open_wire", *TEMPERATURES}

# The protections that a rule is about. An inherited rule goes when one of them is removed.
_SUBJECTS = {
    "charger_releases_undervoltage": ("undervoltage",),
    "overvoltage_prevents_power_down": ("overvoltage", "power_down"),
    "discharge_overtemp_in_any_state": ("discharge_overtemp",),
    "undervoltage_releases_on_voltage": ("undervoltage",),
    "load_releases_overvoltage": ("overvoltage",),
    "charge_overcurrent_waits_for_load": ("charge_overcurrent",),
    "overcurrent_2_timed_from_overcurrent_1": ("overcurrent_1", "overcurrent_2"),
    "short_circuit_timed_from_overcurrent_1": ("overcurrent_1", "short_circuit"),
}
_SINGLE_STATE_RULES = {
    "undervoltage_releases_on_voltage",
    "load_releases_overvoltage",
    "overcurrent_2_timed_from_overcurrent_1",
    "short_circuit_timed_from_overcurrent_1",
    "retry_waits_for_removal",
}
# What gives a part each feature that is neither a protection nor a rule.
_GIVEN_BY = {
    "flags": 'logic = "flags"',
    "sense_resistor": "sense_resistor = true",
    "split_positive": '"split_positive" in ports',
    "zero_volt_inhibit": 'zero_volt = "inhibit"',
    "charge_start": 'zero_volt = "allow" and logic = "flags"',
    "timed_power_down": 'logic = "flags"',
    "thermistor": "a temperature limit",
    "load_level": 'logic = "single_state" and sense_resistor = true',
    "charger_level": 'rules.charger_releases_undervoltage = true, or "single_state" with a sense resistor',
}
_PART_OF = {"timed_power_down": "power_down", "charge_start": "zero_volt_inhibit"}


def features_of(file: PartFile, own: PartFile) -> frozenset[str]:
    """Return the part's protections and rules. `file` has all that `own` inherits."""
    given = {QUANTITIES[name].feature for name in file.values}
    has = (USUAL | given & _OPTIONAL) - set(file.remove) | {"any", file.logic, *file.ports}
    if has.intersection(TEMPERATURES):
        has.add("thermistor")
    if "zero_volt_inhibit" not in file.remove:
        if file.zero_volt == "inhibit":
            has.add("zero_volt_inhibit")
        elif file.logic == "flags":
            has.add("charge_start")
    if file.sense_resistor or file.logic == "flags":
        has.add("sense_resistor")
    has |= _rules(file, own, has)

    if {"flags", "power_down"} <= has:
        has.add("timed_power_down")
    # Where the FETs are the shunt, the two over-current levels are also the tests for a load and a charger.
    if "single_state" in has and ("sense_resistor" in has or "overcurrent_1" not in has):
        has.add("load_level")
    if "single_state" in has and ("sense_resistor" in has or "charge_overcurrent" not in has):
        has.add("charger_level")
    if "charger_releases_undervoltage" in has:
        has.add("charger_level")

    _check_logic(file, has)
    _check_removals(file, own, has)
    _check_fets(file, own, has)
    _check_retries(file, own, has)
    return frozenset(has)


def why_unused(name: str, file: PartFile) -> str:
    """Return why the part has no such value, and how to fix that."""
    feature = QUANTITIES[name].feature
    if (cause := _PART_OF.get(feature, feature)) in file.remove:
        return f"belongs to {cause}, which is in `remove`. Keep one of the two."
    needs = f"the values of {feature}" if feature in _OPTIONAL else f"rules.{feature} = true"
    return f"has no effect without {_GIVEN_BY.get(feature, needs)}. Add that, or remove it."


def _rules(file: PartFile, own: PartFile, has: set[str]) -> set[str]:
    rules = {rule for rule, applies in file.rules if applies}
    if file.logic == "single_state" and file.rules.load_releases_overvoltage is None:
        rules.add("load_releases_overvoltage")
    for rule in sorted(rules):
        for cause in (cause for cause in _SUBJECTS.get(rule, ()) if cause not in has):
            if getattr(own.rules, rule):
                raise InputError(
                    f"is about {cause}, which this part does not have. Remove this rule.", key=f"rules.{rule}"
                )
            rules.discard(rule)
    return rules


def _check_logic(file: PartFile, has: set[str]) -> None:
    if file.logic == "flags":
        if file.sense_resistor is False:
            raise InputError(
                'logic = "flags" needs one. Remove this key, or write "single_state".', key="sense_resistor"
            )
        if "charger_releases_undervoltage" in has and "bypass" not in has:
            raise InputError(
                "needs bypass = true. Set both or neither.", key="rules.charger_releases_undervoltage"
            )
        return
    flags_only = {rule for rule, _ in file.rules} - _SINGLE_STATE_RULES | {"thermistor", "open_wire"}
    for extra in sorted(has & flags_only | set(file.ports) - {"common"}):
        raise InputError(f'"single_state" cannot have {extra}. Remove that, or write "flags".', key="logic")
    if {"undervoltage_releases_on_voltage", "power_down"} <= has:
        raise InputError(
            'contradicts power_down: a "single_state" part sleeps as soon as it trips, until a charger '
            'comes. Add remove = ["power_down"].',
            key="rules.undervoltage_releases_on_voltage",
        )


def _check_removals(file: PartFile, own: PartFile, has: set[str]) -> None:
    for cause, source in (("power_down", "undervoltage"), ("open_wire", "overvoltage")):
        if cause in has and source not in has:
            raise InputError(f'{cause} is timed from {source}. Remove "{cause}" too.', key="remove")
    if "zero_volt_inhibit" in file.remove and own.zero_volt == "inhibit":
        raise InputError("contradicts zero_volt_inhibit in `remove`. Keep one of the two.", key="zero_volt")
    if own.thermistor and "thermistor" not in has:
        raise InputError("the part has no temperature limit. Add one, or remove this.", key="thermistor")
    if not has.intersection(CAUSES):
        raise InputError("this leaves the part with no protection. Keep at least one.", key="remove")


def _check_fets(file: PartFile, own: PartFile, has: set[str]) -> None:
    for cause, fets in own.holds_off.items():
        key, usual = f"holds_off.{cause}", HOLDS_OFF[cause]
        if cause in ("power_down", "zero_volt_inhibit"):
            raise InputError(f"always turns off the {usual} FET alone. Remove this key.", key=key)
        if cause not in has:
            raise InputError("the part has no such protection. Remove this key.", key=key)
        needed = "discharge" if cause.startswith("discharge") else usual
        if needed != "both" and fets not in (needed, "both"):
            raise InputError(f'"{fets}" could not stop a {needed}. Give "{needed}" or "both".', key=key)
    if file.logic == "single_state":
        return
    for rule, cause in (
        ("load_releases_overvoltage", "overvoltage"),
        ("charger_releases_undervoltage", "undervoltage"),
    ):
        if rule in has and file.holds_off.get(cause) == "both":
            raise InputError(
                f'needs a current to flow, which holds_off.{cause} = "both" prevents. Keep one of the two.',
                key=f"rules.{rule}",
            )
    if "charge_overcurrent_waits_for_load" in has and file.holds_off.get("charge_overcurrent") != "both":
        raise InputError(
            'a load raises VMON only while both FETs are off. Add holds_off.charge_overcurrent = "both".',
            key="rules.charge_overcurrent_waits_for_load",
        )


def _check_retries(file: PartFile, own: PartFile, has: set[str]) -> None:
    retried = [cause for cause in CURRENTS if cause in has and f"{cause}_retry_s" in file.values]
    if own.rules.retry_waits_for_removal and not retried:
        raise InputError(
            "has no effect without a retry. Add one, such as values.overcurrent_1_retry_s.",
            key="rules.retry_waits_for_removal",
        )
    for cause in [] if "retry_waits_for_removal" in has else retried:
        others = {
            f"values.{cause}_release_delay_s": f"{cause}_release_delay_s" in file.values,
            f"rules.{cause}_waits_for_load": f"{cause}_waits_for_load" in has,
        }
        for other in filter(others.get, others):
            raise InputError(
                f"releases on time alone, which contradicts {other}. "
                "Keep one of the two, or add rules.retry_waits_for_removal = true.",
                key=f"values.{cause}_retry_s",
            )
