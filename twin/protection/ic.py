"""The IC as a SimPy process: timers, flags, and the gates that follow from them."""

from collections.abc import Generator
from typing import NamedTuple

import simpy

from twin.clock import NEVER_NS, to_ns
from twin.protection.board import Board, finite
from twin.protection.event import Event
from twin.protection.gates import RESET, Bypass, bypasses, gates
from twin.protection.pins import Circuit, Outputs, Pin
from twin.protection.table import Rule, TripTable
from twin.protection.thresholds import Threshold
from twin.protection.timer import Timer
from twin.scenario.causes import DISCHARGE_CURRENTS, HOLDS_OFF

_LEAST_CHARGE_A = 0.01  # well above what the pull resistors pass


class _Reading(NamedTuple):
    cell: int | None = None
    value: float | None = None
    limit: float | None = None


_NO_READING = _Reading()


class ProtectionIC:
    """Sleeps until a pin leaves its window or a timer runs out, and then looks at everything afresh."""

    def __init__(self, env: simpy.Environment, board: Board, circuit: Circuit) -> None:
        self.events: list[Event] = []
        self.flags: set[str] = set()
        self.outputs = Outputs()
        self.unstopped_charge_ns: int | None = None  # when a split port first took charge past an off CFET
        self._env, self._board, self._circuit, self._pins = env, board, circuit, circuit.pins
        self._has = board.part.features
        self._table = TripTable(board, circuit.pins)
        self._release_ns = to_ns(board.values["release_delay_s"])
        self._wire()
        self._bypasses = bypasses(board)
        self._watched: dict[str, Rule] = {}
        self._charger_held = False
        self._now_ns = int(env.now)
        self._deadline_ns = NEVER_NS
        self._alarms_ns: set[int] = set()
        env.process(self._run())

    def _wire(self) -> None:
        values, pins = self._board.values, self._pins
        reset = Threshold(Pin.SUPPLY_MIN_V, False, values["reset_V"], None, to_ns(values["supply_delay_s"]))
        self._thresholds = self._board.thresholds | {RESET: reset}
        self._rows = self._table.rows()
        self._rows[RESET] = Rule(
            lambda: pins.below(reset.pin, reset.level), lambda: not pins.below(reset.pin, reset.level)
        )
        self.timers = {name: Timer(t.delay_ns, t.period_ns) for name, t in self._thresholds.items()}
        if "flags" in self._has:
            self._rows["power_down"] = Rule(self._may_sleep, self._table.charger_wakes)
            self.timers["power_down"] = Timer(max(1, to_ns(values["power_down_delay_s"])))
        self._release_timers = {name: Timer(self._release_ns) for name in self._rows}
        # A temperature trip is released by the first reading that allows it.
        self._release_timers |= {
            name: Timer(0, t.period_ns) for name, t in self.timers.items() if t.period_ns
        }

    def _run(self) -> Generator[simpy.Event, None, None]:
        if self._board.settings.start == "asleep":
            self.flags |= {"undervoltage", "power_down"}
            self._announce("start_asleep", "power_down")
        self._choose_watched()
        while True:
            self._now_ns = int(self._env.now)
            while self._act():
                pass
            self._notice_unstopped_charge()
            self._set_alarm()
            yield self._pins.moved

    def _act(self) -> bool:
        """Do what is due. True if that may have moved the pins, which must then be read again."""
        self._pins.forget()
        self._deadline_ns = NEVER_NS
        # Delays that run out together have all lasted, so all are read before the first FET switches.
        due = [(name, self._read(name)) for name, row in self._watched.items() if self._is_due(name, row)]
        for name, reading in due:
            if name in self._watched:
                (self._release if name in self.flags else self._trip)(name, reading)
                self._choose_watched()
        return bool(due) or any(map(self._switch_bypass, self._bypasses))

    # Timers

    def _is_due(self, name: str, row: Rule) -> bool:
        now_ns = self._now_ns
        if name in self.flags:
            timer, holds = self._release_timers[name], row.releases()
        else:
            timer, holds = self.timers[name], row.trips()
        if holds != (timer.since_ns is not None):
            if timer.period_ns and now_ns % timer.period_ns:
                return self._reached(now_ns - now_ns % timer.period_ns + timer.period_ns)
            if holds:
                timer.since_ns, timer.cell = now_ns, self._cell(name) or 0
            else:
                timer.reset(now_ns)
        if timer.since_ns is None:
            return False
        if name == "power_down" and name not in self.flags and self._stays_awake(timer):
            return False
        return self._reached(timer.since_ns + timer.delay_ns)

    def _reached(self, time_ns: int) -> bool:
        """Whether that time has come. If not, the IC will look again then."""
        if time_ns > self._now_ns:
            self._deadline_ns = min(self._deadline_ns, time_ns)
        return time_ns <= self._now_ns

    def _set_alarm(self) -> None:
        # A Timeout cannot be cancelled, so one that will ring sooner is left to do the job.
        if self._deadline_ns < min(self._alarms_ns, default=NEVER_NS):
            self._alarms_ns.add(self._deadline_ns)
            self._env.timeout(self._deadline_ns - self._now_ns).callbacks.append(self._ring)

    def _ring(self, _: simpy.Event) -> None:
        self._alarms_ns.remove(int(self._env.now))
        if self._deadline_ns != NEVER_NS:
            self._pins.notify()

    def _choose_watched(self) -> None:
        """The protections that can trip or be released in this state. The others' timers stop."""
        flags = self.flags
        if RESET in flags:
            names = set()
        elif "power_down" in flags:
            names = {"power_down" if "flags" in self._has else "undervoltage"}
        elif "flags" in self._has:
            names = self._rows.keys() - (set() if "undervoltage" in flags else {"power_down"})
        elif flags.intersection(DISCHARGE_CURRENTS):
            names = flags | {"undervoltage"}
        else:
            names = flags - {"zero_volt_inhibit"} or set(self._rows)
        names |= {RESET, "zero_volt_inhibit"}
        for name in self._watched.keys() - names:
            self.timers[name].reset(self._now_ns)
            self._release_timers[name].since_ns = None
        self._watched = {name: row for name, row in self._rows.items() if name in names}

    # Flags

    def _trip(self, name: str, reading: _Reading) -> None:
        if name == "power_down" and self._charger_answers():
            self.timers[name].since_ns = self._now_ns
            return
        if name == RESET:
            self._lose_supply(reading)
        else:
            self._set(name, reading)
        self.timers[name].run_out()

    def _set(self, cause: str, reading: _Reading) -> None:
        self.flags.add(cause)
        self._announce("trip", cause, reading)
        if cause == "undervoltage" and "single_state" in self._has:
            self._set("power_down", _NO_READING)

    def _release(self, name: str, reading: _Reading) -> None:
        self._release_timers[name].since_ns = None
        if name == RESET:
            self.flags.remove(name)
            self._announce("supply_back", "undervoltage", reading)
            if "flags" in self._has:
                self._clear_all_but("undervoltage")
            return
        if name == "undervoltage" and "single_state" in self._has:
            self._clear_all_but(name)
        self.flags.remove(name)
        self._announce("release", name, reading)

    def _lose_supply(self, reading: _Reading) -> None:
        """The IC forgets its flags, and will come back in the under-voltage state."""
        self.flags.add(RESET)
        if "undervoltage" not in self.flags:
            self.timers["undervoltage"].run_out()
            self._set("undervoltage", reading._replace(cell=self._pins.lowest_cell))
        self._announce("supply_lost", "undervoltage", reading)
        self._clear_all_but("undervoltage", "power_down")

    def _clear_all_but(self, *kept: str) -> None:
        for cause in HOLDS_OFF:
            if cause in self.flags and cause not in (*kept, "zero_volt_inhibit"):
                self.flags.remove(cause)
                self._announce("release", cause)

    # Power-down

    def _may_sleep(self) -> bool:
        return "undervoltage" in self.flags

    def _stays_awake(self, timer: Timer) -> bool:
        """Whether power-down is out of the question until a pin moves, so that no alarm is needed."""
        if self._charger_held and timer.since_ns is not None:
            # Each time that the delay ran out meanwhile, the charger restarted it.
            timer.since_ns = self._now_ns - (self._now_ns - timer.since_ns) % timer.delay_ns
        self._charger_held = self._table.charger_drives_vmon() and self._table.charger_wakes()
        return self._charger_held or (
            "overvoltage_prevents_power_down" in self._has
            and ("overvoltage" in self.flags or self._rows["overvoltage"].trips())
        )

    def _charger_answers(self) -> bool:
        """Try the wake test on the pull-up, before going to sleep."""
        self._circuit.drive(self.outputs._replace(pull_up=True, pull_down=False))
        answers = self._table.charger_wakes()
        if answers:
            self._circuit.drive(self.outputs)
        return answers

    # Bypass

    def _switch_bypass(self, bypass: Bypass) -> bool:
        cause, level_V = bypass.overriding, bypass.level_V
        flowing = self._pins.above if level_V > 0 else self._pins.below
        if cause is not None:
            level_V *= self._board.values["bypass_end_factor"]
        wanted = bypass.may_override(self.flags) and flowing(Pin.VCS_V, level_V)
        if level_V < 0:
            self._table.charger_remembered = wanted and self._table.charger_present()
        if wanted == (cause is not None) or (wanted and not self._reached(bypass.free_ns)):
            return False
        reading = _Reading(None, self._pins[Pin.VCS_V], level_V)
        if cause is None:
            bypass.overriding = min(self.flags & bypass.causes)
            bypass.began_ns = self._now_ns
            self._announce("bypass_on", bypass.overriding, reading)
        else:
            bypass.overriding = None
            if bypass.began_ns == self._now_ns:
                # Turning on ended the very current that asked for it, so the next try must wait.
                bypass.free_ns = self._now_ns + self._release_ns
            self._announce("bypass_off", cause, reading)
        return True

    # Events

    def _announce(self, event: str, cause: str, reading: _Reading = _NO_READING) -> None:
        self.outputs = outputs = gates(self.flags, self._bypasses, self._board.port)
        self.events.append(
            Event(self._now_ns, event, cause, *reading, outputs.charge_fet, outputs.discharge_fet)
        )
        self._circuit.drive(outputs)

    def _notice_unstopped_charge(self) -> None:
        if self.outputs.charge_fet or self._board.port == "common" or self.unstopped_charge_ns is not None:
            return
        if self._pins.below(Pin.VCS_V, -_LEAST_CHARGE_A * self._board.sense_ohm):
            self.unstopped_charge_ns = self._now_ns

    def _cell(self, name: str) -> int | None:
        pin = self._thresholds[name].pin if name in self._thresholds else None
        if pin == Pin.OPEN_TAP:
            return round(self._pins[Pin.OPEN_TAP]) or None
        if pin == Pin.CELL_MAX_V:
            return self._pins.highest_cell
        return self._pins.lowest_cell if pin == Pin.CELL_MIN_V else None

    def _read(self, name: str) -> _Reading:
        """What the pin shows, and the level that it has passed."""
        threshold = self._thresholds.get(name)
        if threshold is None or threshold.pin == Pin.OPEN_TAP:
            return _Reading(self._cell(name))
        value, limit = self._pins[threshold.pin], threshold.level
        if name in self.flags and name != RESET:
            if threshold.release is None:
                return _NO_READING
            # Some releases need no more than the trip level.
            if value <= threshold.release if threshold.rising else value >= threshold.release:
                limit = threshold.release
        return _Reading(self._cell(name), value, finite(limit))
