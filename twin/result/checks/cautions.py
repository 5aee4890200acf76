"""What a user should know before trusting a run: its warnings and its assumptions."""

from collections.abc import Iterator

import numpy as np

from twin.cell.validity import Reached, validity_warnings
from twin.clock import to_s
from twin.logs.ports import CHARGER, OPEN
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Record, Signal
from twin.pack.validity import LOW_ELECTROLYTE
from twin.profile.process import Played
from twin.profile.source import Profile, sampling_warning
from twin.protection.pins import Extreme, Pin
from twin.result.setup import Setup
from twin.words import count, moment, quantity

_NEARLY_FULL = 0.98
_SPM_RATE_C = 1.0
# Well inside the charges that keep the anode of the library's electrochemical models above 0 V.
_SAFE_CHARGE_C, _HALVING_K, _OVERCHARGE_V, _TRICKLE_C = 0.6, 15.0, 0.08, 0.01
_FET_RATING_DEGC = 150.0


def warnings(setup: Setup, peaks: Peaks, totals: Record, played: list[Played], end_ns: int) -> Iterator[str]:
    yield from setup.start_warnings
    yield from _on_the_model(setup, peaks)
    yield from _on_what_the_ic_cannot_see(setup, peaks)
    yield from _on_the_load(setup, peaks, totals)
    yield from _on_the_profiles(setup, peaks, played)
    yield from _on_the_steps(played)
    yield from _on_the_faults(setup, played, end_ns)
    yield from _on_the_wear(setup)


def _where(peak: Extreme) -> str:
    return f"cell {peak.cell} at {moment(peak.time_s)}"


def _reached(setup: Setup, sign: int, peak: Extreme) -> Reached:
    position = peak.cell or 1
    factors = [node.capacity_factor for node in setup.nodes if node.position == position - 1]
    return Reached(sign * peak.value, peak.time_s, position, factors)


def _on_the_model(setup: Setup, peaks: Peaks) -> Iterator[str]:
    model, properties = setup.cell.model, setup.cell.properties
    yield from properties.notes
    yield from setup.definition.warnings(model)
    discharge, charge = peaks.highest(Signal.CELL_MAX_A), peaks.lowest(Signal.CELL_MIN_A)
    reached = {
        "min_degC": (1, peaks.lowest(Signal.COLDEST_DEGC)),
        "max_degC": (1, peaks.highest(Signal.HOTTEST_DEGC)),
        "discharge_A": (1, discharge),
        "charge_A": (-1, charge),
    }
    yield from validity_warnings(
        setup.definition,
        {name: _reached(setup, sign, peak) for name, (sign, peak) in reached.items()},
    )
    if model == "SPMe" and (electrolyte := peaks.lowest(Signal.ELECTROLYTE)).value < LOW_ELECTROLYTE:
        yield (
            f"The electrolyte fell to {electrolyte.value:.0%} of its concentration ({_where(electrolyte)}). "
            'Near depletion SPMe sags more than a real cell: set pack.model = "DFN".'
        )
    hardest = max(discharge, charge, key=lambda peak: abs(peak.value))
    if model == "SPM" and (rate_C := abs(hardest.value) / properties.nominal_Ah) > 1.05 * _SPM_RATE_C:
        yield (
            f"A cell carried {rate_C:.2g}C ({_where(hardest)}). SPM leaves out the electrolyte, so above "
            f'{_SPM_RATE_C:g}C it sags too little: set pack.model = "SPMe".'
        )
    if model == "ECM":
        yield from _on_unchecked_plating(setup, peaks)
    elif (surface := peaks.highest(Signal.SURFACE_MAX)).value > _NEARLY_FULL:
        yield (
            f"An electrode's surface became {surface.value:.2%} full ({_where(surface)}). "
            "That is near the end of the model, where its voltage is less certain."
        )


def _on_the_wear(setup: Setup) -> Iterator[str]:
    if wear := setup.start.wear:
        yield from wear.warnings
        if wear.cell != setup.definition.name:
            yield f"The wear is borrowed: it is that of {wear.cell}, and these are {setup.definition.name}."


