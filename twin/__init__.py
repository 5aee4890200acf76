"""A digital twin of a battery pack and its protection IC.

result = twin.run("ebike-commute")
print(result)
result.plot().savefig("commute.png")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twin.errors import InputError

if TYPE_CHECKING:
    from twin.playback.replay import replay
    from twin.result.result import Result, load
    from twin.scenario.scenario import Scenario
    from twin.simulation import run

__all__ = ["InputError", "Result", "Scenario", "load", "replay", "run"]

# Each is imported on first use, so that `twin --help` answers at once.
_HOMES = {
    "Result": "result.result",
    "Scenario": "scenario.scenario",
    "load": "result.result",
    "replay": "playback.replay",
    "run": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'twin' has no attribute '{name}'")
    return getattr(import_module(f"twin.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
