"""Where the command's words go."""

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
    """Any other sign is shown by its code, so that two names never look alike."""
    assert isinstance(error, UnicodeEncodeError)
    signs = error.object[error.start : error.end]
    return "".join(_SPELLED.get(sign) or ascii(sign)[1:-1] for sign in signs), error.end
