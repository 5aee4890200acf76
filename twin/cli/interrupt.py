"""Keep Ctrl-C from being lost or printed, wherever it lands.

Python prints and drops an exception that is raised in a destructor or a callback from C, and compiling is
full of both. Some libraries swallow it too. So it is raised again until the command has ended.
"""

import _thread
import signal
import sys
import threading
import time

_REPEAT_S = 0.1
_LONGEST_TIDYING_S = 10.0


class CtrlC:
    def __init__(self) -> None:
        self._pressed_s: float | None = None
        self._ended = False

    @property
    def pressed(self) -> bool:
        return self._pressed_s is not None

    def __enter__(self) -> None:
        self._usual_hook, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
        # A job in the background ignores Ctrl-C, and that must stay so.
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._handling = usual and threading.current_thread() is threading.main_thread()
        if self._handling:
            signal.signal(signal.SIGINT, self._on_signal)

    def __exit__(self, *_: object) -> None:
        # The hook stays, for a Ctrl-C while Python shuts down.
        self._ended = True
        if self._handling and not self.pressed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _on_signal(self, *_: object) -> None:
        if self._pressed_s is None:
            self._pressed_s = time.monotonic()
            # Not `threading`, whose locks the interrupted code may hold.
            _thread.start_new_thread(self._repeat, ())
        tidying = _is_unwinding() and time.monotonic() - self._pressed_s < _LONGEST_TIDYING_S
        if not (tidying or self._ended):
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        time.sleep(_REPEAT_S)
        while not self._ended:
            _thread.interrupt_main()
            time.sleep(_REPEAT_S)

    def _on_unraisable(self, unraisable: "sys.UnraisableHookArgs") -> None:
        if not (self.pressed or issubclass(unraisable.exc_type, KeyboardInterrupt)):
            self._usual_hook(unraisable)


def _is_unwinding() -> bool:
    """Tell whether the code is tidying up after an interruption. A generator sees that as being closed."""
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt | GeneratorExit):
        error = error.__context__
    return error is not None
