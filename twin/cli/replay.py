"""Define `twin replay`."""

from pathlib import Path
from typing import Annotated

import typer

from twin.cli.common import Changes, Out, default_out, deliver


def replay(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A log with time, current and each cell's voltage.")
    ],
    board: Annotated[Path, typer.Option(metavar="FILE", help="Any TOML file with a [protection] table.")],
    out: Out = None,
    changes: Changes = None,
) -> None:
    """Replay a measured log through the IC alone, to see whether this board would have tripped.

    The keys for reading the log go in the board file's [log] table, or in --set log.KEY=VALUE.
    """
    from twin.playback.replay import replay as play
    from twin.result.result import FILES
    from twin.result.store.folder import check_folder
    from twin.scenario.keys import parse_changes

    out = out or default_out(log)
    check_folder(out, FILES, inputs=[log, board])
    deliver(play(log, board, parse_changes(changes or [])), out)
