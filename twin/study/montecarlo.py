"""twin montecarlo: how many of the packs that are built will trip?"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from twin.result.studies import statistics
from twin.result.studies.expectations import NO_HAZARD, Expectation
from twin.result.studies.rows import drawn_in
from twin.result.studies.run import Run
from twin.study.cases import Entry, Plan, Sources, by_case, causes_in, common_summary, load_scenarios
from twin.study.jobs import Job
from twin.study.runner import MOST_RUNS, Runner, StudyProgress, check_count, check_size
from twin.study.sampling import draw_packs, sample_changes
from twin.study.study import Study, study_of

_NAMED_SAMPLES = 10
_SPREAD_OUT = ("_s", "_Ah", "_Wh", "_km", "_degC", "_margin", "_delay_used")


def montecarlo(
    scenarios: Sources,
    *,
    samples: int = 1000,
    seed: int = 0,
    changes: Mapping[str, Any] | None = None,
    out: Path | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: StudyProgress | None = None,
) -> Study:
    """Run random packs, each within its scenario's [tolerance].

    `scenarios` is a Scenario, a file, an example's name, or a list of them.
    `samples` is how many packs to draw. Each is run through every scenario.
    `seed` picks the packs: the same seed gives the same rows.
    `changes` gives other values, by dotted key, to every scenario: {"pack.soc": 0.5}.
    `out` is a folder to save in. Runs are saved as they finish, so a study that was cut short resumes.
    `workers` is the number of processes; by default, one for each core.
    `scheduler` is the address of a Dask cluster to run on, in place of `workers`.
    `progress` is called with the runs done and the runs in all.
    """
    check_count(samples, "samples", 1, MOST_RUNS)
    check_seed(seed)
    loaded = load_scenarios(scenarios, changes)
    check_size(samples * len(loaded), "samples")
    with Runner("montecarlo", out, workers, scheduler, progress) as runner:
        cases = [(case, draw_packs(case.setup, samples, seed)) for case in runner.prepare(loaded)]
        plan: Plan = []
        for index, (case, packs) in itertools.product(range(samples), cases):
            drawn = drawn_in(packs, index)
            job = Job(case.scenario, sample_changes(case.setup, drawn))
            plan.append((case, {"sample": index + 1, **drawn}, job))
        entries = runner.carry_out(plan)
        summary = _summary(entries) | {"samples": samples, "seed": seed} | runner.inputs.identity(loaded)
        return study_of(entries, summary, runner.out)


def check_seed(seed: int) -> None:
    check_count(seed, "seed", 0, 2**63 - 1)


def _summary(entries: Sequence[Entry]) -> dict[str, Any]:
    summary, groups, causes = common_summary("montecarlo", entries), by_case(entries), causes_in(entries)
    for scenario, own in zip(summary["scenarios"], groups.values(), strict=True):
        runs = [entry.run for entry in own]
        wanted, reactions_s = own[0].case.expectations, _reactions_s(runs, causes)
        scenario |= _chances([[entry] for entry in own], causes) | {
            "demands": [{"demand": str(d), **_chance([_missed(d, run)] for run in runs)} for d in wanted],
            "spreads": _spreads(runs, causes),
            "units": {cause: _unit(cause, runs) for cause in causes},
            "reaction_s": {cause: statistics.quantiles(times_s) for cause, times_s in reactions_s.items()},
            "reaction_samples_s": reactions_s,
            "sensitivity": _sensitivity(own, causes),
        }
    # With several scenarios a sample is one pack, and counts if it trips in any of them.
    packs = list(zip(*groups.values(), strict=True))
    if summary["expect"]:
        summary["expect"]["miss"] = _chance(map(_misses, packs))
    return summary | _chances(packs, causes)


def _unit(cause: str, runs: Sequence[Run]) -> str:
    """Return the unit of a cause's margins."""
    return next((run.margins[cause].unit for run in runs if cause in run.margins), "")


def _misses(pack: Sequence[Entry]) -> list[bool | None]:
    """A hazard misses whatever a scenario expects."""
    harmed = any(entry.run.hazards and entry.case.expectations for entry in pack)
    return [harmed, *(_missed(d, entry.run) for entry in pack for d in entry.case.expectations)]


