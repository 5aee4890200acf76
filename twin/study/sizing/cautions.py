"""What the demands left open on the board that was chosen."""

from collections.abc import Iterator, Sequence

from twin import words
from twin.protection.board import REFERENCE_UF, Board
from twin.result.studies.expectations import demands
from twin.result.studies.run import Run
from twin.scenario.causes import DISCHARGE_CURRENTS, FILTER_KEYS, FUSE, TEMPERATURES, members
from twin.study.cases import Case, Entry, by_case, causes_in
from twin.study.sizing.parts import full_V, suits

_MUCH_SLOWER = 3.0


def cautions(entries: Sequence[Entry], given: Board) -> Iterator[str]:
    groups = by_case(entries)
    cases = [own[0].case for own in groups.values()]
    yield from _on_the_board(cases, given)
    for label, own in groups.items():
        yield from (f"{label}: {text}" for text in _on_the_runs(own))


def _on_the_board(cases: Sequence[Case], given: Board) -> Iterator[str]:
    board = cases[0].setup.board
    asked = [demand for case in cases for demand in demands(case.scenario.expect)]
    if board.settings.special_order:
        yield (
            f"This {board.settings.part} is a special order. Its datasheet lists each level as an option, "
            "but does not say which options can be combined. Ask the manufacturer about this combination, "
            "its price and its lead time."
        )
    if not suits(board.part, cases):
        yield (
            f"{board.name} trips at {board.part.limits['overvoltage_V'].typ:g} V, which does not suit a cell "
            f"that is full at {full_V(cases[0]):.2f} V."
        )
    protections = board.describe()["protections"]
    sides = {d.never for d in asked if set(members(d.cause, protections)) & set(DISCHARGE_CURRENTS)}
    if sides == {True}:
        yield "No scenario expects an over-current trip, so nothing shows that a fault is cut off. Add one."
    elif sides == {False}:
        yield (
            "No scenario forbids an over-current trip, so nothing shows that normal use is allowed. Add one."
        )
    for cause in ("overvoltage", "undervoltage"):
        pin = board.part.file.capacitors.get(f"{cause}_delay_s")
        timed = any(demand.cause == cause and demand.within_s for demand in asked)
        if pin and not timed and (board.settings.capacitors_uF or {})[pin] > _MUCH_SLOWER * REFERENCE_UF:
            delay = words.duration(board.shortest_delays_s()[cause])
            delay += " after its filter" * bool(getattr(board.settings, FILTER_KEYS[cause]))
            yield (
                f"{pin} also delays {cause}, to {delay}. If that is too slow, set a time limit with "
                "expect.within_s."
            )
    if board.settings.rvth_ohm != given.settings.rvth_ohm:
        limits = [
            f"{c} {words.quantity(protections[c]['level'], '°C')}" for c in TEMPERATURES if c in protections
        ]
        yield f"R_VTH changes every temperature limit: {', '.join(limits)}. Check that each suits the cell."


def _on_the_runs(entries: Sequence[Entry]) -> Iterator[str]:
    runs = [entry.run for entry in entries]
    case = entries[0].case
    protections = case.setup.board.describe()["protections"]
    named = {cause: d for d in demands(case.scenario.expect) for cause in members(d.cause, protections)}
    for cause in causes_in(entries):
        count = sum(cause in run.trip_s for run in runs)
        if count and cause == FUSE:
            yield f"the fuse blows at {count} of {len(runs)} corners."
        elif count and cause not in (*named, "power_down"):
            yield f"{cause} trips too, at {count} of {len(runs)} corners. To forbid it, use expect.never."
        elif cause in named and named[cause].never and any(_still_counting(run, cause) for run in runs):
            yield (
                f"it ends with the delay of {cause} still running. If real use lasts longer, make the "
                "scenario longer."
            )


def _still_counting(run: Run, cause: str) -> bool:
    margin = run.margins.get(cause)
    if margin is None or margin.delay_time_s is None or run.trip_s:
        return False
    return margin.delay_time_s + margin.delay_used * margin.delay_s >= (run.totals["duration_s"] or 0) - 1e-6
