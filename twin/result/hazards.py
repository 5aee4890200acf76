"""What counts as a hazard, in a run and in a study: a damaged cell, a failed part, or a cell at 120 °C."""

from collections.abc import Mapping
from typing import Any

from twin.words import in_sentence, listing, moment

TOO_HOT = "cell_too_hot"

_DAMAGE = {
    "over_discharged": "over-discharged",
    "overcharged": "overcharged",
    "reversed": "driven into reversal",
    "overloaded": "overloaded",
}
_RATINGS = {"current": "breaking capacity", "voltage": "rated voltage"}
_MOST_NAMED = 4


def noun_for(parallel: int) -> str:
    """Return what a series position of so many cells is called."""
    return "group" if parallel > 1 else "cell"


def position_noun(summary: Mapping[str, Any]) -> str:
    """Return what a series position of this run is called."""
    pack = (summary.get("scenario") or {}).get("pack") or {}
    return noun_for(pack.get("parallel") or summary.get("parallel", 1))


def hazards_in(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return a sentence for each kind of hazard in a run's summary, in the order in which they began."""
    noun = position_noun(summary)
    by_kind: dict[str, list[dict[str, Any]]] = {}
    for harm in summary.get("damage") or []:
        by_kind.setdefault(harm["event"], []).append(harm)
    hazards = {
        kind: _damaged_cells(harms, noun) if kind == "cell_damaged" else _failed_part(harms[0])
        for kind, harms in by_kind.items()
    }
    if (stop := summary.get("stop")) and stop["cause"] == TOO_HOT:
        hazards[TOO_HOT] = f"{noun.title()} {stop['cell']} passed 120 °C at {moment(stop['time_s'])}."
    return hazards


def is_damage(event: str) -> bool:
    return event == "cell_damaged" or event.endswith("_failed")


def _failed_part(harm: dict[str, Any]) -> str:
    if (part := harm["event"].removesuffix("_failed")) != "fet":
        rating = _RATINGS[harm["cause"]]
        return f"The {in_sentence(part)} failed to open at {moment(harm['time_s'])}, past its {rating}."
    if how := {"avalanche": "in avalanche", "junction": "from the heat in its junction"}.get(harm["cause"]):
        return f"A FET failed short at {moment(harm['time_s'])}, {how}."
    return f"The FETs failed short at {moment(harm['time_s'])}, from heat."


def _damaged_cells(harms: list[dict[str, Any]], noun: str) -> str:
    cells = sorted({harm["cell"] for harm in harms})
    named = f"{noun.title()} {cells[0]} is" if len(cells) == 1 else f"{noun.title()}s {listing(cells)} are"
    if len(cells) > _MOST_NAMED:
        named = f"{len(cells)} {noun}s are"
    reasons: dict[str, str] = {}
    for harm in harms:
        reasons.setdefault(harm["cause"], f"{_DAMAGE[harm['cause']]} at {moment(harm['time_s'])}")
    return f"{named} damaged: {', '.join(reasons.values())}."