def _tripped(cause: str, run: Run) -> bool | None:
    """Tell whether a cause tripped, or return None if the run ended before it could tell."""
    return True if run.first_s(cause) is not None else False if run.decided else None


def _missed(expectation: Expectation, run: Run) -> bool | None:
    return True if expectation.missed_by(run) else False if expectation.met_by(run) else None


def _chance(packs: Iterable[Sequence[bool | None]]) -> dict[str, Any]:
    """Count the packs that have a yes among their answers. Failing that, one with a None is undecided."""
    answers = [True if any(own) else None if None in own else False for own in packs]
    count, undecided = answers.count(True), answers.count(None)
    return {
        "count": count,
        "undecided": undecided,
        "probability": count / len(answers),
        "interval": statistics.interval(count, undecided, len(answers)),
        "first_samples": [n for n, answer in enumerate(answers, start=1) if answer][:_NAMED_SAMPLES],
    }


def _chances(packs: Sequence[Sequence[Entry]], causes: Sequence[str]) -> dict[str, Any]:
    """Return the chance of a hazard, and that of each trip."""
    chances = {cause: _chance([_tripped(cause, e.run) for e in pack] for pack in packs) for cause in causes}
    return {"hazard": _chance([_missed(NO_HAZARD, e.run) for e in pack] for pack in packs)} | {
        f"trip_{key}": {cause: chance[key] for cause, chance in chances.items()}
        for key in ("probability", "interval", "count", "undecided")
    }


def _spreads(runs: Sequence[Run], causes: Sequence[str]) -> dict[str, dict[str, float]]:
    """Return the quantiles of each column. A run that ended early has only its trip times counted."""
    table = pd.DataFrame([run.row(causes) for run in runs])
    finished = table[table["status"] == "finished"]
    columns = {name: finished[name] for name in table.columns if name.endswith(_SPREAD_OUT)}
    columns |= {f"{cause}_time_s": table[f"{cause}_time_s"] for cause in causes}
    found = {name: column.dropna() for name, column in columns.items()}
    return {name: statistics.quantiles(column.tolist()) for name, column in found.items() if len(column)}


def _reactions_s(runs: Sequence[Run], causes: Sequence[str]) -> dict[str, list[float]]:
    """Return the times from a fault or a step to each first trip, unless all count from 0 s."""
    return {
        cause: [(run.first_s(cause) or 0.0) - run.onsets[cause].time_s for run in runs if cause in run.onsets]
        for cause in causes
        if any(run.onsets[cause].time_s for run in runs if cause in run.onsets)
    }


def _sensitivity(entries: Sequence[Entry], causes: Sequence[str]) -> dict[str, list[dict[str, Any]]]:
    runs = [entry.run for entry in entries]
    outcomes: dict[str, list[float | None]] = {}
    for cause in causes:
        outcomes[f"{cause}_trips"] = [_tripped(cause, run) for run in runs]
        outcomes[f"{cause}_time_s"] = [run.first_s(cause) for run in runs]
        if not any(outcomes[f"{cause}_trips"]):
            outcomes[f"{cause}_delay_used"] = [
                run.margins[cause].delay_used if run.finished and cause in run.margins else None
                for run in runs
            ]
    outcomes["discharged_Wh"] = [run.totals["discharged_Wh"] if run.finished else None for run in runs]
    outcomes["any_hazard"] = [_missed(NO_HAZARD, run) for run in runs]
    inputs = _pooled(pd.DataFrame([entry.settings for entry in entries]).drop(columns="sample"))
    found = {
        name: statistics.drivers(inputs, pd.Series(values, dtype=float)) for name, values in outcomes.items()
    }
    return {name: drivers for name, drivers in found.items() if drivers}


def _pooled(inputs: pd.DataFrame) -> pd.DataFrame:
    """A pack trips on its worst cell, which is another in each sample. So extremes are inputs too."""
    pooled: dict[str, Any] = {}
    for name in ("capacity_factor", "resistance_factor", "soc_shift"):
        if (cells := inputs.filter(regex=rf"^cell\d+_{name}$")).shape[1] > 1:
            pooled |= {f"lowest_{name}": cells.min(axis=1), f"highest_{name}": cells.max(axis=1)}
            pooled[f"mean_{name}"] = cells.mean(axis=1)
    return inputs.assign(**pooled)
