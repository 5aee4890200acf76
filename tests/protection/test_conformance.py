"""Every part against its datasheet, at three corners and three capacitor values."""

import itertools

import pytest

from tests.protection.bench import Bench, board_for
from tests.protection.datasheets import CORNERS, MULTI_CELL, ONE_CELL, PARTS, PROVOKE
from twin.protection.part import shipped_parts

CAPACITORS_UF = (0.022, 0.1, 0.47)
# Just inside or outside a level, in V or °C, and just short of a delay, in seconds.
HAIR = 1e-6
LONG_S = 100


def each(parts):
    return pytest.mark.parametrize(("part", "corner"), list(itertools.product(parts, CORNERS)))


def boards(part, corner):
    """Each pin takes each value, and no two pins the same, so that a delay on the wrong pin shows."""
    pins = sorted({spec.capacitor for spec in PARTS[part].values()} - {None})
    for turn in range(3 if pins else 1):
        given = {pin: CAPACITORS_UF[(turn + index) % 3] for index, pin in enumerate(pins)}
        yield board_for(part, corner=corner, capacitors_uF=given), given


def delay_s(spec, corner, capacitors_uF):
    return spec.delay_s[CORNERS.index(corner)] * capacitors_uF.get(spec.capacitor, 0.1) / 0.1


def provoke(cause, level, by):
    """The sources that put a cause's pin past `level` by so much, with whatever causes it connected."""
    source, way, _ = PROVOKE[cause]
    forced = {source: level + way * by}
    if cause.startswith("discharge"):
        forced["vcs"] = 0.01
    if source == "vcs":
        forced["vmon"] = way * 2.0
    return forced


def tripped(part, corner, cause, **settings):
    """A bench at the instant of the trip, and the spec's levels at that corner."""
    spec, at = PARTS[part][cause], CORNERS.index(corner)
    bench = Bench(part, corner=corner, **settings)
    bench.hold(spec.delay_s[at], **provoke(cause, spec.level[at], HAIR))
    assert cause in bench.ic.flags
    return bench, spec.level[at], spec.release and spec.release[at]


def releases(part, corner, cause, seconds=0.001, **forced):
    return bool(tripped(part, corner, cause)[0].hold(seconds, **forced).times(cause, "release"))


def test_the_library_holds_these_17_parts():
    assert sorted(shipped_parts()) == sorted(PARTS)
    assert len(PARTS) == 17


@each(PARTS)
def test_each_level_and_delay(part, corner):
    for (board, given), cause in itertools.product(boards(part, corner), PARTS[part].keys() & PROVOKE.keys()):
        spec = PARTS[part][cause]
        level, delay = spec.level[CORNERS.index(corner)], delay_s(spec, corner, given)
        past = provoke(cause, level, HAIR)
        calm = Bench(board).forced

        assert not Bench(board).hold(LONG_S, **provoke(cause, level, -HAIR)).times(cause), cause
        assert not Bench(board).hold(delay - HAIR, **past).hold(LONG_S, **calm).times(cause), cause
        bench = Bench(board).hold(delay, **past)
        assert bench.times(cause) == [pytest.approx(delay, abs=1e-8)], cause
        assert set(bench.fets) <= set(PROVOKE[cause][2]), cause
        if bench.ic.flags == {cause}:
            assert bench.fets == PROVOKE[cause][2], cause
        trip = next(event for event in bench.events if event.cause == cause)
        assert trip.limit == pytest.approx(level, abs=1e-8), cause


@each(MULTI_CELL)
def test_power_down_and_open_wire_delays(part, corner):
    for board, given in boards(part, corner):
        under_s, sleep_s, wire_s = (
            delay_s(PARTS[part][cause], corner, given)
            for cause in ("undervoltage", "power_down", "open_wire")
        )
        bench = Bench(board).hold(under_s + sleep_s - HAIR, low=2.0)
        assert not bench.times("power_down")
        assert bench.hold(LONG_S).times("power_down") == [pytest.approx(under_s + sleep_s, abs=1e-8)]
        assert bench.fets == "C"

        assert not Bench(board).hold(wire_s - HAIR, tap=2).hold(LONG_S, tap=0).events
        bench = Bench(board).hold(wire_s, tap=2)
        assert (bench.fets, bench.events[0].cell) == ("", 2)
        assert bench.hold(LONG_S).fets == ""
        assert bench.hold(0.001, tap=0).fets == "CD"


