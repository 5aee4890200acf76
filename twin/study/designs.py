"""twin designs: several runs side by side."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from twin.clock import to_ns
from twin.errors import InputError
from twin.events import Event
from twin.pack.devices.fuse import Fuse
from twin.report.digest import Summary
from twin.result.expect import cut_offs
from twin.result.result import Result, load
from twin.result.store.folder import SUMMARY, check_folder
from twin.result.store.reading import read_summary
from twin.result.studies.rows import flat
from twin.result.studies.run import ALL_CAUSES, Run, run_from
from twin.scenario.scenario import Scenario
from twin.simulation import simulate
from twin.study.cases import Source, load_scenarios, model_changes, summary_of_runs, unique_labels
from twin.study.kinds import KINDS
from twin.study.study import Study, typed

_MOST_DESIGNS = 12


def designs(
    sources: Iterable[Result | Source],
    *,
    changes: Mapping[str, Any] | None = None,
    out: Path | str | None = None,
) -> Study:
    """Set several runs side by side, and show what differs in their inputs and their outcomes.

    `sources` has a Result, the folder of a saved run, a Scenario, a scenario file or an example's name for
    each design. Scenarios are run.
    `changes` gives other values, by dotted key, to every scenario: {"thermal.ambient_degC": -10}.
    `out` is a folder to save in.
    """
    given = [sources] if isinstance(sources, Result | Scenario | str | os.PathLike) else list(sources)
    if not 2 <= len(given) <= _MOST_DESIGNS:
        raise InputError(f"give 2 to {_MOST_DESIGNS} results or scenarios. For more, use a sweep.")
    loaded = [_load(source, changes) for source in given]
    if out is not None:
        folder = Path(out).expanduser()
        if folder.resolve() in [Path(str(s)).expanduser().resolve() for s in given if _is_folder(s)]:
            raise InputError(
                "this folder contains one of the designs, which would be overwritten. Choose another folder.",
                file=folder,
            )
        check_folder(folder, KINDS["designs"].files)
    summaries = [_summary(item) for item in loaded]
    names = [summary["name"] for summary in summaries]
    if len(set(names)) < len(names):  # as when one scenario was run with several settings
        names = [
            Path(s).stem if isinstance(s, str | os.PathLike) else n for s, n in zip(given, names, strict=True)
        ]
    by_label = dict(zip(unique_labels(names), summaries, strict=True))
    runs = {label: run_from(summary) for label, summary in by_label.items()}
    causes = [cause for cause in ALL_CAUSES if any(cause in run.margins for run in runs.values())]
    rows = [{"run": n, "scenario": name, **runs[name].row(causes)} for n, name in enumerate(runs, start=1)]

    def scenario_of(row: int) -> Scenario:
        item = loaded[row]
        return item if isinstance(item, Scenario) else Scenario(**item.summary["scenario"])

    study = Study(typed(pd.DataFrame(rows)), _study_summary(by_label, runs), scenario_of)
    if out is not None:
        study.save(out)
    return study


def _is_folder(source: Result | Source) -> bool:
    return isinstance(source, str | os.PathLike) and (Path(source).expanduser() / SUMMARY).is_file()


def _load(source: Result | Source, changes: Mapping[str, Any] | None) -> Result | Scenario:
    if isinstance(source, Result):
        result, name = source, source.summary["name"]
    elif isinstance(source, Scenario) or not _is_folder(source):
        return load_scenarios(source, changes)[0]
    elif "study" in read_summary(Path(source).expanduser() / SUMMARY):
        raise InputError(
            "this is a study, not one run. Give a folder that `twin run` wrote.", file=Path(source)
        )
    else:
        result, name = load(Path(source)), str(source)
    if not result.summary.get("hottest_cell"):
        raise InputError("a replay has no pack to compare. Give the result of a run.", file=name)
    if changes:
        raise InputError(
            "a result cannot be changed. Give its scenario, or leave the changes out.", file=name
        )
    return result


def _summary(item: Result | Scenario) -> Summary:
    if isinstance(item, Scenario):
        return dict(simulate(item, trace=False).summary)
    # A stored result may lack them. In those, only a fuse opens the lead.
    table = item.events.assign(lead_open=(item.events["event"] == Fuse.opens_with).cummax())
    events = [Event(to_ns(time_s), *rest) for time_s, *rest in table.itertuples(index=False)]
    return {"cut_offs": cut_offs(events), **item.summary}


def _study_summary(summaries: Mapping[str, Summary], runs: Mapping[str, Run]) -> Summary:
    def lines(key: str) -> list[str]:
        return list(dict.fromkeys(line for summary in summaries.values() for line in summary.get(key) or []))

    inputs = [dict(flat(summary["scenario"])) for summary in summaries.values()]
    keys = [key for key in {key: None for own in inputs for key in own} if key not in ("name", "description")]
    values = {key: [own.get(key) for own in inputs] for key in keys if not key.startswith("output.")}
    described = {
        "notes": lines("notes"),
        "assumptions": lines("assumptions"),
        "inputs": {key: own for key, own in values.items() if len(set(own)) > 1},
        "scenarios": [
            {"name": n, "board": s["board"], "scenario": s["scenario"]} for n, s in summaries.items()
        ],
    }
    groups = {label: [run] for label, run in runs.items()}
    return summary_of_runs("designs", groups, described) | model_changes(enumerate(runs.values(), start=1))
