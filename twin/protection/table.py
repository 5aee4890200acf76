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


class Rule(NamedTuple):
    trips: Test
    releases: Test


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

    def rows(self) -> dict[str, Rule]:
        rows = self._single_state() if "single_state" in self._has else self._flags()
        return {cause: row for cause, row in rows.items() if row is not None}

    def _flags(self) -> dict[str, Rule | None]:
        """DH03AE, HTL6035 and HTL60413."""
        row = self._row
        hot_state = None if "discharge_overtemp_in_any_state" in self._has else self.discharging
        after_heat = None if "temperature_release_ignores_load" in self._has else self.load_removed
        return {
            **{cause: row(cause, release=self.load_removed) for cause in reversed(DISCHARGE_CURRENTS)},
            "charge_overcurrent": row("charge_overcurrent", release=self.charger_removed),
            "overvoltage": row("overvoltage"),
            "undervoltage": row("undervoltage", release=self._undervoltage_over),
            "charge_overtemp": row("charge_overtemp", state=self.charging),
            "charge_undertemp": row("charge_undertemp", state=self.charging),
            "discharge_overtemp": row("discharge_overtemp", state=hot_state, release_also=after_heat),
            "discharge_undertemp": row(
                "discharge_undertemp", state=self.discharging, release_also=after_heat
            ),
            "open_wire": row("open_wire"),
            "zero_volt_inhibit": row("zero_volt_inhibit"),
        }

    def _single_state(self) -> dict[str, Rule | None]:
        """HT11FG. Its one sense pin, CS, tells both the current and what is connected."""
        row = self._row
        unloaded = partial(self._below, Pin.VCS_V, self._values["overcurrent_1_V"])
        return {
            **{cause: row(cause, release=unloaded) for cause in reversed(DISCHARGE_CURRENTS)},
            "charge_overcurrent": row("charge_overcurrent", release=self._cs_shows_no_charger),
            "overvoltage": row("overvoltage", release=self._cs_overvoltage_over),
            "undervoltage": row("undervoltage", release=self._cs_undervoltage_over),
            "zero_volt_inhibit": row("zero_volt_inhibit"),
        }

    def _row(
        self,
        cause: str,
        state: Test | None = None,
        release: Test | None = None,
        release_also: Test | None = None,
    ) -> Rule | None:
        """Trips past its level, in `state`. Without `release`, its release level releases it."""
        threshold = self._board.thresholds.get(cause)
        if threshold is None or (threshold.pin == Pin.NTC_DEGC and self._board.thermistor_fixed):
            return None
        beyond = partial(self._above if threshold.rising else self._below, threshold.pin)
        back_at = threshold.level if threshold.release is None else threshold.release
        return Rule(
            _both(partial(beyond, threshold.level), state),
            _both(release or (lambda: not beyond(back_at)), release_also),
        )

    def discharging(self) -> bool:
        return self._above(Pin.VCS_V, self._values["discharge_detect_V"])

    def charging(self) -> bool:
        """Rest and light loads count too."""
        return not self.discharging()

    def load_removed(self) -> bool:
        return self._below(Pin.VMON_LOAD_V, self._values["load_removed_V"]) or (
            self._board.port == "split_negative" and self.charger_drives_vmon()
        )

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


def _both(first: Test, second: Test | None) -> Test:
    return first if second is None else lambda: first() and second()
