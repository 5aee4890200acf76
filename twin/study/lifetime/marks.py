"""The marks of a life: the days on which it gets a row."""

import math
import numbers

from twin.errors import InputError
from twin.scenario.life import YEAR_DAYS

_MOST_YEARS, _MOST_MARKS, _LEAST_MARKS = 100, 5000, 12
SEASON_DAYS = YEAR_DAYS / 4
_USUAL_DAYS = (YEAR_DAYS / 2, SEASON_DAYS, YEAR_DAYS / 12, 7.0, 1.0)


def plan_marks(years: float, interval_days: float | None, seasons: bool) -> tuple[dict[float, str], float]:
    """Return the days of the rows, and the interval. The end of a year or of the life gets a point's name."""
    days = _positive(years, "years", _MOST_YEARS) * YEAR_DAYS
    if interval_days is None:
        fitting = [usual for usual in _USUAL_DAYS if usual * _LEAST_MARKS <= days + 1e-9]
        interval_days = min(fitting[0] if fitting else 1.0, SEASON_DAYS if seasons else math.inf)
    elif days / _positive(interval_days, "interval_days", _MOST_YEARS * YEAR_DAYS) > _MOST_MARKS:
        problem = f"that makes over {_MOST_MARKS:,} rows. Give {math.ceil(days / _MOST_MARKS)} or more."
        raise InputError(problem, key="interval_days")
    marks = {round(n * interval_days, 6): "" for n in range(1, math.ceil(days / interval_days))}
    for year in (*range(1, math.ceil(years)), years):
        marks[round(year * YEAR_DAYS, 6)] = f"year-{year:g}"
    return dict(sorted(marks.items())), float(interval_days)


def _positive(value: object, key: str, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        raise InputError(f"{value!r} cannot be used. Give a number over 0, up to {most:,}.", key=key)
    return float(value)
