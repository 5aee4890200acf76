"""Find the source files that compiled code is made from, found by following imports."""

import functools
import re
from pathlib import Path

from twin.kernel import cache

_ROOT = Path(__file__).parents[2]
# Parsing every file would slow each start. Ruff keeps the imports absolute, and on lines of their own.
_IMPORT = re.compile(r"^ *(?:from (twin[\w.]*) import (\([^)]*\)|.*)|import (twin[\w.]*))", re.MULTILINE)


@functools.cache
def source_fingerprint(file: Path) -> str:
    return cache.fingerprint(path.read_bytes() for path in sources(file))


def sources(file: Path) -> list[Path]:
    """Return the file, and every module of the package that it imports: late or through others too."""
    found, waiting = {file}, [file]
    while waiting:
        for package, names, plain in _IMPORT.findall(waiting.pop().read_text(encoding="utf-8")):
            folder = _ROOT.joinpath(*(package or plain).split("."))
            named = [folder / f"{name}.py" for name in re.findall(r"\w+", names)]
            # The top __init__ names every module, and computes nothing.
            own = [folder / "__init__.py"] if folder.parent != _ROOT else []
            new = {path for path in (folder.with_suffix(".py"), *own, *named) if path.is_file()} - found
            found |= new
            waiting += new
    return sorted(found)
