"""One row of a study again, as a scenario and a folder for its full output."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.report.digest import Summary
from twin.result.store.folder import SUMMARY
from twin.result.store.reading import damaged, read_summary
from twin.result.studies.rows import drawn_in
from twin.scenario.scenario import Scenario
from twin.study.cases import Case, load_scenarios, prepare_cases
from twin.study.corners import plan_corners
from twin.study.montecarlo import check_seed
from twin.study.runner import MOST_RUNS, Runner, check_count
from twin.study.same_study import as_studied
from twin.study.sampling import Population, sample_changes
from twin.study.table import read_study_table


def alone(
    sources: Sequence[str], changes: Mapping[str, Any], number: int, out: Path, asked: Mapping[str, Any]
) -> tuple[dict[Path, Scenario], list[str]]:
    """Return the runs with this number by their folders, and notes on what has changed since the study.

    `asked` has the kind of study and any seed, as in a summary. Without a study in `out`, plan them afresh.
    """
    check_count(number, "--rerun", 1, MOST_RUNS)
    check_seed(asked.get("seed", 0))
    stored = _study_in(out.expanduser() / SUMMARY)
    try:
        scenarios, notes = (
            as_studied(sources, changes, asked, stored, out)
            if stored
            else (load_scenarios(sources, changes), [f"{out} holds no study, so this run is planned afresh."])
        )
        cases = prepare_cases(scenarios, Runner(None, ()))
        if "seed" in asked:
            return _sample(cases, number, asked["seed"], stored, out), notes
        return _corner(cases, number, stored, out), notes
    except KeyError as error:
        raise damaged(out / SUMMARY, f"it has no {error}") from error


def _study_in(path: Path) -> Summary | None:
    try:
        is_study = "study" in json.loads(path.read_bytes())
    except (OSError, ValueError, TypeError):
        return None
    return read_summary(path) if is_study else None


def _corner(cases: Sequence[Case], number: int, stored: Summary | None, out: Path) -> dict[Path, Scenario]:
    """Prefer the stored corners, since another release may choose others, or number them otherwise."""
    if stored:
        owns = zip(cases, stored["scenarios"], strict=True)
        plan = [(case, corner, corner["changes"]) for case, own in owns for corner in own["corners"]]
    else:
        plan = [(case, settings, job.changes) for case, settings, job in plan_corners(cases)]
    check_count(number, "--rerun", 1, len(plan))
    case, settings, changes = plan[number - 1]
    name = f"{case.label}: {settings['corner']}"
    return {out / f"run-{number}": case.scenario.changed({**changes, "name": name})}


def _sample(
    cases: Sequence[Case], number: int, seed: int, stored: Summary | None, out: Path
) -> dict[Path, Scenario]:
    """Prefer the values in the table, since another release may draw from other limits."""
    runs = {}
    for n, case in enumerate(cases, start=1):
        drawn = Population(case.setup, number, seed).drawn(number - 1)
        if stored:
            # The table may be gone, or have fewer samples.
            with suppress(InputError, IndexError):
                table, label = read_study_table(out.expanduser(), stored), stored["scenarios"][n - 1]["name"]
                drawn = drawn_in(table[(table["sample"] == number) & (table["scenario"] == label)], 0)
        changes = sample_changes(case.setup, drawn) | {
            "name": f"{case.label}: sample {number} of seed {seed}"
        }
        runs[out / (f"sample-{number}" + f"-{n}" * (len(cases) > 1))] = case.scenario.changed(changes)
    return runs
