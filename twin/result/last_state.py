"""Where a run left its pack, for `pack.start_from`."""

from typing import Any, NamedTuple

from twin.errors import InputError, blame
from twin.library import user_path
from twin.pack.assembly import Start
from twin.result.result import Result, load
from twin.scenario.in_memory import InMemory
from twin.scenario.pack import Override, PackSettings
from twin.scenario.scenario import Scenario

_WEAR = ("capacity_factor", "resistance_factor")


class LastState(NamedTuple):
    start: Start
    pack: dict[str, Any]  # the run's [pack] table


def with_start_read(scenario: Scenario) -> Scenario:
    """With the state itself in `pack.start_from`, so that many runs read it once, on any machine."""
    given = scenario.pack.start_from
    if given is None or isinstance(getattr(given, "value", None), LastState):
        return scenario
    with blame(scenario.file or "scenario", "pack.start_from"):
        result = given.value if isinstance(given, InMemory) else _load(given, scenario)
        state = _last_state(result)
    read = InMemory.of(state, str(given), repr(state))
    return scenario.model_copy(update={"pack": scenario.pack.model_copy(update={"start_from": read})})


def _load(name: str, scenario: Scenario) -> Result:
    if name.startswith("<"):
        raise InputError(f"{name} was a result in Python, which is not stored. Give that result again.")
    beside, here = user_path(name, scenario.folder), user_path(name, scenario.folder.cwd())
    return load(beside if beside.exists() else here)


def _last_state(result: Result) -> LastState:
    pack = (result.summary.get("scenario") or {}).get("pack")
    if not pack or "soc" not in result.trace or result.trace.empty:
        raise InputError("this result has no cells, as after a replay. Give the result of a run.")
    last, positions = result.trace.iloc[-1], range(1, pack["series"] + 1)
    tripped: set[str] = set()
    for event, cause in zip(result.events["event"], result.events["cause"], strict=True):
        if event in ("trip", "start_tripped"):
            tripped.add(cause)
        elif event == "start_asleep":
            tripped |= {"undervoltage", "power_down"}
        elif event == "release":
            tripped.discard(cause)
    start = Start(
        socs=[float(last[f"cell{n}_soc"]) for n in positions],
        cells_degC=[float(last[f"cell{n}_degC"]) for n in positions],
        fet_degC=float(last["fet_degC"]),
        ntc_degC=float(last["ntc_degC"]),
        tripped=tuple(sorted(tripped)),
    )
    return LastState(start, pack)


def with_wear(pack: PackSettings, earlier: dict[str, Any]) -> PackSettings:
    """With each of the earlier pack's factors for which this one gives no value anywhere."""
    if (pack.series, pack.parallel) != (earlier["series"], earlier["parallel"]):
        raise InputError(
            f"that result is of a {earlier['series']}S{earlier['parallel']}P pack, and this one is "
            f"{pack.series}S{pack.parallel}P. Start from a result of the same pack.",
            key="pack.start_from",
        )
    given = pack.model_fields_set.union(*(odd.model_dump(exclude_none=True) for odd in pack.override))
    keys = [key for key in _WEAR if key not in given]
    overrides = {(odd.position, odd.branch): odd for odd in pack.override}
    for table in earlier.get("override", []):
        if worn := {key: table[key] for key in keys if key in table}:
            place = table["position"], table.get("branch")
            own = overrides.get(place) or Override(position=place[0], branch=place[1])
            overrides[place] = own.model_copy(update=worn)
    return pack.model_copy(
        update={key: earlier[key] for key in keys} | {"override": list(overrides.values())}
    )
