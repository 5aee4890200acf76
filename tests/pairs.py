"""Scenarios from a seed, one for every pair of features. A feature is one row of `FEATURES`.

A *mild* scenario stays under 1C, at room temperature and mid SOC, for seconds, so no cell can be damaged.
A *hard* one passes a level of the IC, or comes near one.
"""

import random
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import pandas as pd

import twin
from tests.dense import ride

# Series cells, the cell, its voltage when full, and the first over-current level in volts.
PARTS = {
    "DH03AE": (3, "lg-m50", 4.2, 0.1),
    "HTL6035AAA": (5, "lg-m50", 4.2, 0.1),
    "HTL60413AAA": (13, "lg-m50", 4.2, 0.1),
    "HT11FGAB": (1, "a123-lfp", 3.6, 0.1),
}
MULTI_CELL = ("DH03AE", "HTL6035AAA", "HTL60413AAA")
DURATION_S = 2.6
_EXTRA_CHANCE = 0.12  # of each feature besides the pair


class Draft:
    """The tables of a scenario, while features are added to them."""

    def __init__(self, rng, part, hard):
        self.rng, self.hard = rng, hard
        self.series, cell, cell_V, level_V = PARTS[part]
        self.full_V, self.level_A = self.series * cell_V, rng.uniform(15, 40)
        self.load_A = self.level_A * self.either((0.02, 0.1), (0.7, 2.4))
        shunt = {"sense_ohm": level_V / self.level_A} if self.series > 1 else {"fet_ohm": 0.05 / self.level_A}
        self.protection = {"part": part} | shunt
        soc = rng.choice([0.03, 0.5, 0.5, 0.995]) if hard else rng.uniform(0.35, 0.65)
        self.pack = {"cell": cell, "series": self.series, "parallel": 6, "soc": soc}
        self.step = {"current_A": self.load_A, "duration_s": DURATION_S}
        ambient_degC = rng.choice([-4, 25, 25, 25]) if hard else 25
        self.tables = {"thermal": {"ambient_degC": ambient_degC}, "fault": []}

    def either(self, mild, hard):
        return self.rng.uniform(*(hard if self.hard else mild))

    def load(self, **keys):
        del self.step["current_A"]
        self.step |= keys

    def fault(self, kind, **keys):
        self.tables["fault"].append({"kind": kind, "at_s": round(self.rng.uniform(0, 1.2), 5)} | keys)

    def position(self):
        return self.rng.randint(1, self.series)

    def scenario(self):
        return twin.Scenario(pack=self.pack, protection=self.protection, step=[self.step], **self.tables)


def _profile(d):
    rows = ride(d.rng.randrange(1000), 2 * DURATION_S, 0.05, 2.5 * d.load_A)
    d.load(profile=rows, discharge="positive")
    if d.series > 1:
        d.pack["cell"] = "Chen2020"  # an SPMe, which takes strides


def _capacitors(d):
    d.step |= {"capacitance_uF": d.rng.uniform(100, 2000), "wiring_ohm": 0.004 * d.series}
    d.step["precharge"] = {"resistance_ohm": 2, "duration_s": 0.05}


def _pwm(d):
    d.step["pwm"] = {"frequency_Hz": d.rng.uniform(510, 800), "duty": d.rng.uniform(0.3, 0.95)}


def _charger(d):
    current_A = d.level_A * d.either((0.02, 0.1), (0.05, 0.5))
    d.step.setdefault("charger", {"current_A": current_A, "voltage_V": d.full_V})


def _solar_charger(d):
    power_W = d.full_V * d.level_A * d.either((0.02, 0.08), (0.05, 0.4))
    sun = pd.DataFrame({"time_s": [0, 0.9, 1.7, 3], "power_W": [power_W, 0, power_W / 2, 0]})
    d.step["charger"] = {"profile": sun, "voltage_V": d.full_V}


def _inductance(d):
    d.pack["inductance_uH"] = d.rng.uniform(0.2, 3)
    if "capacitance_uF" in d.step or "resistance_ohm" in d.step:
        d.step["wiring_uH"] = d.rng.uniform(0.2, 1)


def _breakdown(d):
    d.protection["fet_breakdown_V"] = d.full_V * d.rng.uniform(1.15, 2)
    d.protection["fet_avalanche_J"] = 10 ** d.rng.uniform(-3, 2)


def _fuse(d):
    d.tables["fuse"] = {"rating_A": 0.6 * d.level_A, "melting_A2s": d.rng.uniform(0.5, 4) * d.level_A**2}


