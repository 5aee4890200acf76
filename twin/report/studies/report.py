"""What each kind of study has to say, in one form for the terminal, the notebook, the page and the plot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from twin.report.digest import Verdict
from twin.report.page import Section
from twin.report.studies.measures import MEASURES
from twin.report.studies.overview import ScenarioRow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Topics = dict[str, list[str]]  # sentences by label
Table = Sequence[Sequence[str]]  # short enough to print, with its headers first

# The totals that a report shows.
_TOTALS = (
    "net_Wh",
    "discharged_Wh",
    "range_km",
    "charged_Ah",
    "stranded_Ah",
    "hottest_degC",
    "peak_fet_degC",
)
TOTAL_MEASURES = [MEASURES[column] for column in _TOTALS]


def energy_column(table: pd.DataFrame) -> tuple[str, str]:
    """Return the column to quote, and its word. What is regenerated leaves the pack a second time."""
    recharged = "net_Wh" in table and (table["charged_Ah"] > 0).any()
    return ("net_Wh", "net") if recharged else ("discharged_Wh", "delivered")


@dataclass(frozen=True)
class Details:
    """These tell of one scenario. Among several scenarios they are folded on the page, and not printed."""

    topics: Topics = field(default_factory=dict)
    sections: Callable[[], list[Section]] = list
    tables: Sequence[Table] = ()


@dataclass(frozen=True)
class Report:
    title: str
    verdict: Verdict
    topics: Topics
    sections: Callable[[], list[Section]]  # for the page
    draw: Callable[["Figure"], None]  # fills an empty figure, and sets its height
    tables: Sequence[Table] = ()
    files: Mapping[str, str] = field(default_factory=dict)  # more text files to save, by name
    overview: Sequence[ScenarioRow] = ()
    details: Mapping[str, Details] = field(default_factory=dict)  # by scenario
