"""What the expectations left open on the board that was chosen."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from twin import words
from twin.notice import Notice, alert, warning
from twin.protection.board import REFERENCE_UF, Board
from twin.result.studies.run import DEVICE_CAUSES, Run, wording
from twin.scenario.causes import DISCHARGE_CURRENTS, FILTER_KEYS, TEMPERATURES, members
from twin.study.cases import Case, Entry
from twin.study.sizing.parts import full_V, suits

_MUCH_SLOWER = 3.0


def on_the_board(cases: Sequence[Case], given: Board) -> Iterator[Notice]:
    board = cases[0].setup.board
    asked = [expectation for case in cases for expectation in case.expectations]
    if board.settings.special_order:
        yield warning(
            "special_order",
            f"This {board.settings.part} is a special order. Its datasheet lists each level as an option, "
            "but does not say which options can be combined. Ask the manufacturer about this combination, "
            "its price and its lead time.",
        )
    if not suits(board.part, cases):
        yield warning(
            "part_unsuited",
            f"{board.name} trips at {board.part.limits['overvoltage_V'].typ:g} V, which does not suit a cell "
            f"that is full at {full_V(cases[0]):.2f} V.",
        )
    protections = cases[0].protections
    sides = {d.never for d in asked if set(members(d.cause, protections)) & set(DISCHARGE_CURRENTS)}
    if sides == {True}:
        yield warning(
            "no_trip_expected",
            "No scenario expects an over-current trip, so nothing shows that a fault is cut off. Add one.",
        )
    elif sides == {False}:
        yield warning(
            "no_trip_forbidden",
            "No scenario forbids an over-current trip, so nothing shows that normal use is allowed. Add one.",
        )
    for cause in ("overvoltage", "undervoltage"):
        pin = board.part.file.capacitors.get(f"{cause}_delay_s")
        timed = any(expectation.cause == cause and expectation.within_s for expectation in asked)
        if pin and not timed and (board.settings.capacitors_uF or {})[pin] > _MUCH_SLOWER * REFERENCE_UF:
            delay = words.duration(board.shortest_delays_s()[cause])
            delay += " after its filter" * bool(getattr(board.settings, FILTER_KEYS[cause]))
            yield warning(
                "shared_delay",
                f"{pin} also delays {cause}, to {delay}. If that is too slow, set a time limit with "
                "expect.within_s.",
                subject=cause,
            )
    if board.settings.rvth_ohm != given.settings.rvth_ohm:
        limits = [
            f"{c} {words.quantity(protections[c]['level'], '°C')}" for c in TEMPERATURES if c in protections
        ]
        yield warning(
            "temperature_limits_moved",
            f"R_VTH changes every temperature limit: {', '.join(limits)}. Check that each suits the cell.",
        )


def unavoidable(stress: str) -> Notice:
    text = f"{words.title(stress)} passes its rating on every board that was searched."
    return alert("stress_unavoidable", text, "Use a part with a higher rating.", subject=stress)


def with_cautions(entry: Entry) -> Entry:
    """Add to a run's notices the trips that no expectation names, and those that were about to come."""
    run, case = entry.run, entry.case
    named = {cause: own for own in case.expectations for cause in members(own.cause, case.protections)}
    texts = {}
    for cause in run.trip_s:
        if cause in DEVICE_CAUSES and all(own.cause != cause for own in case.expectations):
            texts["device_opened", cause] = f"The {words.in_sentence(cause)} {wording(cause).verb}."
        elif cause not in (*named, "power_down"):
            texts["unexpected_trip", cause] = f"{cause} trips too. To forbid it, use expect.never."
    for cause, expectation in named.items():
        if expectation.never and _still_counting(run, cause):
            texts["delay_still_running", cause] = (
                f"The run ends with the delay of {cause} still running. If real use lasts longer, make the "
                "scenario longer."
            )
    cautions = [warning(code, text, subject=cause) for (code, cause), text in texts.items()]
    return entry._replace(run=replace(run, notices=[*cautions, *run.notices]))


def _still_counting(run: Run, cause: str) -> bool:
    margin = run.margins.get(cause)
    if margin is None or margin.delay_time_s is None or run.trip_s:
        return False
    return margin.delay_time_s + margin.delay_used * margin.delay_s >= (run.totals["duration_s"] or 0) - 1e-6