@each(MULTI_CELL)
def test_multi_cell_voltage_releases(part, corner):
    _, _, release = tripped(part, corner, "overvoltage")
    assert releases(part, corner, "overvoltage", high=release - HAIR, vmon=-1)
    assert not releases(part, corner, "overvoltage", 0.001 - HAIR, high=release - HAIR)
    assert not releases(part, corner, "overvoltage", LONG_S, high=release + HAIR, vcs=0.01, vmon=0.7)
    assert not releases(part, corner, "overvoltage", LONG_S, high=3.2, low=release + HAIR)

    _, level, release = tripped(part, corner, "undervoltage")
    assert releases(part, corner, "undervoltage", low=release + HAIR, vmon=1.5 - HAIR)
    assert not releases(part, corner, "undervoltage", LONG_S, low=release + HAIR, vmon=1.5 + HAIR)
    assert not releases(part, corner, "undervoltage", LONG_S, low=release - HAIR)
    charging = {"vcs": -0.002 - HAIR, "vmon": -0.3 - HAIR}
    assert releases(part, corner, "undervoltage", low=level + HAIR, **charging) == (part == "HTL60413AAA")
    assert not releases(part, corner, "undervoltage", LONG_S, low=level - HAIR, **charging)
    for weak in ({"vcs": -0.002 + HAIR}, {"vmon": -0.3 + HAIR}):
        assert not releases(part, corner, "undervoltage", LONG_S, low=level + HAIR, **charging | weak)


@each(MULTI_CELL)
def test_only_a_charger_ends_power_down(part, corner):
    bench = Bench(part, corner=corner).hold(20, low=2.0, vmon=30)
    supply_V = 3.2 * bench.board.supply_sections[0]
    assert bench.hold(LONG_S, low=3.2, vmon=None).fets == "C"
    assert bench.hold(LONG_S, vmon=supply_V - 3 + HAIR).outputs.asleep
    bench.hold(0.001, vmon=supply_V - 3 - HAIR)
    assert (bench.ic.flags, bench.fets) == ({"undervoltage"}, "C")
    assert bench.hold(0.001, vmon=-0.7).fets == "CD"


@each(MULTI_CELL)
def test_multi_cell_current_releases(part, corner):
    for cause in ("overcurrent_1", "overcurrent_2", "short_circuit"):
        assert releases(part, corner, cause, vcs=0, vmon=1.5 - HAIR)
        assert releases(part, corner, cause, vcs=-0.001, vmon=-0.7)
        assert not releases(part, corner, cause, LONG_S, vcs=0, vmon=1.5 + HAIR)
    if part == "DH03AE":
        assert not Bench(part, corner=corner).hold(LONG_S, vcs=-1.0).events
        return
    assert releases(part, corner, "charge_overcurrent", vcs=0, vmon=0.1 + HAIR)
    assert releases(part, corner, "charge_overcurrent", vcs=0, vmon=None)
    assert not releases(part, corner, "charge_overcurrent", LONG_S, vcs=0, vmon=0.1 - HAIR)


@each(MULTI_CELL)
def test_temperature_releases(part, corner):
    period_s = (0.7, 1.0, 1.3)[CORNERS.index(corner)]
    for cause in ("charge_overtemp", "charge_undertemp", "discharge_overtemp", "discharge_undertemp"):
        _, _, release = tripped(part, corner, cause)
        inside, outside = (release + PROVOKE[cause][1] * by for by in (-HAIR, HAIR))
        assert releases(part, corner, cause, period_s, ntc=inside, vcs=0)
        assert not releases(part, corner, cause, LONG_S, ntc=outside, vcs=0)
        ignores_load = cause.startswith("charge") or part == "HTL60413AAA"
        assert releases(part, corner, cause, LONG_S, ntc=inside, vcs=0, vmon=1.5 + HAIR) == ignores_load


@each(MULTI_CELL)
def test_the_discharge_state_chooses_the_temperature_limits(part, corner):
    level_V = 0.002 if part == "HTL60413AAA" else 0.004

    def flags(ntc, by):
        return Bench(part, corner=corner).hold(LONG_S, ntc=ntc, vcs=level_V + by).ic.flags

    assert flags(-30, -HAIR) == {"charge_undertemp"}
    assert flags(-30, HAIR) == {"discharge_undertemp"}
    assert flags(80, HAIR) == {"discharge_overtemp"}
    assert flags(80, -HAIR) == {"charge_overtemp"} | (
        {"discharge_overtemp"} if part == "HTL60413AAA" else set()
    )


