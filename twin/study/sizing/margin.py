"""Margin: how much further than its corner a protection may be off, with its expectation still met."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

from twin import words
from twin.protection.board import Board
from twin.protection.quantities import at_corner
from twin.result.studies.expectations import MARGIN_STEPS
from twin.scenario.causes import CURRENTS, DISCHARGE_CURRENTS, GROUPS, TEMPERATURES, members
from twin.study.extremes import Corner, allowed
from twin.study.sizing.grid import delay_key, delay_name

_KELVIN_AT_FULL_MARGIN = 5.0


class Rival(NamedTuple):
    """This current level cuts in before the named one has used up its own margin."""

    cause: str
    own_margin: float  # that of the named one


def has_margin(board: Board, cause: str) -> bool:
    """Cell voltages and fixed delays get no margin: they are the part's, and the part must suit the cell."""
    if cause in GROUPS:
        return any(has_margin(board, member) for member in members(cause, board.describe()["protections"]))
    if cause in TEMPERATURES and board.thermistor_fixed:
        return False
    return cause in board.shortest_delays_s() and (cause in CURRENTS or delay_key(board, cause) is not None)


def describe_margin(board: Board, cause: str, margin: float, rival: Rival | None = None) -> str:
    covered = [name for name in members(cause, board.describe()["protections"]) if has_margin(board, name)]
    kinds = ["current level"] * any(name in CURRENTS for name in covered)
    kinds += ["adjustable delay"] * any(delay_key(board, name) for name in covered)
    share, which = words.percent(margin, 0), "each" if cause in GROUPS else "its"
    if rival:
        own = "at least " * (rival.own_margin == MARGIN_STEPS[-1]) + words.percent(rival.own_margin, 0)
        return f"{share} before {rival.cause} trips first; {own} on the {words.listing(kinds)} of {cause}"
    parts = [f"{share} on {which} {words.listing(kinds)}"] if kinds else []
    if any(name in TEMPERATURES for name in covered):
        parts.append(f"{margin * _KELVIN_AT_FULL_MARGIN:g} K on {which} temperature level")
    return ", and ".join(parts)


def stretched(
    changes: dict[str, Any], board: Board, corner: Corner, margins: Mapping[str, float]
) -> dict[str, Any]:
    """Return the changes for a mixed corner, with each cause pushed further out by its margin."""
    pinned, side = changes["protection.values"], changes.get("protection.corner", board.settings.corner)
    values = dict(pinned)
    later = corner.side(True) == "late"

    def start(name: str) -> float:
        return float(pinned.get(name, at_corner(name, board.part.limits[name], side)))

    protections = board.describe()["protections"]
    by_cause = [(cause, name) for name in margins for cause in members(name, protections)]
    # The largest margin comes last, and so holds for a delay that several causes share.
    for cause, named in sorted(by_cause, key=lambda pair: margins[pair[1]]):
        margin = margins[named]
        if not margin or not has_margin(board, cause):
            continue
        factor = 1 + margin if later else 1 / (1 + margin)
        factors = {delay_name(cause): factor} if delay_key(board, cause) else {}
        if later and not corner.shared_apart:
            # This corner asks whether another level gets there first, so the load is taken as larger.
            rivals = DISCHARGE_CURRENTS if named in DISCHARGE_CURRENTS else ()
            factors |= {
                f"{rival}_V": 1 / factor for rival in rivals if rival != cause and rival in board.thresholds
            }
        elif cause in CURRENTS:
            factors[f"{cause}_V"] = factor
        elif cause in TEMPERATURES:
            name, upward = f"{cause}_error_K", later == cause.endswith("overtemp")
            values[name] = allowed(
                name, start(name) + margin * _KELVIN_AT_FULL_MARGIN * (1 if upward else -1)
            )
        values |= {name: allowed(name, start(name) * by) for name, by in factors.items()}
    if values != pinned:
        names = [f"{cause}_V" for cause in DISCHARGE_CURRENTS if cause in board.thresholds]
        levels_V = [values.get(name, start(name)) for name in names]
        # A level that is pushed past another takes it along, since a board must have them in order.
        if later and corner.shared_apart:
            levels_V = list(itertools.accumulate(levels_V, max))
        else:
            levels_V = list(itertools.accumulate(reversed(levels_V), min))[::-1]
        values |= dict(zip(names, levels_V, strict=True))
    return changes | {"protection.values": values}
