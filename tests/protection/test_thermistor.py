import pytest

from tests.protection.bench import Bench, board_for
from twin.protection.pins import NTC_OPEN_DEGC, NTC_SHORT_DEGC

CAUSES = ("discharge_overtemp", "charge_overtemp", "discharge_undertemp", "charge_undertemp")


def levels(part="HTL60413AAA", **settings):
    protections = board_for(part, **settings).describe()["protections"]
    return [protections[cause]["level"] for cause in CAUSES]


@pytest.mark.parametrize("part", ["HTL60413AAA", "HTL6035AAA", "DH03AE"])
@pytest.mark.parametrize(
    ("rvth_ohm", "r2_ohm", "expected_degC"),
    [
        (20e3, None, [71, 51, -20, 0]),
        (23e3, None, [66, 46, -23, -3]),
        (20e3, 20e3, [67, 44, None, None]),
        (20e3, 50e3, [69, 48, None, -17]),
    ],
)
def test_the_datasheets_table(part, rvth_ohm, r2_ohm, expected_degC):
    assert levels(part, rvth_ohm=rvth_ohm, r2_ohm=r2_ohm) == pytest.approx(expected_degC, abs=1)


@pytest.mark.parametrize("corner", ["early", "typ", "late"])
def test_a_fixed_resistor_disables_all_four(corner):
    assert levels(thermistor="fixed", corner=corner) == [None] * 4
    bench = Bench("HTL60413AAA", thermistor="fixed", corner=corner)
    assert not bench.hold(60, ntc=120).hold(60, ntc=-45, vcs=0.01).events


@pytest.mark.parametrize(
    ("reading_degC", "r2_ohm", "expected"),
    [
        (NTC_OPEN_DEGC, None, {"charge_undertemp", "discharge_undertemp"}),
        (NTC_OPEN_DEGC, 50e3, {"charge_undertemp"}),
        (NTC_OPEN_DEGC, 20e3, set()),
        (NTC_SHORT_DEGC, 20e3, {"charge_overtemp", "discharge_overtemp"}),
        # 3 kΩ is under the 4 kΩ of the charge limit, and over the 2.2 kΩ of the discharge limit.
        (NTC_OPEN_DEGC, 3e3, {"charge_overtemp"}),
    ],
)
def test_an_open_or_shorted_thermistor_leaves_r2(reading_degC, r2_ohm, expected):
    bench = Bench("HTL6035AAA", r2_ohm=r2_ohm).hold(10, ntc=reading_degC).hold(10, vcs=0.01)
    assert bench.ic.flags == expected


def test_a_network_that_trips_at_room_temperature_is_warned_of():
    assert not board_for("DH03AE", sense_ohm=0.002).warnings
    (past,) = board_for("DH03AE", sense_ohm=0.002, rvth_ohm=60e3).warnings
    assert past.kind == ("thermistor_past_level", "charge_overtemp")