@each(ONE_CELL)
def test_one_cell_overvoltage_releases(part, corner):
    _, level, release = tripped(part, corner, "overvoltage")
    at = CORNERS.index(corner)
    charger_V, load_V = (PARTS[part][cause].level[at] for cause in ("charge_overcurrent", "overcurrent_1"))
    assert releases(part, corner, "overvoltage", high=release - HAIR, vmon=charger_V + HAIR)
    assert not releases(part, corner, "overvoltage", LONG_S, high=release - HAIR, vmon=charger_V - HAIR)
    assert not releases(part, corner, "overvoltage", LONG_S, high=release + HAIR, vmon=load_V - HAIR)
    assert releases(part, corner, "overvoltage", high=level - HAIR, vmon=load_V + HAIR)
    assert not releases(part, corner, "overvoltage", LONG_S, high=level + HAIR, vmon=0.7)


@each(ONE_CELL)
def test_one_cell_undervoltage_releases(part, corner):
    bench, level, release = tripped(part, corner, "undervoltage")
    assert bench.times("power_down") == bench.times("undervoltage")
    charger_V = PARTS[part]["charge_overcurrent"].level[CORNERS.index(corner)]
    assert not releases(part, corner, "undervoltage", LONG_S, low=3.3, vmon=None)
    assert not releases(part, corner, "undervoltage", LONG_S, low=3.3, vmon=2.0 + HAIR)
    assert releases(part, corner, "undervoltage", low=3.3, vmon=2.0 - HAIR)
    assert releases(part, corner, "undervoltage", low=level + HAIR, vmon=charger_V - HAIR)
    assert not releases(part, corner, "undervoltage", LONG_S, low=level - HAIR, vmon=charger_V - HAIR)
    assert not releases(part, corner, "undervoltage", LONG_S, low=release - HAIR, vmon=charger_V + HAIR)
    assert releases(part, corner, "undervoltage", low=release + HAIR, vmon=charger_V + HAIR)


@each(ONE_CELL)
def test_one_cell_current_releases(part, corner):
    _, level, _ = tripped(part, corner, "overcurrent_1")
    for cause in ("overcurrent_1", "short_circuit"):
        assert releases(part, corner, cause, vcs=level - HAIR)
        assert not releases(part, corner, cause, LONG_S, vcs=level + HAIR)
    _, level, _ = tripped(part, corner, "charge_overcurrent")
    assert releases(part, corner, "charge_overcurrent", vcs=level + HAIR)
    assert not releases(part, corner, "charge_overcurrent", LONG_S, vcs=level - HAIR)


@each(PARTS)
def test_the_supply_resets_after_20_ms(part, corner):
    level_V = 1.5 if part in ONE_CELL else 6.0 if corner == "early" else 4.8
    cell_V = level_V / board_for(part).supply_sections[0]
    assert "D" in Bench(part, corner=corner).hold(0.05, rest=cell_V + HAIR).fets
    assert "D" in Bench(part, corner=corner).hold(0.02 - HAIR, rest=cell_V - HAIR).hold(1, rest=3.2).fets
    bench = Bench(part, corner=corner).hold(0.02, rest=cell_V - HAIR, vmon=30)
    assert "D" not in bench.fets
    assert "undervoltage" in bench.hold(1, rest=3.2).ic.flags
    assert bench.hold(0.005, vmon=-0.1).fets == "CD"


@each([part for part in MULTI_CELL if part != "HTL60413AAA"])
def test_a_dead_pack_charges_once_its_supply_is_up(part, corner):
    level_V = (2.8, 2.2, 1.8)[CORNERS.index(corner)]
    bench = Bench(part, corner=corner)
    assert bench.hold(1, rest=0.0, high=level_V - HAIR, vmon=-1).fets == ""
    assert bench.hold(0.001, high=level_V + HAIR).fets == "C"


@pytest.mark.parametrize(
    ("part", "typical_uA", "most_uA"),
    [
        ("DH03AE", (30 + 1.5, 2), (35 + 2.5, 3)),
        ("HTL6035AAA", (27 + 4.2, 0.6), (33 + 5.2, 1)),
        ("HTL60413AAA", (27 + 0.8, 2.2), (32 + 1.5, 3)),
        ("HT11FGAB", (3, 0.1), (6, 0.1)),
    ],
)
def test_supply_currents(part, typical_uA, most_uA):
    board = board_for(part)
    most = {name: limits.max for name, limits in board.tolerances().items() if name.endswith("_A")}
    for asleep in (False, True):
        assert 1e6 * board.drain_A(asleep) == pytest.approx(typical_uA[asleep])
        assert 1e6 * board_for(part, values=most).drain_A(asleep) == pytest.approx(most_uA[asleep])
