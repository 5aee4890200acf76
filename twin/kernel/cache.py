"""Compiled code kept between runs. Losing any of it costs only time."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import platformdirs

_DIGEST_BYTES = hashlib.sha256().digest_size


@functools.cache
def folder() -> Path:
    """The first folder that can be written: $TWIN_CACHE, the user's cache, or one for this process alone."""
    for choice in (os.environ.get("TWIN_CACHE"), platformdirs.user_cache_dir("packtwin")):
        if choice and _writable(Path(choice)):
            return Path(choice)
    # Never a fixed name in the shared temporary folder: the cache holds code that is run.
    return Path(_private_folder().name)


@functools.cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="packtwin-", ignore_cleanup_errors=True)


def _writable(path: Path) -> bool:
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        return False
    return True


def fingerprint(parts: Iterable[str | bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return digest.hexdigest()[:32]


def read(name: str) -> bytes | None:
    """The entry, or None if it is missing or damaged."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write(name: str, content: bytes) -> None:
    """Store an entry in one step, so that a parallel run sees all of it or none."""
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder()) as staging:
        draft = Path(staging) / name
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(folder() / name)
