"""Give Numba a cache that survives damage, parallel runs and edits to a called function."""

import contextlib
import gc
import logging
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba

from twin.errors import InputError
from twin.kernel import cache, machine, reference
from twin.kernel.pieces import OPTIONS

P = ParamSpec("P")
R = TypeVar("R")

_log = logging.getLogger("twin")


def entry(function: Callable[P, R], checked: bool = True) -> Callable[P, R]:
    """Compile a function that Python calls, always with the same types. It is cached on disk."""
    loaded: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal loaded
        if loaded is None:
            types = tuple(map(numba.typeof, arguments))
            dispatcher = _load_or_compile(function, types)
            loaded = dispatcher if checked else dispatcher.get_overload(types)
        return loaded(*arguments)

    return cast(Callable[P, R], call)


def unchecked_entry(function: Callable[P, R]) -> Callable[P, R]:
    """Make an entry whose types cannot vary. Checking those of the pack would cost more than a step."""
    return entry(function, checked=False)


def _load_or_compile(function: Callable[..., Any], types: tuple[Any, ...]) -> Any:
    """Keep Numba's own cache inside an entry of ours, as it has no checksum and watches one file only."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "packtwin's solver runs only compiled. Unset this variable.", file="NUMBA_DISABLE_JIT"
        )
    source = Path(function.__code__.co_filename)
    identity = [f"{source}:{function.__name__}", sys.version, numba.__version__, *machine.processor()]
    sources = [cache.source_fingerprint(file) for file in (source, Path(reference.__file__))]
    name = f"loop-{cache.fingerprint([*identity, *sources])}"

    # Not inside the cache, which may be deleted at any time.
    with tempfile.TemporaryDirectory(prefix="packtwin-", ignore_cleanup_errors=True) as folder:
        if stored := cache.read(name):
            for file, content in pickle.loads(stored).items():
                Path(folder, file).parent.mkdir(exist_ok=True)
                Path(folder, file).write_bytes(content)
        else:
            _log.info("Compiling the solver for this machine. This happens once, and takes a little while.")
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            dispatcher = numba.njit(cache=True, **OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = usual
        with _without_garbage_collection():
            dispatcher.compile(types)
        dispatcher.disable_compile()
        if dispatcher.stats.cache_misses:
            files = {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*.nb?")}
            cache.write(name, pickle.dumps(files))
    return dispatcher


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the collector, whose looking through Numba's millions of objects takes a tenth of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
