"""twin corners, montecarlo, sweep, size and designs"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

import twin
from twin.cli.common import Changes, default_out, deliver, progress_bar
from twin.cli.status import EXPECTATION_MISSED, STOPPED
from twin.words import count

if TYPE_CHECKING:
    from twin.scenario.scenario import Scenario
    from twin.study.study import Study

Scenarios = Annotated[
    list[str], typer.Argument(metavar="SCENARIO", help="TOML files, or the names of examples.")
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Where to write the results. An interrupted study resumes from here. Default: out/NAME-COMMAND.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="The number of worker processes. Default: one for each CPU core."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Rerun = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Repeat only run N of the table, and save its trace and plot in a subfolder."
    ),
]


def corners(
    sources: Scenarios,
    out: Out = None,
    changes: Changes = None,
    rerun: Rerun = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the worst-case boards, which trip earliest and latest within all tolerances, and the typical one.

    Exit status: 0 finished; 1 [expect] was not met, or there was a hazard; 2 bad input;
    3 a run did not finish.
    """
    out = out or _default(sources, "corners")
    if rerun is not None:
        _rerun(sources, changes, rerun, out, study="corners")
    _conduct("corners", _load(sources, changes), out, workers=workers, scheduler=scheduler)


def montecarlo(
    sources: Scenarios,
    samples: Annotated[int, typer.Option(metavar="N", help="The number of random packs.")] = 1000,
    seed: Annotated[
        int, typer.Option(metavar="K", help="The random seed. The same seed gives the same packs.")
    ] = 0,
    out: Out = None,
    changes: Changes = None,
    rerun: Rerun = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run packs with random ICs, components and cells within their tolerances, and count the trips.

    Exit status: 0 finished; 1 [expect] was not met, or there was a hazard; 2 bad input;
    3 a sample did not finish.
    """
    out = out or _default(sources, "montecarlo")
    if rerun is not None:
        _rerun(sources, changes, rerun, out, study="montecarlo", seed=seed)
    _conduct(
        "montecarlo",
        _load(sources, changes),
        out,
        samples=samples,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )


def sweep(
    sources: Scenarios,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help=(
                "A key and its values: a list, as in step.1.current_A=20,30,45, or FROM:TO:STEP. Repeat the "
                "option for a grid."
            ),
        ),
    ] = None,
    map_column: Annotated[
        str | None,
        typer.Option(
            "--map",
            metavar="COLUMN",
            help="The result to plot, such as run_time_s, range_km, net_Wh or hottest_degC.",
        ),
    ] = None,
    out: Out = None,
    changes: Changes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Vary scenario keys over a grid of values, and plot which protection trips at each point.

    Exit status: 0 finished; 1 [expect] was not met, or there was a hazard; 2 bad input;
    3 a run did not finish.
    """
    scenarios, out = _load(sources, changes), out or _default(sources, "sweep")

    from twin.study.sweep import parse_axes

    grid = parse_axes(vary or [])
    _conduct("sweep", scenarios, out, vary=grid, map_column=map_column, workers=workers, scheduler=scheduler)


def size(
    sources: Scenarios,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=(
                "A value that must not change: part, sense_ohm, rvth_ohm, capacitors_uF, or one capacitor "
                "such as DOCT1."
            ),
        ),
    ] = None,
    special_orders: Annotated[
        bool, typer.Option("--special-orders", help="Also choose among the part's factory options.")
    ] = False,
    out: Out = None,
    changes: Changes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Choose the part, sense resistor, capacitors and R_VTH that meet every [expect] at every corner.

    Exit status: 0 a board was found; 1 the expectations conflict; 2 bad input; 3 a run did not finish.
    """
    scenarios, out = _load(sources, changes), out or _default(sources, "size")
    choices = {"keep": keep or [], "special_orders": special_orders}
    _conduct("size", scenarios, out, known_total=False, workers=workers, scheduler=scheduler, **choices)


def designs(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="DESIGN", help="Folders of results, TOML files, or the names of examples."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")] = Path(
        "out/designs"
    ),
    changes: Changes = None,
) -> None:
    """Compare designs: run time, range, net energy, heat, margins and the first cut-off.

    Exit status: 0 finished; 1 [expect] was not met, or there was a hazard; 2 bad input;
    3 a run did not finish.
    """
    from twin.scenario.keys import parse_changes
    from twin.study.designs import designs as study

    tell(study(sources, changes=parse_changes(changes or []), out=out), out)


# Each command, with its line in `twin --help`.
COMMANDS: dict[Callable[..., None], str] = {
    corners: "Run the worst-case boards.",
    montecarlo: "Run many packs with random tolerances.",
    sweep: "Vary keys over a grid of values.",
    size: "Choose the part and the component values.",
    designs: "Compare several designs.",
}


def _load(sources: list[str], changes: list[str] | None) -> list["Scenario"]:
    from twin.scenario.keys import parse_changes
    from twin.scenario.scenario import Scenario

    return [Scenario.load(source, parse_changes(changes or [])) for source in sources]


def _default(sources: list[str], command: str) -> Path:
    return Path(f"{default_out(sources[0])}-{command}")


def _conduct(
    name: str, scenarios: list["Scenario"], out: Path, known_total: bool = True, **options: Any
) -> None:
    function = getattr(twin, name)  # imported only now, so that bad input is refused at once
    with progress_bar(lines=True) as show:

        def report(done: int, total: int) -> None:
            if known_total:
                show(done, total, f"{done:,} of {total:,} runs")
            else:
                show(done, None, count(done, "run"))

        study = function(scenarios, out=out, progress=report, **options)
    tell(study, out)


def tell(study: "Study", out: Path) -> None:
    summary = study.summary
    print(*summary["notes"], study, sep="\n")
    print(f"Results are in {out}: open report.html.")
    if summary["status"] != "finished":
        raise typer.Exit(STOPPED)
    if summary["hazard_runs"] or (summary["expect"] and not summary["expect"]["met"]):
        raise typer.Exit(EXPECTATION_MISSED)


def _rerun(sources: list[str], changes: list[str] | None, number: int, out: Path, **asked: Any) -> NoReturn:
    from twin.result.result import FILES
    from twin.result.store.folder import check_folder
    from twin.scenario.keys import parse_changes
    from twin.simulation import simulate
    from twin.study.rerun import alone

    runs, notes = alone(sources, parse_changes(changes or []), number, out, asked)
    status = 0
    for folder, scenario in runs.items():
        check_folder(folder, FILES)
        result = simulate(scenario)
        result.summary["notes"][:0] = notes
        try:
            deliver(result, folder)
        except typer.Exit as ended:
            status = max(status, ended.exit_code)
    raise typer.Exit(status)
