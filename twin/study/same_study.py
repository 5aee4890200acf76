"""Whether a command repeats a stored study, whichever release stored it.

The user's keys and files must be the same. The library and the code may have changed.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from twin import library, words
from twin.errors import InputError
from twin.report.digest import Summary
from twin.result.store.tables import summary_head
from twin.scenario.scenario import Scenario
from twin.start.last_state import with_start_read
from twin.study.inputs import Inputs
from twin.study.table import flat

# The libraries of the two releases whose studies have no `sources`. No other needs to be added.
_RELEASES = Path(__file__).with_name("releases.json")
_WORDING = ("name", "description", "label")


def as_studied(
    sources: Sequence[str], changes: Mapping[str, Any], asked: Mapping[str, Any], stored: Summary, out: Path
) -> tuple[list[Scenario], list[str]]:
    """Return the scenarios as the study stored them, and notes on what has changed. Refuse another study."""

    def other(why: str) -> InputError:
        return InputError(
            f"the study here had other scenarios, files or options: {why}. So its run numbers refer to "
            "different runs. Repeat its command with --rerun added, or choose another --out.",
            file=out,
        )

    cases = stored["scenarios"]
    if stored["study"] != asked["study"]:
        raise other(f"it is from `twin {stored['study']}`")
    if stored.get("seed") != asked.get("seed"):
        raise other(f"it had --seed {stored['seed']}")
    if len(cases) != len(sources):
        raise other(f"it had {words.count(len(cases), 'scenario')}")
    release = "026c06c" if "as_given" in cases[0] else "62a7309"
    then = stored.get("sources") or {"library": json.loads(_RELEASES.read_bytes())[release]}

    given = [Scenario.load(source, changes) for source in sources]
    studied = [with_start_read(_as_stored(*pair)) for pair in zip(cases, given, strict=True)]
    now = Inputs().sources(studied)
    changed = [place for place, digest in now["library"].items() if then["library"].get(place) != digest]
    for case, scenario, was in zip(cases, given, studied, strict=True):
        place = library.place_of(scenario.file or Path())
        is_same_example = place in then["library"] if "own" in then else scenario.name == was.name
        # The user cannot give an example as it was, so only their --set is held to the study's.
        if is_same_example and place in changed:
            scenario = was.changed(changes)
        if key := next(_other_keys(case, scenario), ""):
            raise other(key)
    if files := [name for name, digest in now["own"] if [name, digest] not in then.get("own", now["own"])]:
        raise other(f"the content of {words.listing(files)} has changed")
    # A later release may keep more of a state.
    if set(flat({"": then.get("starts", [])})) - set(flat({"": now["starts"]})):
        raise other("the result that it starts from has changed")

    notes = [
        f"The library's {place} has changed since the study. This run uses it as it "
        + ("was." if place.startswith("examples") else "is now, and so may differ from its row.")
        for place in changed
    ]
    unknown = [name for name, _ in now["own"]] + ["the result that it starts from"] * bool(now["starts"])
    if "own" not in then or stored["versions"] != summary_head()["versions"]:
        notes.append(
            "The study was made by another release of packtwin or its libraries, so its figures may differ."
        )
    if unknown and "own" not in then:
        notes.append(
            f"That release did not record enough to tell whether {' or '.join(unknown)} has changed."
        )
    return studied, notes


def _tables(case: Summary) -> dict[str, Any]:
    return dict(case["as_given" if "as_given" in case else "scenario"])


def _as_stored(case: Summary, given: Scenario) -> Scenario:
    """Replace every key, and keep the folder in which files are looked for."""
    return given.changed(dict.fromkeys(given.model_fields_set) | _tables(case))


def _other_keys(case: Summary, given: Scenario) -> Iterator[str]:
    """Tell each key that differs. If the study has only its filled scenario, compare those given now."""
    filled = "as_given" not in case
    # Both get today's defaults, so a key that is new since the study makes no difference.
    then = dict(flat(Scenario(**_tables(case)).model_dump()))
    now = dict(flat(given.model_dump(exclude_unset=filled, warnings=False)))
    for key in now if filled else then | now:
        was, is_now = (own.get(key, "null") for own in (then, now))
        if was != is_now and key.rpartition(".")[2] not in _WORDING:
            yield f"{key} was {was}, and is now {is_now}".replace(" null", " not set")
