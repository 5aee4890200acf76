"""twin replay"""

from pathlib import Path
from typing import Annotated

import typer


def replay(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="Time, current and each cell's voltage.")],
    board: Annotated[Path, typer.Option(metavar="FILE", help="Any TOML file with a [protection] table.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write the results.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a key of [protection], [log] or [output]."),
    ] = None,
) -> None:
    """Play a measured log through the IC alone: would this board have cut out here?"""
    from twin.playback.replay import replay as play
    from twin.result.folder import check_folder
    from twin.result.result import FILES
    from twin.scenario.keys import parse_changes

    if out is not None:
        check_folder(out, FILES, inputs=[log, board])
    result = play(log, board, parse_changes(changes or []))
    print(*result.summary["notes"], result, sep="\n")
    if out is not None:
        result.save(out)
        print(f"Results are in {out}")
    if result.summary["status"] != "finished":
        raise typer.Exit(3)
