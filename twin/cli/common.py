"""What the commands share: options, the progress bar, and the exit status."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.status import EXPECTATION_MISSED, STOPPED

if TYPE_CHECKING:
    from twin.result.result import Result

Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key, as in protection.corner=early or step.2.current_A=30.",
    ),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to write the results. Default: out/NAME.")
]


def default_out(source: str | Path) -> Path:
    return Path("out") / Path(source).stem


@contextmanager
def progress_bar() -> Iterator[Callable[[float, float | None, str], None]]:
    """Gives `show(done, total, text)`. It draws on a terminal only, and leaves nothing behind."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (
        SpinnerColumn(),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Setting up", total=None)
        yield lambda done, total, text: bar.update(task, completed=done, total=total, description=text)


def deliver(result: "Result", out: Path) -> None:
    """Print a run or a replay, save it, and exit with its status."""
    summary = result.summary
    try:
        print(*summary["notes"], result, sep="\n")
    except BrokenPipeError:  # as after `| head`
        result.save(out)
        raise
    result.save(out)
    print(f"Results are in {out}: open report.html or plot.png.")
    if summary["status"] != "finished":
        raise typer.Exit(STOPPED)
    if summary.get("expect") and not summary["expect"]["met"]:
        raise typer.Exit(EXPECTATION_MISSED)
