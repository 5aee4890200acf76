"""twin corners: the boards that trip soonest and latest, beside the typical one."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from twin.result.folder import SUMMARY
from twin.study.cases import (
    Case,
    Entry,
    Sources,
    by_case,
    common_summary,
    load_scenarios,
    prepare_cases,
    run_entries,
)
from twin.study.demands import demands
from twin.study.extremes import PLAIN, corner_changes, mixed_corners
from twin.study.reports.corners import corners_account
from twin.study.runner import Progress, Runner
from twin.study.runs import Job
from twin.study.study import REPORT, Study

TABLE = "corners.csv"


def corners(
    scenarios: Sources,
    *,
    changes: Mapping[str, Any] | None = None,
    out: Path | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run each scenario early, typical and late, and at the mixed corners that its [expect] fears most.

    `scenarios` is a Scenario, a file, an example's name, or a list of them, and `changes` apply to each.
    With `out`, runs are saved there as they finish, and a study that was cut short resumes.
    `workers` is the number of processes, all cores by default; `scheduler` is a Dask cluster's address.
    `progress` is called with the runs done and the runs in all.
    """
    loaded = load_scenarios(scenarios, changes)
    with Runner(out, (TABLE, SUMMARY, REPORT), workers, scheduler, progress) as runner:
        entries = run_entries(runner, plan_corners(prepare_cases(loaded, runner)))
        summary = corners_summary("corners", entries) | {"fingerprint": runner.inputs.of_study(loaded)}
        study = Study(entries, summary, corners_account(entries), TABLE)
        if runner.out:
            study.save(runner.out)
    return study


def plan_corners(cases: Sequence[Case]) -> list[tuple[Case, dict[str, Any], Job]]:
    plan: list[tuple[Case, dict[str, Any], Job]] = []
    for case in cases:
        for corner in (*PLAIN, *mixed_corners(demands(case.scenario))):
            job = Job(case.scenario, corner_changes(case.scenario.tolerance, case.setup.board, corner))
            plan.append((case, {"run": len(plan) + 1, "corner": str(corner)}, job))
    return plan


def corners_summary(kind: str, entries: Sequence[Entry]) -> dict[str, Any]:
    summary = common_summary(kind, entries)
    for scenario, own in zip(summary["scenarios"], by_case(entries).values(), strict=True):
        scenario["corners"] = [
            {
                **entry.settings,
                "status": entry.run.status,
                "trip_time_s": entry.run.trip_s,
                "misses": entry.run.misses,
                **entry.run.totals,
                "margins": {cause: margin._asdict() for cause, margin in entry.run.margins.items()},
                "changes": {key: value for key, value in entry.job.changes.items() if value},
            }
            for entry in own
        ]
    return summary
