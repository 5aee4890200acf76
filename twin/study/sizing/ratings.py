"""The cells' ratings, which a board should keep even at its late corner."""

from collections.abc import Sequence
from typing import NamedTuple

from twin.notice import Notice, alert
from twin.pack.validity import PAST_RATED_V
from twin.result.protection_map import always_cut_A, protection_map
from twin.scenario.causes import DISCHARGE_CURRENTS
from twin.study.cases import Case
from twin.study.sizing.constraints import Constraint, Region
from twin.words import FLOORS, quantity

# Assumed: how far over its rated maximum a cell may be cut off. LFP takes almost no charge there.
_OVER_V, _OVER_LFP_V, _HIGHEST_LFP_V = 0.1, 0.2, 3.8


class CellRating(NamedTuple):
    case: int
    name: str  # of the protection that should keep it
    causes: tuple[str, ...]
    rated: float
    unit: str
    allowed: float  # past `rated`

    @property
    def constraint(self) -> Constraint:
        limit = (-self.rated if self.name in FLOORS else self.rated) + self.allowed
        return [Region(cause, False, [(limit + 1e-9, 0.0)]) for cause in self.causes]

    def notice(self, level: float) -> Notice:
        return alert(
            "cell_rating_passed",
            f"At the late corner, the {self.name} level is {quantity(level, self.unit)}, past the cells' "
            f"rated {quantity(self.rated, self.unit)}.",
            "No board that was searched keeps this rating and meets the expectations.",
            subject=self.name,
            **{f"level_{self.unit}": level, f"rated_{self.unit}": self.rated},
        )


def cell_ratings(cases: Sequence[Case]) -> list[CellRating]:
    """Return the ratings that the IC has to keep. A fuse may keep that of the current in its place."""
    ratings = []
    for n, case in enumerate(cases):
        empty_V, full_V = map(case.setup.cell.properties.rest.voltage_at, (0, 1))
        over_V = _OVER_LFP_V if full_V < _HIGHEST_LFP_V else _OVER_V
        ratings.append(CellRating(n, "overvoltage", ("overvoltage",), full_V, "V", over_V))
        ratings.append(CellRating(n, "undervoltage", ("undervoltage",), empty_V, "V", PAST_RATED_V))
        own = protection_map(case.setup, None)
        cells, fuse_A = own["cells"], always_cut_A(own | {"late": {"levels": {}}})
        if cells and cells["rated"] and fuse_A > cells["current_A"]:
            ratings.append(CellRating(n, "overcurrent", DISCHARGE_CURRENTS, cells["current_A"], "A", 0.0))
    return ratings
