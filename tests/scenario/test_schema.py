"""The descriptions of the keys, and the schema that `twin schema` prints."""

import json
import tomllib

import jsonschema
import pytest
from typer.testing import CliRunner

from tests.manual import tables_under
from twin import library
from twin.cli.commands import app
from twin.scenario.keys import set_key
from twin.scenario.replay import LogSettings
from twin.scenario.scenario import Scenario
from twin.scenario.schema import descriptions


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(CliRunner().invoke(app, ["schema"]).stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def example(name, changes):
    tables = tomllib.loads(library.shipped("examples")[name].read_text("utf-8"))
    for key, value in changes.items():
        set_key(tables, key, value)
    return tables


@pytest.mark.parametrize("table", [*tables_under(Scenario), LogSettings], ids=lambda table: table.__name__)
def test_every_key_has_a_description(table):
    described = {key for key, text in descriptions(table).items() if text.endswith(".")}
    assert described == set(table.model_fields)


def test_an_editor_gets_each_keys_description_default_and_limits(validator):
    assert validator.schema["$defs"]["PackSettings"]["properties"]["link_ohm"] == {
        "description": "The resistance of each link, the weld or busbar between two groups.",
        "type": "number",
        "default": 0,
        "minimum": 0,
        "maximum": 100,
    }
    assert "null" not in json.dumps(validator.schema)


@pytest.mark.parametrize("name", library.shipped("examples"))
def test_every_example_is_valid(validator, name):
    validator.validate(example(name, {}))


OWN_VEHICLE = {"mass_kg": 90, "drag_area_m2": 0.5, "rolling_resistance": 0.01, "efficiency": 0.8}


@pytest.mark.parametrize("vehicle", ["moped", {"preset": "moped", "mass_kg": 185}, OWN_VEHICLE])
def test_each_way_to_give_a_vehicle_is_valid(validator, vehicle):
    validator.validate(example("ebike-commute", {"step.1.vehicle": vehicle}))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("pak", {}),
        ("pack.seris", 13),
        ("pack.series", None),
        ("pack.soc", 95),
        ("protection.corner", "soon"),
        ("step.3.charger.volts", 54),
        ("step.1.profile", ""),
        ("step.1.vehicle", "mopd"),
        ("step.1.vehicle", {"mass_kg": 90}),
        ("step.1.vehicle", {"preset": "moped", "mas_kg": 90}),
        ("step.1.pwm", {"frequency_Hz": 100, "duty": 90}),
        ("fault.1.kind", "open_wir"),
        ("expect.trips", ["under_voltage"]),
        ("expect.within_s.short", 1),
    ],
)
def test_a_mistake_is_not_valid(validator, key, value):
    assert not validator.is_valid(example("ebike-commute", {key: value}))
