"""Writing a set of files into a folder: all of them, or none."""

import os
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from twin.errors import InputError

# Readers start from this file. It leaves first and arrives last, so that even a power cut
# cannot leave a mix of old and new that passes for a result.
SUMMARY = "summary.json"


def check_folder(folder: Path | str, names: Iterable[str] = (), inputs: Iterable[Path] = ()) -> None:
    """Raise InputError now if files with these names could not be saved later. Leaves nothing behind.

    `inputs` are the user's own files, which the results must not replace.
    """
    folder, sources = Path(folder).expanduser(), [path for path in inputs if path.exists()]
    with _workspace(folder):
        for target in (folder / name for name in names):
            _refuse_folder(target)
            if target.exists() and any(target.samefile(source) for source in sources):
                raise InputError("the results would replace this input. Choose another folder.", file=target)


@contextmanager
def whole_folder(folder: Path | str) -> Iterator[Path]:
    """Give an empty folder for files and subfolders. If the block ends well, they move into `folder`.

    On any failure, Ctrl-C included, `folder` stays as it was. Its other files are never touched.
    """
    folder = Path(folder).expanduser()
    # By default a polite kill ends Python on the spot, which would leave the hidden folder behind.
    unclaimed = [signal.SIGTERM] if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL else []
    with _handling(unclaimed, lambda number: sys.exit(128 + number)), _workspace(folder) as work:
        new, old = work / "new", work / "old"
        new.mkdir()
        old.mkdir()
        yield new
        files = [path.relative_to(new) for path in new.rglob("*") if path.is_file()]
        names = sorted(files, key=lambda name: name == Path(SUMMARY))
        for name in names:
            _refuse_folder(folder / name)
            # Some file systems report a full disk only now.
            with (new / name).open("r+b") as file:
                os.fsync(file.fileno())
        leaving = [(folder / name, old / name) for name in reversed(names) if os.path.lexists(folder / name)]
        with _signals_held():
            for name in names:
                (old / name).parent.mkdir(exist_ok=True)
                (folder / name).parent.mkdir(exist_ok=True)
            _move_all(leaving + [(new / name, folder / name) for name in names])


def _refuse_folder(target: Path) -> None:
    if target.is_dir():
        raise InputError("a folder has the name of a result file. Move it, or save elsewhere.", file=target)


@contextmanager
def _workspace(folder: Path) -> Iterator[Path]:
    """Give a hidden folder inside `folder`, on its file system. Folders made for nothing are removed."""
    made: list[Path] = []
    work = None
    try:
        for path in (folder, *folder.parents):
            if path.is_dir():
                break
            if os.path.lexists(path):
                raise InputError(
                    "this is a file, and the results need a folder. Give another name.", file=path
                )
            made.append(path)
        folder.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp: on Windows, files made in its folder keep its owner-only rights when they move out.
        work = folder / f".twin-saving-{os.urandom(8).hex()}"
        work.mkdir()
        yield work
    except _Stranded as error:
        work = None
        raise InputError(str(error), file=folder) from None
    except OSError as error:
        raise InputError(
            f"the results cannot be saved here ({error.strerror or error}). Nothing was changed. "
            "Free some space, close any program that has the files open, or choose another folder.",
            file=folder,
        ) from None
    finally:
        with _signals_held():
            if work:
                shutil.rmtree(work, ignore_errors=True)
            for path in made:
                with suppress(OSError):
                    path.rmdir()


class _Stranded(Exception):
    """The earlier files could not be put back, so the hidden folder that holds them must stay."""


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        try:
            for source, target in reversed(done):
                target.replace(source)
        except OSError as error:
            raise _Stranded(
                f"saving failed halfway ({error.strerror}). Earlier files that are missing here "
                "are safe in its subfolder .twin-saving-*/old: move them back."
            ) from None
        raise


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until the block has ended."""
    caught: list[int] = []
    try:
        with _handling([signal.SIGINT, signal.SIGTERM], caught.append):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


@contextmanager
def _handling(numbers: list[signal.Signals], handler: Callable[[int], None]) -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()  # no other gets signals
    before = {
        number: signal.signal(number, lambda number, _: handler(number))
        for number in numbers
        if in_main_thread and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
