"""Send the command's words to the terminal, in signs that it can show."""

import codecs
import io
import logging
import sys

# For streams that lack these signs, as redirected output on Windows does.
_SPELLED = {
    "Ω": "Ohm",
    "µ": "u",
    "μ": "u",
    "°": "deg",
    "±": "+/-",
    "−": "-",
    "–": "-",
    "×": "x",
    "·": "*",
    "²": "2",
    "³": "3",
    "½": "1/2",
    "√": "sqrt ",
    "…": "...",
}


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar swaps the stream, to print above itself.
        print(record.getMessage(), file=sys.stderr)


def set_up_console() -> None:
    codecs.register_error("packtwin-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="packtwin-spell")
    log = logging.getLogger("twin")
    log.setLevel(logging.INFO)
    log.handlers, log.propagate = [_ToStderr()], False


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Spell out signs that a stream lacks. Any other is shown by its code, so that names stay apart."""
    assert isinstance(error, UnicodeEncodeError)
    signs = error.object[error.start : error.end]
    return "".join(_SPELLED.get(sign) or ascii(sign)[1:-1] for sign in signs), error.end
