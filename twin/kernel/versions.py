"""Check the libraries whose private parts the solver and the clock use, which any release may change."""

import re
from importlib.metadata import version

from twin.errors import InputError

# pyproject.toml has the same bounds, but pip lets a later upgrade of one library pass them.
NEWEST = {"numba": (0, 68), "llvmlite": (0, 50), "simpy": (4, 1)}


def refuse_untested() -> None:
    for library, newest in NEWEST.items():
        if tuple(map(int, re.findall(r"\d+", version(library))[:2])) > newest:
            raise _refusal(library, "is newer than packtwin can use")


def require(library: str, owner: object, *names: str) -> None:
    """Refuse a library that lacks these names. Python would let an override of them go unused."""
    for name in names:
        if not hasattr(owner, name):
            raise _refusal(library, f"has no {name}, which packtwin needs")


def _refusal(library: str, problem: str) -> InputError:
    # Each Numba works with one llvmlite.
    together = ["simpy"] if library == "simpy" else ["numba", "llvmlite"]
    tested = " ".join(f'"{name}=={NEWEST[name][0]}.{NEWEST[name][1]}.*"' for name in together)
    return InputError(f"{library} {version(library)} {problem}. Run: pip install {tested}")
