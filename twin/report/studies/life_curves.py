"""The charts of a life: one for each quantity, over the years."""

import math

import pandas as pd

from twin.report.chart import Axis, Chart, Guide, Line
from twin.report.digest import Summary
from twin.report.panels import INK, LINE_COLOURS, MUTED, RED
from twin.report.studies.measures import MARGINS, MEASURES, Measure
from twin.scenario.life import YEAR_DAYS

_LEAST_AH = 1e-6
# A margin is drawn if it shrinks by the first figure and by a tenth, and comes within the second.
_TELLING = {"V": (0.005, 1.0), "A": (0.2, math.inf), "°C": (1.0, 25.0)}


def prefixes(summary: Summary) -> dict[str, str]:
    """Return what each scenario's columns start with, by the scenario's name."""
    return {case["name"]: f"check{n}_" if n else "" for n, case in enumerate(summary["scenarios"])}


def endurance(table: pd.DataFrame, prefix: str) -> Measure | None:
    """Return the measure of how far or how long a scenario goes, if something cuts it off."""
    if table[f"{prefix}cut_off_by"].isna().all():
        return None
    return MEASURES["range_km" if table[f"{prefix}range_km"].notna().any() else "run_time_s"]


def life_charts(table: pd.DataFrame, summary: Summary) -> tuple[list[Chart], list[Chart]]:
    """Return the charts of the pack, and those of the margins that shrink."""
    unit, unit_days = ("years", YEAR_DAYS) if table["day"].iloc[-1] >= YEAR_DAYS else ("days", 1)
    age, failure = table["day"] / unit_days, summary["first_failure"]
    x = Axis(unit, (0, 1.03 * (age.iloc[-1] or 1)))  # with room for a failure at the end
    guides = [Guide("x", failure["day"] / unit_days, RED, "first failure")] if failure else []
    weakest = Line(age, table["weakest_capacity_Ah"], MUTED, "weakest position's capacity", "dotted")
    pack = {
        "Usable capacity, Ah": [Line(age, table["capacity_Ah"], INK), weakest],
        "Resistance, mΩ": [Line(age, 1e3 * table["resistance_ohm"], INK)],
        "SOC spread, points": [Line(age, 100 * table["soc_spread"], INK)],
    }
    margins: dict[Measure, list[Line]] = {margin: [] for margin in MARGINS}
    for number, (name, prefix) in enumerate(prefixes(summary).items()):
        colour = LINE_COLOURS[number % len(LINE_COLOURS)]
        if measure := endurance(table, prefix):
            title, scale = ("Range, km", 1) if measure.unit == "km" else ("Time to cut-off, min", 1 / 60)
            # A run that is not cut off lasts as long as its steps and its rest, whatever the pack is like.
            reached = table[prefix + measure.column].where(table[f"{prefix}cut_off_by"].notna())
            pack.setdefault(title, []).append(Line(age, scale * reached, colour, name))
        for margin, lines in margins.items():
            if _is_telling(margin, table, prefix):
                lines.append(Line(age, table[prefix + margin.column], colour, name))
    telling = {f"{margin.title}, {margin.unit}": lines for margin, lines in margins.items() if lines}
    with_zero = [Guide("y", 0, MUTED), *guides]
    of_pack = [Chart(title, x, Axis(), 230, lines, guides) for title, lines in pack.items()]
    return of_pack, [Chart(title, x, Axis(), 230, lines, with_zero) for title, lines in telling.items()]


def _is_telling(margin: Measure, table: pd.DataFrame, prefix: str) -> bool:
    """Return whether a margin shrinks and comes near. A current's counts only if charge moves that way."""
    if margin.unit not in _TELLING or prefix + margin.column not in table:
        return False
    moved_Ah = table[prefix + ("charged_Ah" if margin.column.startswith("charge_") else "discharged_Ah")]
    if margin.unit == "A" and not moved_Ah.max() > _LEAST_AH:
        return False
    values, (shrinks, near) = table[prefix + margin.column], _TELLING[margin.unit]
    return bool((values.cummax() - values).max() > max(shrinks, values.max() / 10) and values.min() < near)