def _on_unchecked_plating(setup: Setup, peaks: Peaks) -> Iterator[str]:
    """The ECM has no anode. This errs towards a warning: its charge and its cold need not coincide."""
    charge, properties = peaks.lowest(Signal.CELL_MIN_A), setup.cell.properties
    coldest_degC, highest_V = peaks.lowest(Signal.COLDEST_DEGC).value, peaks.highest(Pin.CELL_MAX_V).value
    rate_C, safe_C = (
        -charge.value / properties.nominal_Ah,
        _SAFE_CHARGE_C * 2 ** (min(coldest_degC - 25, 0) / _HALVING_K),
    )
    if rate_C > safe_C or (rate_C > _TRICKLE_C and highest_V > properties.rest.voltage_at(1) + _OVERCHARGE_V):
        instead = ' Set pack.model = "SPMe" to check it.' if setup.definition.settings.base else ""
        yield (
            f"Lithium plating is not checked, as the ECM has no anode, and this run could cause it: "
            f"it charges at up to {rate_C:.2g}C ({_where(charge)}), with cells as cold as "
            f"{coldest_degC:.0f} °C and as high as {highest_V:.2f} V.{instead}"
        )


def _on_what_the_ic_cannot_see(setup: Setup, peaks: Peaks) -> Iterator[str]:
    if (anode := peaks.lowest(Signal.ANODE_V)).value < 0:
        yield (
            "The protection did not prevent conditions for lithium plating: the anode fell to "
            f"{anode.value * 1000.0:.1f} mV ({_where(anode)}). Charge with less current, at a higher "
            "temperature or to a lower voltage."
        )
    if (fets := peaks.highest(Signal.FET_DEGC)).value > _FET_RATING_DEGC:
        yield (
            f"The FETs reached {fets.value:.0f} °C at {moment(fets.time_s)}. Most are rated for "
            f"{_FET_RATING_DEGC:g} °C. Check their cooling in [thermal]."
        )


def _on_the_load(setup: Setup, peaks: Peaks, totals: Record) -> Iterator[str]:
    if (unmet := peaks.highest(Signal.UNMET_W)).value > 0:
        yield (
            f"The pack could not deliver what the load asked for: up to {unmet.value:,.0f} W was missing, "
            f"at {moment(unmet.time_s)}. The pack gave its maximum power."
        )
    if totals["refused_J"] > 0:
        yield (
            f"{quantity(totals['refused_J'] / 3600, 'Wh')} of regeneration was blocked, which raised the "
            "terminal to its clamp voltage. A real controller must survive that, or stop braking."
        )


def _on_the_profiles(setup: Setup, peaks: Peaks, played: list[Played]) -> Iterator[str]:
    peak_A = peaks.highest(Signal.SHUNT_V).value / setup.board.shunt_ohm
    for plan in [*setup.plans, *(step.plan for step in played if step.by_hand)]:
        yield from plan.offer.warnings if plan.offer else ()
        if (profile := plan.profile) is None:
            continue
        yield from profile.warnings
        if profile.port is not None and (lost := _without_a_port(profile)):
            yield (
                f"{plan.label}: {count(lost, 'row')} ask for a current that their port cannot carry, "
                "and drew nothing. An open port carries none, and a charger only charges."
            )
        asked_A = float(np.abs(profile.values).max()) if profile.kind == "current_A" else peak_A
        # A shipped profile is made as it stands: nothing hides between its samples.
        is_log = not profile.shipped
        if is_log and (coarse := sampling_warning(profile.time_ns, asked_A, setup.board.describe())):
            yield f"{plan.label}: {coarse}"
        # The run's peak may be another step's, so this one must also have asked for that much.
        wanted_A = profile.values.max() / max(peaks.lowest(Signal.STACK_V).value, 1e-3)
        if profile.current_limit_A and min(peak_A, 1.05 * wanted_A) >= 0.999 * profile.current_limit_A:
            yield (
                f"{plan.label}: the controller reached its {profile.current_limit_A:g} A limit, where a "
                "real vehicle would be slower than the speed trace. The distance is still that of the whole "
                "trace."
            )


