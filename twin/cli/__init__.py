"""The twin command.

Commands import what they need inside their functions, so that `twin --help` answers at once.
"""

import io
import logging
import sys

import typer

from twin.cli.browse import list_shelf, new, show
from twin.cli.common import BAD_INPUT
from twin.cli.compare import compare
from twin.cli.fit import fit
from twin.cli.replay import replay
from twin.cli.run import run
from twin.cli.studies import corners, montecarlo, size, sweep
from twin.errors import InputError

app = typer.Typer(
    help="What will this protection IC do to this battery pack in real use?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run)
app.command()(new)
app.command("list")(list_shelf)
app.command()(show)
app.command()(replay)
app.command()(fit)
app.command()(compare)
app.command()(corners)
app.command()(montecarlo)
app.command()(sweep)
app.command()(size)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar swaps the stream, to print above itself.
        print(record.getMessage(), file=sys.stderr)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every console has µ, Ω and °
    log = logging.getLogger("twin")
    log.setLevel(logging.INFO)
    log.handlers, log.propagate = [_Notices()], False
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