def _balancer(d):
    start_V = d.full_V / d.series - d.rng.uniform(0.05, 0.9)
    d.tables["balancer"] = {"start_V": start_V, "resistance_ohm": 47, "delay_s": 0.3}


def _start_from(d):
    before = d.scenario().changed({"fault": [], "step": [{"current_A": d.load_A, "duration_s": 1.3}]})
    del d.pack["soc"]
    d.pack["start_from"] = twin.run(before)


def _short(d):
    ohm = d.full_V / d.level_A * d.either((10, 50), (0.05, 0.6))
    d.fault("external_short", resistance_ohm=ohm, wiring_uH=d.rng.choice([0, 2]))


def _wrong_charger(d):
    _charger(d)
    d.fault("charger_overvoltage", voltage_V=d.full_V * d.either((1.02, 1.1), (1.1, 3.5)))


def _reversed_charger(d):
    _charger(d)
    d.fault("charger_reversed", resistance_ohm=d.full_V / d.level_A * d.either((20, 50), (0.05, 0.6)))


class Feature(NamedTuple):
    add: Callable[[Draft], object]
    group: str | None = None  # of which a scenario has one
    parts: tuple[str, ...] = tuple(PARTS)


# They are added in this order.
FEATURES = {
    "current": Feature(lambda d: None, "load"),
    "power": Feature(lambda d: d.load(power_W=0.85 * d.full_V * d.load_A), "load"),
    "resistor": Feature(lambda d: d.load(resistance_ohm=0.85 * d.full_V / d.load_A), "load"),
    "regeneration": Feature(
        lambda d: d.load(current_A=-0.4 * d.load_A, clamp_V=d.full_V * d.rng.uniform(1.2, 3.5)), "load"
    ),
    "braking_power": Feature(lambda d: d.load(power_W=-0.35 * d.full_V * d.load_A), "load"),
    "profile": Feature(_profile, "load"),
    "capacitors": Feature(_capacitors),
    "pwm": Feature(_pwm),
    "charger": Feature(_charger),
    "solar_charger": Feature(_solar_charger),
    "common": Feature(lambda d: None, "port"),
    "split_negative": Feature(lambda d: d.protection.update(port="split_negative"), "port", MULTI_CELL),
    "split_positive": Feature(lambda d: d.protection.update(port="split_positive"), "port", ("HTL6035AAA",)),
    "sense_filter": Feature(lambda d: d.protection.update(sense_filter_s=d.rng.uniform(0.0005, 0.002))),
    "cell_filter": Feature(lambda d: d.protection.update(cell_filter_s=d.rng.uniform(0.0002, 0.002))),
    "inductance": Feature(_inductance),
    "breakdown": Feature(_breakdown),
    "fuse": Feature(_fuse),
    "balancer": Feature(_balancer, parts=MULTI_CELL),
    "external_short": Feature(_short),
    "open_wire": Feature(lambda d: d.fault("open_wire", position=d.position()), parts=MULTI_CELL),
    "cell_leak": Feature(
        lambda d: d.fault("cell_leak", position=d.position(), resistance_ohm=d.either((5, 500), (0.05, 1)))
    ),
    "cell_disconnected": Feature(lambda d: d.fault("cell_disconnected", position=d.position())),
    "thermistor_open": Feature(lambda d: d.fault("thermistor_open"), parts=MULTI_CELL),
    "thermistor_short": Feature(lambda d: d.fault("thermistor_short"), parts=MULTI_CELL),
    "fet_stuck_on": Feature(lambda d: d.fault("fet_stuck_on", fet=d.rng.choice(["charge", "discharge"]))),
    "charger_overvoltage": Feature(_wrong_charger),
    "charger_reversed": Feature(_reversed_charger),
    "start_from": Feature(_start_from),
}


def _parts_for(names):
    """The parts on which these features can all be had. None if two exclude each other."""
    groups = [FEATURES[name].group for name in names if FEATURES[name].group]
    if len(set(groups)) < len(groups):
        return []
    return [part for part in PARTS if all(part in FEATURES[name].parts for name in names)]


PAIRS = [pair for pair in combinations(FEATURES, 2) if _parts_for(pair)]


def pair_scenario(pair, hard, seed=0):
    rng = random.Random(f"{pair} {hard} {seed}")
    names = list(pair)
    for name in FEATURES:
        if rng.random() < _EXTRA_CHANCE and name not in names and _parts_for([*names, name]):
            names.append(name)
    draft = Draft(rng, rng.choice(_parts_for(names)), hard)
    for name, feature in FEATURES.items():
        if name in names:
            feature.add(draft)
    return draft.scenario()
