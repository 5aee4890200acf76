"""The twin command.

Commands import what they need inside their functions, so that `twin --help` answers at once.
"""

import sys

import typer

from twin.cli.replay import replay
from twin.errors import InputError

app = typer.Typer(
    help="What will this protection IC do to this battery pack in real use?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(replay)


def main() -> None:
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
