"""Define the datasheets' trip tables: what trips each protection, and what releases it."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from twin.clock import to_ns
from twin.protection.board import Board
from twin.protection.pins import Pin, Pins
from twin.scenario.causes import DISCHARGE_CURRENTS

Test = Callable[[], bool]

# Only a charger takes a terminal below the bottom of the stack; an undriven one reads 0 V.
_DRIVEN_LOW_V = -1e-3


def _always() -> bool:
    return True


def _never() -> bool:
    return False


class Condition(NamedTuple):
    """A condition holds while both of its tests do."""

    level: Test
    state: Test = _always

    def holds(self) -> bool:
        return self.level() and self.state()


class Rule(NamedTuple):
    trip: Condition
    release: Condition
    releases_at_once: Test = _never  # without the usual release delay
    release_ns: int | None = None  # a release delay of its own
    retry_ns: int = 0  # from the trip to the earliest release
    timed_from: str | None = None  # the cause whose level starts this one's delay too


class TripTable:
    """Every test reads the pins lazily, left to right, so only the levels that matter now are watched."""

    def __init__(self, board: Board, pins: Pins) -> None:
        self._board = board
        self._has = board.part.features
        self._values = board.values
        self._above = pins.above
        self._below = pins.below
        self._terminal = Pin.VMON_LOAD_V if board.sense_ohm else Pin.VCS_V
        # Turning the DFET on lifts VMON, so a charger is remembered for as long as that bypass lasts.
        self.charger_remembered = False

    def rules(self) -> dict[str, Rule]:
        rules = self._single_state() if "single_state" in self._has else self._flags()
        return {cause: rule for cause, rule in rules.items() if rule is not None}

    def _flags(self) -> dict[str, Rule | None]:
        """Return the rules of a part with independent flags, such as DH03AE, HTL6035 and HTL60413."""
        rule = self._rule
        hot_state = _always if "discharge_overtemp_in_any_state" in self._has else self.discharging
        after_heat = _always if "temperature_release_ignores_load" in self._has else self.load_removed
        unlatched = (
            self.load_removed if self._board.settings.charger_releases_overcurrent else self._load_gone
        )
        uncharged = (
            self._load_on if "charge_overcurrent_waits_for_load" in self._has else self.charger_removed
        )
        return {
            **{cause: rule(cause, release=unlatched) for cause in reversed(DISCHARGE_CURRENTS)},
            "charge_overcurrent": rule("charge_overcurrent", release=uncharged),
            "overvoltage": rule("overvoltage", release=self._overvoltage_over),
            "undervoltage": rule("undervoltage", release=self._undervoltage_over),
            "charge_overtemp": rule("charge_overtemp", state=self.charging),
            "charge_undertemp": rule("charge_undertemp", state=self.charging),
            "discharge_overtemp": rule("discharge_overtemp", state=hot_state, release_state=after_heat),
            "discharge_undertemp": rule(
                "discharge_undertemp", state=self.discharging, release_state=after_heat
            ),
            "open_wire": rule("open_wire"),
            "zero_volt_inhibit": rule("zero_volt_inhibit"),
        }

    def _single_state(self) -> dict[str, Rule | None]:
        """Return the rules of a part with one state, such as HT11FG. Its terminal tells what is connected."""
        rule = self._rule
        unloaded = partial(self._below, self._terminal, self._load_V())
        uncharged = self.charger_removed if self._board.sense_ohm else self._cs_shows_no_charger
        # A short is timed from the normal state only, and the datasheet gives it no extra time to get there.
        shorted = partial(self._above, Pin.VCS_V, self._values.get("short_circuit_V", math.inf))
        return {
            **{cause: rule(cause, release=unloaded) for cause in reversed(DISCHARGE_CURRENTS)},
            "charge_overcurrent": rule("charge_overcurrent", release=uncharged, at_once=shorted),
            "overvoltage": rule("overvoltage", release=self._cs_overvoltage_over, at_once=shorted),
            "undervoltage": rule("undervoltage", release=self._cs_undervoltage_over),
            "zero_volt_inhibit": rule("zero_volt_inhibit"),
        }

    def _rule(
        self,
        cause: str,
        state: Test = _always,
        release: Test | None = None,
        release_state: Test = _always,
        at_once: Test = _never,
    ) -> Rule | None:
        """Return a rule that trips past its level in `state`. By default its release level releases it."""
        threshold = self._board.thresholds.get(cause)
        if threshold is None or (threshold.pin == Pin.NTC_DEGC and self._board.thermistor_fixed):
            return None
        beyond = partial(self._above if threshold.rising else self._below, threshold.pin)
        back_at = threshold.level if threshold.release is None else threshold.release
        release_ns = self.own_delay_ns(f"{cause}_release_delay_s")
        retry_ns = self.own_delay_ns(f"{cause}_retry_s")
        if retry_ns and "retry_waits_for_removal" not in self._has:
            release, release_ns = _always, 0
        if cause in DISCHARGE_CURRENTS and self._board.sense_ohm:
            # Through a failed FET the current goes on, and VMON stays low. That is no removed load.
            release_state = partial(self._below, threshold.pin, math.nextafter(threshold.level, math.inf))
        return Rule(
            Condition(partial(beyond, threshold.level), state),
            Condition(release or (lambda: not beyond(back_at)), release_state),
            at_once if self._board.holds_off[cause] == "charge" else _never,
            release_ns,
            retry_ns or 0,
            "overcurrent_1" if f"{cause}_timed_from_overcurrent_1" in self._has else None,
        )

    def own_delay_ns(self, name: str) -> int | None:
        return max(1, to_ns(self._values[name])) if name in self._values else None

    def discharging(self) -> bool:
        return self._above(Pin.VCS_V, self._values["discharge_detect_V"])

    def charging(self) -> bool:
        """Tell whether the IC is in its charge state. Rest and light loads count too."""
        return not self.discharging()

    def load_removed(self) -> bool:
        return self._load_gone() or (self._board.port == "split_negative" and self.charger_drives_vmon())

    def _load_gone(self) -> bool:
        return self._below(Pin.VMON_LOAD_V, self._values["load_removed_V"])

    def _load_on(self) -> bool:
        return not self._load_gone()

    def charger_drives_vmon(self) -> bool:
        return self._below(Pin.VMON_CHARGER_V, _DRIVEN_LOW_V)

    def charger_removed(self) -> bool:
        if self._board.port == "split_positive":
            return self._above(Pin.VMON2_DROP_V, self._values["charger_removed_vmon2_V"])
        return self._above(Pin.VMON_CHARGER_V, self._values["charger_removed_V"])

    def charger_wakes(self) -> bool:
        return not self._below(Pin.WAKE_V, self._values["wake_V"])

    def charger_present(self) -> bool:
        return "charger_releases_undervoltage" in self._has and (
            self.charger_remembered
            or (
                self._below(Pin.VCS_V, self._values["charge_detect_V"])
                and self._below(Pin.VMON_CHARGER_V, self._values["charger_present_V"])
            )
        )

    def _overvoltage_over(self) -> bool:
        return not self._above(Pin.CELL_MAX_V, self._values["overvoltage_release_V"]) or (
            "load_releases_overvoltage" in self._has
            and self._below(Pin.CELL_MAX_V, self._values["overvoltage_V"])
            and self.discharging()
        )

    def _undervoltage_over(self) -> bool:
        if self._below(Pin.CELL_MIN_V, self._values["undervoltage_V"]):
            return False
        return self.charger_present() or (
            not self._below(Pin.CELL_MIN_V, self._values["undervoltage_release_V"])
            and ("undervoltage_releases_on_voltage" in self._has or self.load_removed())
        )

    # One state. Where the FETs are the shunt, the over-current levels also tell a load and a charger.

    def _load_V(self) -> float:
        return self._values["load_present_V" if "load_level" in self._has else "overcurrent_1_V"]

    def _charger_V(self) -> float:
        return self._values["charger_present_V" if "charger_level" in self._has else "charge_overcurrent_V"]

    def _cs_shows_no_charger(self) -> bool:
        return self._above(self._terminal, self._charger_V())

    def _cs_overvoltage_over(self) -> bool:
        loaded = "load_releases_overvoltage" in self._has and self._above(self._terminal, self._load_V())
        level_V = self._values["overvoltage_V" if loaded else "overvoltage_release_V"]
        return self._cs_shows_no_charger() and self._below(Pin.CELL_MAX_V, level_V)

    def _cs_undervoltage_over(self) -> bool:
        if "power_down" in self._has:
            allowed = self.charger_wakes()
        else:
            on_voltage = "undervoltage_releases_on_voltage" in self._has
            allowed = on_voltage or self._below(self._terminal, self._load_V())
        if not allowed:
            return False
        strong = self._below(self._terminal, self._charger_V())
        return self._above(
            Pin.CELL_MIN_V, self._values["undervoltage_V" if strong else "undervoltage_release_V"]
        )
