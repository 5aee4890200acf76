"""The datasheets' trip tables: what trips each protection, and what releases it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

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
    """It holds while both tests do."""

    level: Test
    state: Test = _always

    def holds(self) -> bool:
        return self.level() and self.state()


class Rule(NamedTuple):
    trip: Condition
    release: Condition
    releases_at_once: Test = _never  # without the usual release delay


class TripTable:
    """Every test reads the pins lazily, left to right, so only the levels that matter now are watched."""

    def __init__(self, board: Board, pins: Pins) -> None:
        self._board = board
        self._has = board.part.features
        self._values = board.values
        self._above = pins.above
        self._below = pins.below
        # Turning the DFET on lifts VMON, so a charger is remembered for as long as that bypass lasts.
        self.charger_remembered = False

    def rules(self) -> dict[str, Rule]:
        rules = self._single_state() if "single_state" in self._has else self._flags()
        return {cause: rule for cause, rule in rules.items() if rule is not None}

    def _flags(self) -> dict[str, Rule | None]:
        """DH03AE, HTL6035 and HTL60413."""
        rule = self._rule
        hot_state = _always if "discharge_overtemp_in_any_state" in self._has else self.discharging
        after_heat = _always if "temperature_release_ignores_load" in self._has else self.load_removed
        unlatched = (
            self.load_removed if self._board.settings.charger_releases_overcurrent else self._load_gone
        )
        return {
            **{cause: rule(cause, release=unlatched) for cause in reversed(DISCHARGE_CURRENTS)},
            "charge_overcurrent": rule("charge_overcurrent", release=self.charger_removed),
            "overvoltage": rule("overvoltage"),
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
        """HT11FG. Its one sense pin, CS, tells both the current and what is connected."""
        rule = self._rule
        unloaded = partial(self._below, Pin.VCS_V, self._values["overcurrent_1_V"])
        # A short is timed from the normal state only, and the datasheet gives it no extra time to get there.
        shorted = partial(self._above, Pin.VCS_V, self._values["short_circuit_V"])
        return {
            **{cause: rule(cause, release=unloaded) for cause in reversed(DISCHARGE_CURRENTS)},
            "charge_overcurrent": rule(
                "charge_overcurrent", release=self._cs_shows_no_charger, at_once=shorted
            ),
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
        """Trips past its level, in `state`. Without `release`, its release level releases it."""
        threshold = self._board.thresholds.get(cause)
        if threshold is None or (threshold.pin == Pin.NTC_DEGC and self._board.thermistor_fixed):
            return None
        beyond = partial(self._above if threshold.rising else self._below, threshold.pin)
        back_at = threshold.level if threshold.release is None else threshold.release
        return Rule(
            Condition(partial(beyond, threshold.level), state),
            Condition(release or (lambda: not beyond(back_at)), release_state),
            at_once,
        )

    def discharging(self) -> bool:
        return self._above(Pin.VCS_V, self._values["discharge_detect_V"])

    def charging(self) -> bool:
        """Rest and light loads count too."""
        return not self.discharging()

    def load_removed(self) -> bool:
        return self._load_gone() or (self._board.port == "split_negative" and self.charger_drives_vmon())

    def _load_gone(self) -> bool:
        return self._below(Pin.VMON_LOAD_V, self._values["load_removed_V"])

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

    def _undervoltage_over(self) -> bool:
        if self._below(Pin.CELL_MIN_V, self._values["undervoltage_V"]):
            return False
        return self.charger_present() or (
            not self._below(Pin.CELL_MIN_V, self._values["undervoltage_release_V"]) and self.load_removed()
        )

    def _cs_shows_no_charger(self) -> bool:
        return self._above(Pin.VCS_V, self._values["charge_overcurrent_V"])

    def _cs_overvoltage_over(self) -> bool:
        loaded = self._above(Pin.VCS_V, self._values["overcurrent_1_V"])
        level_V = self._values["overvoltage_V" if loaded else "overvoltage_release_V"]
        return self._cs_shows_no_charger() and self._below(Pin.CELL_MAX_V, level_V)

    def _cs_undervoltage_over(self) -> bool:
        if not self.charger_wakes():
            return False
        strong = self._below(Pin.VCS_V, self._values["charge_overcurrent_V"])
        return self._above(
            Pin.CELL_MIN_V, self._values["undervoltage_V" if strong else "undervoltage_release_V"]
        )
