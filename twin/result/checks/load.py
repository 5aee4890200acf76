"""What a run says of its loads, its profiles and its steps."""

from collections.abc import Iterator

import numpy as np

from twin.clock import to_s
from twin.logs.ports import CHARGER, OPEN
from twin.notice import Notice, warning
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.profile.process import Played
from twin.profile.source import Profile, sampling_warning
from twin.result.record import RunRecord
from twin.result.setup import Setup
from twin.words import count, moment, quantity


def on_the_load(run: RunRecord) -> Iterator[Notice]:
    peaks, totals = run.peaks, run.totals
    if (unmet := peaks.highest(Signal.UNMET_W)).value > 0:
        yield warning(
            "load_not_met",
            f"The pack could not deliver what the load asked for: up to {unmet.value:,.0f} W was missing, "
            f"at {moment(unmet.time_s)}. The pack gave its maximum power.",
            time_s=unmet.time_s,
            missing_W=unmet.value,
        )
    if totals["refused_J"] > 0:
        yield warning(
            "regeneration_blocked",
            f"{quantity(totals['refused_J'] / 3600, 'Wh')} of regeneration was blocked, which raised the "
            "terminal to its clamp voltage. A real controller must survive that, or stop braking.",
        )
    yield from _on_the_profiles(run.setup, peaks, run.played)
    yield from _on_the_steps(run.played)


def _on_the_profiles(setup: Setup, peaks: Peaks, played: list[Played]) -> Iterator[Notice]:
    peak_A = peaks.highest(Signal.SHUNT_V).value / setup.board.shunt_ohm
    for plan in [*setup.plans, *(step.plan for step in played if step.by_hand)]:
        yield from (told for own in plan.profiles for told in own.warnings)
        if (profile := plan.profile) is None:
            continue
        if profile.port is not None and (lost := _without_a_port(profile)):
            yield warning(
                "rows_without_a_port",
                f"{plan.label}: {count(lost, 'row')} ask for a current that their port cannot carry, "
                "and drew nothing. An open port carries none, and a charger only charges.",
                subject=plan.label,
                rows=lost,
            )
        asked_A = float(np.abs(profile.values).max()) if profile.kind == "current_A" else peak_A
        # A shipped profile is made as it stands: nothing hides between its samples.
        is_log = not profile.shipped
        if is_log and (coarse := sampling_warning(profile.time_ns, asked_A, setup.board.describe())):
            yield warning("coarse_samples", f"{plan.label}: {coarse}", subject=plan.label)
        # The run's peak may be another step's, so this one must also have asked for that much.
        wanted_A = profile.values.max() / max(peaks.lowest(Signal.STACK_V).value, 1e-3)
        if profile.current_limit_A and min(peak_A, 1.05 * wanted_A) >= 0.999 * profile.current_limit_A:
            yield warning(
                "controller_at_its_limit",
                f"{plan.label}: the controller reached its {profile.current_limit_A:g} A limit, where a "
                "real vehicle would be slower than the speed trace. The distance is still that of the whole "
                "trace.",
                subject=plan.label,
            )


def _without_a_port(profile: Profile) -> int:
    lost = ((profile.port == OPEN) & (profile.values != 0)) | (
        (profile.port == CHARGER) & (profile.values > 0)
    )
    return int(lost[:-1].sum())


def _on_the_steps(steps: list[Played]) -> Iterator[Notice]:
    for played in steps:
        if not played.waiting and (played.by_hand or (not played.ended and played.end_ns == played.start_ns)):
            continue
        name, length_s = (
            f"Step {played.plan.number} ({played.plan.label})",
            to_s(played.end_ns - played.start_ns),
        )
        if played.waiting:
            yield warning(
                "charger_never_started",
                f"{name}: the charger never saw the pack's voltage, so it never started.",
                subject=name,
            )
        elif played.ended_by in ("until", "cutoff") and length_s <= 0.01:
            yield warning(
                "step_ended_at_once",
                f"{name} ended immediately: its end condition was already true when it began.",
                subject=name,
            )
        elif played.blocked_throughout:
            yield warning(
                "step_blocked",
                f"{name} had no effect: an earlier trip blocked it from start to end.",
                subject=name,
            )
        elif played.plan.action == "charger" and played.delivered_J == 0 and length_s and not played.cut_ns:
            yield warning(
                "charger_below_the_pack",
                f"{name} had no effect: the pack's voltage was above the charger's.",
                subject=name,
            )
