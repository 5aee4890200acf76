"""twin sweep: any scenario keys over a grid."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.result.files import plain
from twin.result.folder import SUMMARY
from twin.scenario.frames import file_or_data
from twin.scenario.keys import parse_value
from twin.study.cases import (
    Case,
    Sources,
    causes_in,
    check_size,
    common_summary,
    load_scenarios,
    prepare_cases,
    run_entries,
)
from twin.study.reports.sweep import MAP, sweep_account
from twin.study.runner import Progress, Runner
from twin.study.runs import Job
from twin.study.study import REPORT, Study

TABLE = "sweep.csv"
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_EXAMPLE = "Write, say, step.1.current_A=20,30,45 or thermal.ambient_degC=-20:40:10."


def sweep(
    scenarios: Sources,
    vary: Mapping[str, Iterable[Any]],
    *,
    changes: Mapping[str, Any] | None = None,
    out: Path | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run each scenario at every combination of the values in `vary`, which is by dotted key.

    The other arguments are as for `corners`.
    """
    grid = _grid(vary)
    loaded = load_scenarios(scenarios, changes)
    check_size(len(loaded) * math.prod(map(len, grid.values())), "vary")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    with Runner(out, (TABLE, SUMMARY, REPORT, MAP), workers, scheduler, progress) as runner:
        plan: list[tuple[Case, dict[str, Any], Job]] = []
        for case in prepare_cases(loaded, runner):
            for point in points:
                scenario = case.scenario.changed(point)
                runner.prepare(scenario)
                shown = {key: _shown(value) for key, value in point.items()}
                plan.append((case, {"run": len(plan) + 1, **shown}, Job(scenario, {})))
        entries = run_entries(runner, plan)
        summary = common_summary("sweep", entries) | {
            "vary": grid,
            "trip_count": {c: sum(c in entry.run.trip_s for entry in entries) for c in causes_in(entries)},
        }
        shown_grid = {key: [*map(_shown, values)] for key, values in grid.items()}
        study = Study(entries, summary, sweep_account(shown_grid, entries), TABLE)
        if runner.out:
            study.save(runner.out)
    return study


def _grid(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not vary:
        raise InputError(f"a sweep needs a key to vary. {_EXAMPLE}", key="--vary")
    grid = {}
    for key, values in vary.items():
        if re.match(r"(tolerance|output)\b", key):
            raise InputError("this key changes nothing in a sweep's runs. Vary another.", key=key)
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{values!r} is one value. Give a list of them.", key=key)
        given = list(map(file_or_data, values)) if key.endswith(".profile") else list(values)
        if not given or any(isinstance(value, float) and not math.isfinite(value) for value in given):
            raise InputError(
                "it needs one value or more, and numbers must be finite. Mend the list.", key=key
            )
        grid[key] = list({_shown(value): value for value in plain(given)}.values())
    return grid


def _shown(value: Any) -> Any:
    """A list or a table as text, to fit in one column."""
    return (
        value if isinstance(value, str | int | float) else json.dumps(value, ensure_ascii=False, default=str)
    )


def parse_axes(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """From texts such as "key=1,2,5" and "key=FROM:TO:STEP"."""
    grid: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text:
            raise InputError(f"'{assignment}' is not KEY=VALUES. {_EXAMPLE}", key="--vary")
        if key in grid:
            raise InputError("it is varied twice. Give all its values at once.", key=key)
        span = re.fullmatch(":".join([_NUMBER] * 3), text)
        grid[key] = _stepped(key, *span.groups()) if span else _listed(text)
    return grid


def _listed(text: str) -> list[Any]:
    values = parse_value(f"[{text}]")
    if isinstance(values, list):
        # A lone [1, 2] is how TOML would write the list of values.
        return values[0] if len(values) == 1 and isinstance(values[0], list) else values
    return [parse_value(item.strip()) for item in text.strip("[]").split(",") if item.strip()]


def _stepped(key: str, *texts: str) -> list[Any]:
    """In decimal, so that 0.1:0.3:0.1 holds 0.3."""
    first, last, step = map(Decimal, texts)
    if not step or (last - first) / step < 1:
        raise InputError(f"steps of {step} do not lead from {first} to {last}. Give FROM:TO:STEP.", key=key)
    count = int((last - first) / step) + 1
    check_size(count, key)
    kind = int if all(re.fullmatch(r"[+-]?\d+", text) for text in texts) else float
    return [kind(first + index * step) for index in range(count)]
