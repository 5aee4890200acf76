"""Define `twin run`."""

from typing import Annotated

import typer

from twin.cli.common import Changes, Out, default_out, deliver, progress_bar


def run(
    source: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of an example.")
    ],
    out: Out = None,
    changes: Changes = None,
) -> None:
    """Simulate a scenario: the pack, its loads and chargers, and its protection IC.

    It writes events.csv, trace.csv, summary.json, plot.png and report.html.

    Exit status: 0 finished, with or without trips; 1 [expect] was not met, or there was a hazard;
    2 bad input; 3 the run stopped at a limit of the model.
    """
    from twin.library import user_path
    from twin.scenario.keys import parse_changes
    from twin.scenario.scenario import Scenario

    scenario = Scenario.load(source, parse_changes(changes or []))

    from twin.result.result import FILES
    from twin.result.store.folder import check_folder
    from twin.simulation import simulate
    from twin.words import duration

    out = out or default_out(source)
    profiles = [table.profile for step in scenario.step for table in (step, step.charger) if table]
    check_folder(out, FILES, [user_path(name, scenario.folder) for name in profiles if name])
    with progress_bar() as show:

        def report(done: int, steps: int, time_s: float) -> None:
            show(done + 0.5, steps, f"Step {done + 1} of {steps}, {duration(time_s)} simulated")

        result = simulate(scenario, progress=report)
    deliver(result, out)
