from pathlib import Path

import pytest

import twin
from twin.protection.board import build_board
from twin.scenario.protection import ProtectionSettings


def board(part, **ordered):
    return build_board(ProtectionSettings(part=part, special_order=ordered), None, Path())


def test_an_option_has_the_datasheets_tolerance_and_hysteresis():
    ordered = board("HTL60413AAA", undervoltage_V=2.5, overcurrent_2_V=0.3, charge_overcurrent_V=-0.15)
    limits = ordered.part.limits
    assert ordered.name == "HTL60413AAA (special order)"
    assert limits["undervoltage_V"] == (2.45, 2.5, 2.55)
    assert limits["undervoltage_release_V"] == (2.74, 2.8, 2.86)
    assert limits["overcurrent_2_V"] == (0.27, 0.3, 0.33)
    assert limits["charge_overcurrent_V"] == (-0.16, -0.15, -0.14)
    assert limits["overvoltage_V"] == (4.225, 4.25, 4.275)


@pytest.mark.parametrize(
    ("part", "ordered", "complaint"),
    [
        ("HTL6035AAA", {"overcurrent_2_V": 0.2}, "Choose from: 0.1, 0.25"),
        ("HTL6035AAA", {"overcurrent_2": 0.25}, "overcurrent_2_V"),
        ("HTL6035AAA", {"overcurrent_2_V": 0.25}, "above short_circuit_V"),
        ("DH03AE", {"overvoltage_V": 4.25}, "no factory options"),
    ],
)
def test_what_cannot_be_ordered_is_refused(part, ordered, complaint):
    with pytest.raises(twin.InputError, match=complaint) as refusal:
        board(part, **ordered)
    assert refusal.value.key.startswith("protection.special_order")
