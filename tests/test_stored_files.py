"""Cell and part files of each released format still open whole."""

import tomllib
from pathlib import Path

from pytest import approx

from twin.cell.definition import load_cell
from twin.protection.board import build_board
from twin.scenario.protection import ProtectionSettings

TESTS = Path(__file__).parent


def test_a_fitted_cell_of_the_first_format():
    stored = tomllib.loads((TESTS / "cell/format-1.toml").read_text(encoding="utf-8"))
    assert (
        load_cell("cell/format-1.toml", TESTS).settings.model_dump(exclude_defaults=True).items()
        >= {
            key: value
            for key, value in stored.items()
            if key not in ("format", "model", "self_discharge_per_month")
        }.items()
    )


def test_a_part_of_the_first_format():
    settings = ProtectionSettings(part="protection/format-1.toml", sense_ohm=0.001, corner="early")
    protections = build_board(settings, 6, TESTS).describe()["protections"]
    levels = [protections[cause]["level"] for cause in ("undervoltage", "overcurrent_1", "overcurrent_2")]
    assert levels == approx([3.15, 135, 270])
    assert protections["overcurrent_2"]["delay_s"] == approx(0.05)