def _without_a_port(profile: Profile) -> int:
    lost = ((profile.port == OPEN) & (profile.values != 0)) | (
        (profile.port == CHARGER) & (profile.values > 0)
    )
    return int(lost[:-1].sum())


def _on_the_steps(steps: list[Played]) -> Iterator[str]:
    for played in steps:
        if not played.waiting and (played.by_hand or (not played.ended and played.end_ns == played.start_ns)):
            continue
        name, length_s = (
            f"Step {played.plan.number} ({played.plan.label})",
            to_s(played.end_ns - played.start_ns),
        )
        if played.waiting:
            yield f"{name}: the charger never saw the pack's voltage, so it never started."
        elif played.ended_by in ("until", "cutoff") and length_s <= 0.01:
            yield f"{name} ended immediately: its end condition was already true when it began."
        elif played.blocked_throughout:
            yield f"{name} had no effect: an earlier trip blocked it from start to end."
        elif played.plan.action == "charger" and played.delivered_J == 0 and length_s and not played.cut_ns:
            yield f"{name} had no effect: the pack's voltage was above the charger's."


def _on_the_faults(setup: Setup, played: list[Played], end_ns: int) -> Iterator[str]:
    charging_ns = [(step.start_ns, step.end_ns) for step in played if step.plan.connection.charger.is_present]
    for number, fault in enumerate(setup.scenario.fault, start=1):
        from_ns, until_ns = fault.span_ns
        if from_ns >= end_ns:
            yield f"Fault {number} ({fault.kind}) never acted: the run ended at {moment(to_s(end_ns))}."
        elif fault.kind.startswith("charger") and not any(
            a < until_ns and from_ns < b for a, b in charging_ns
        ):
            yield f"Fault {number} ({fault.kind}) never acted: no charger was connected during the fault."
        elif fault.kind == "open_wire" and fault.position in setup.board.supply_sections[:-1]:
            yield (
                f"Tap {fault.position} also grounds the next supply of {setup.board.name}, and must never "
                "be broken. The run took it for an ordinary tap. A real IC may not trip, or be destroyed."
            )


def assumptions(setup: Setup) -> list[str]:
    thermal, rest = setup.scenario.thermal, setup.cell.properties.rest
    solver = "compiled" if setup.cell.backend == "compiled" else "on PyBaMM's own solver"
    model = (
        "the ECM, which does not check plating"
        if setup.cell.model == "ECM"
        else f"PyBaMM's {setup.cell.model} model"
    )
    heat = (
        "Cells and thermistor are held at ambient temperature."
        if thermal.isothermal
        else f"The pack loses {thermal.cooling_W_per_m2K:g} W/m²K through {thermal.enclosure_m2:.3g} m². The "
        f"thermistor is on position {thermal.ntc_position}, and lags it by {thermal.ntc_lag_s:g} s."
    )
    return [
        f"Cells are {setup.definition.name}, as {model}, {solver}. SOC runs from {rest.voltage_at(0):.2f} "
        f"to {rest.voltage_at(1):.2f} V at rest, which is {rest.capacity_Ah:.3g} Ah for each cell.",
        f"Self-discharge takes {setup.definition.settings.self_discharge_per_month:.1%} of the remaining "
        "charge each month, at any temperature.",
        _fast_response(setup),
        heat,
        "A cell has one temperature throughout, and does not age during the run.",
        *_wear(setup),
    ]


def _wear(setup: Setup) -> Iterator[str]:
    if (wear := setup.start.wear) and wear.days:
        yield (
            f"The cells are worn by {wear.days:,.0f} days of a life. The resistance that they have gained "
            "changes with temperature as the cell's own does, and is the same at any SOC."
        )


def _fast_response(setup: Setup) -> str:
    settings = setup.definition.settings
    if setup.cell.model == "ECM" and settings.ecm:
        source = {"measured": "fitted to its impedance", "assumed": "assumed", None: "as its tables give it"}
        return f"The cell's response in the first milliseconds is {source[settings.ecm.fast_response]}."
    if settings.double_layer_s:
        return f"The cell's double layer is assumed to charge in {1e3 * settings.double_layer_s:g} ms."
    return "The cell has no double layer, so a real short-circuit or inrush current may be higher."
