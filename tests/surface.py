"""All that a user's program can rely on, read off the packtwin that is imported."""

import inspect
import json
import typing

import pandas as pd
import pydantic
import typer

import twin
from twin import library
from twin.cli.commands import app
from twin.protection.quantities import QUANTITIES

SCENARIO = {
    "pack": {"cell": "lg-m50", "series": 3, "parallel": 4, "soc": 0.6},
    "protection": {"part": "DH03AE", "sense_ohm": 0.003},
    "step": [{"current_A": 45, "duration_s": 2}],
    "expect": {"within_s": {"overcurrent_1": 3}},
}


def calls():
    """The arguments of each export and of its public methods. None stands for a property."""
    classes = {name: getattr(twin, name) for name in twin.__all__ if inspect.isclass(getattr(twin, name))}
    found = {name: getattr(twin, name) for name in twin.__all__}
    classes |= {name: typing.get_type_hints(found[name])["return"] for name in ("compare", "fit")}
    for name, kind in classes.items():
        own = [key for key in dir(kind) if not key.startswith("_") and key in vars(kind)]
        fields = getattr(kind, "__dataclass_fields__", {})
        found |= {
            f"{name}.{key}": getattr(kind, key, None) for key in (*own, *fields) if key != "model_config"
        }
    # Only packtwin makes a Study, from objects that it does not export.
    found["Study"] = None
    found.pop("Scenario.model_post_init", None)
    return {name: _arguments(item) if callable(item) else None for name, item in found.items()}


def _arguments(function):
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": _plain(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def _plain(default):
    return "a function" if callable(default) else repr(default)


def commands():
    """Each command's flags, and the names of its other arguments in order."""
    return {
        name: [flag for parameter in command.params for flag in parameter.opts]
        for name, command in typer.main.get_command(app).commands.items()
    }


def scenario_keys(annotation=twin.Scenario, key=""):
    """Every dotted key, and every "key=word" that a key offers as a choice."""
    if typing.get_origin(annotation) is typing.Literal:
        return [f"{key}={word}" for word in typing.get_args(annotation)]
    if typing.get_origin(annotation) is None and inspect.isclass(annotation):
        if not issubclass(annotation, pydantic.BaseModel):
            return []
        fields = {f"{key}.{name}".lstrip("."): f.annotation for name, f in annotation.model_fields.items()}
        return [found for name, inner in fields.items() for found in (name, *scenario_keys(inner, name))]
    return [found for inner in typing.get_args(annotation) for found in scenario_keys(inner, key)]


def names():
    shelves = {shelf: list(library.shipped(shelf)) for shelf in ("parts", "cells", "profiles", "examples")}
    return shelves | {"scenario keys": scenario_keys(), "protection.values": list(QUANTITIES)}


def outputs(folder):
    """By file: the columns of each table and the keys of each summary, for every command that saves."""
    scenario = twin.Scenario(**SCENARIO)
    log = folder / "log.csv"
    rows = [f"{t},2,{3.9 - t / 1000},3.8,3.8,3.8,25" for t in range(0, 100, 10)]
    log.write_text("\n".join(["time_s,current_A,voltage_V,cell1_V,cell2_V,cell3_V,temperature_degC", *rows]))
    saved = {
        "run": twin.run(scenario),
        "replay": twin.replay(log, {"protection": SCENARIO["protection"]}),
        "compare": twin.compare("lg-m50", [log], soc=0.75, isothermal=True),
        "corners": twin.corners(scenario, workers=1),
        "montecarlo": twin.montecarlo(scenario, samples=3, workers=1),
        "sweep": twin.sweep(scenario, {"pack.soc": [0.5, 0.6]}, workers=1),
        "size": twin.size(scenario, keep=["sense_ohm", "capacitors_uF"], workers=1),
    }
    found = {}
    for command, output in saved.items():
        output.save(folder / command)
        for path in sorted((folder / command).iterdir()):
            found[f"{command}/{path.name}"] = _headings(path)
    return found


def _headings(path):
    if path.suffix == ".csv":
        return list(pd.read_csv(path).columns)
    return sorted(set(_keys(json.loads(path.read_bytes())))) if path.suffix == ".json" else []


def _keys(data, depth=2):
    """Dotted, without a list's index. What lies deeper repeats the scenario, or depends on the run."""
    if isinstance(data, list):
        return [key for item in data for key in _keys(item, depth)]
    if not isinstance(data, dict) or not depth:
        return []
    return [*data, *(f"{key}.{inner}" for key, value in data.items() for inner in _keys(value, depth - 1))]
