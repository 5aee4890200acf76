"""A fuse in the positive lead. The solver follows its heat (`fuse_curve`), and it opens at 1."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from twin.clock import to_ns, to_s
from twin.events import Event
from twin.notice import Notice, alert, warning
from twin.pack.devices.breaker import Breaker
from twin.pack.devices.device import Approach, Site, Wording
from twin.pack.devices.fuse_curve import heats_of
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.pack.switches import HEATER
from twin.pack.turns import Waiting
from twin.scenario.devices import FuseSettings
from twin.words import delay_share, duration, moment, quantity

# Under this multiple of the rating, real fuses differ widely from what their melting integral gives.
_NEAR_RATING = 3.0
# Assumed. A heater is credited only between these. With more, it may burn out before the fuse melts.
_LEAST_HEATER_W, _MOST_HEATER_W = 10.0, 100.0


class Fuse(Breaker):
    key, opens_with, wording = "fuse", "fuse_blown", Wording("the ", "blows", "melting heat")

    def __init__(self, site: Site, settings: FuseSettings) -> None:
        super().__init__(site, settings)
        self._settings, self._values = settings, settings.at(site.board.settings.corner)
        self._board = board = site.pack.memory.parts.board[0]
        heats = heats_of(settings, self._values["lateness"])
        board["fuse_terms"] = len(heats)
        for n, heat in enumerate(heats):
            board["fuse_carried_A2"][n] = (heat.carried * settings.rating_A) ** 2
            board["fuse_most_A2"][n] = (heat.most * settings.rating_A) ** 2
            board["fuse_lag_s"][n] = heat.lag_s
        self._melted_by: str | None = None
        self._melted_at_A = 0.0  # the RMS current
        self._wrong_heater_W: float | None = None

    def run(self) -> Waiting:
        pack, env = self._pack, self._site.env
        melted = pack.watchers.watch(Signal.FUSE, high=1.0)
        heated = [env.process(self._heat(self._settings.heater_ohm))] if self._settings.heater_ohm else []
        yield env.any_of([melted, *heated])
        pack.watchers.cancel(melted)
        self._melted_by, current_A = "current" if melted.triggered else "heater", pack[Signal.CURRENT_A]
        self._melted_at_A = abs(current_A) * math.sqrt(pack.memory.parts.load[0]["pwm_duty"] or 1.0)
        self._set_heater(0.0)
        self._open(current_A)

    def _heat(self, heater_ohm: float) -> Waiting:
        """Feed the heater from the cells while it is switched on. End when it has melted the fuse."""
        pack, least_V = self._pack, math.sqrt(_LEAST_HEATER_W * heater_ohm)
        done = None
        while not self._melted_by and not (done and done.processed):
            is_on, stack_V = bool(pack.switches.device_on(HEATER)), pack[Signal.VOLTAGE_V]
            if is_on and stack_V**2 / heater_ohm > _MOST_HEATER_W:
                self._wrong_heater_W = stack_V**2 / heater_ohm
                self._set_heater(0.0)
                yield self._site.env.event()  # for ever
            self._set_heater(is_on / heater_ohm)
            waits = [pack.switched]
            if is_on and stack_V >= least_V:
                self._wrong_heater_W = None
                done = done or self._site.env.timeout(to_ns(self._values["heater_s"]))
                waits += [done, pack.watchers.watch(Signal.VOLTAGE_V, low=least_V)]
            else:
                done = None  # it cools at once, which errs late
                if is_on:
                    self._wrong_heater_W = stack_V**2 / heater_ohm
                    # The heater's own current must not take the voltage back under the level.
                    waits.append(pack.watchers.watch(Signal.VOLTAGE_V, high=1.001 * least_V))
            yield self._site.env.any_of(waits)
            pack.watchers.cancel(waits[-1])

    def _set_heater(self, siemens: float) -> None:
        if siemens != self._board["heater_S"]:
            self._pack.mark()
            self._board["heater_S"] = siemens
            self._pack.note_in_force(self.key, {"heating"} if siemens else set())

    def summary(self, first_cut: Event | None) -> dict[str, Any]:
        blown = self._openings[0] if self._openings else None
        entry = {
            "melted": min(Peaks(self._pack.memory).highest(Signal.FUSE).value, 1.0),
            "melted_by": self._melted_by,
            "heater_Ah": float(self._pack.memory.totals[0]["heater_As"]) / 3600,
            "open": self._is_open,
            "blown_s": to_s(blown.time_ns) if blown else None,
            "current_A": blown.value if blown else None,
            "first_to_act": first_cut.source if first_cut else None,
        }
        return {"fuse": entry}

    def notices(self) -> Iterator[Notice]:
        yield from super().notices()
        settings, multiple = self._settings, self._melted_at_A / self._settings.rating_A
        is_hopeful = not settings.opens_s and self._values["lateness"] < 1 and multiple < _NEAR_RATING
        if self._melted_by == "current" and self._openings and is_hopeful:
            yield alert(
                "fuse_near_rating",
                f"The fuse blew at only {multiple:.1f} times its rating, where a real one may take far "
                "longer or never blow.",
                'Give its datasheet\'s times in fuse.opens_s, or try protection.corner = "late".',
                time_s=to_s(self._openings[0].time_ns),
                multiple=multiple,
            )
        if self._openings and not self._openings[0].lead_open:
            time_s = to_s(self._openings[0].time_ns)
            yield alert("fuse_bridged", "The fuse was bridged, so its blowing cut nothing.", time_s=time_s)
        if self._wrong_heater_W is not None and not self._melted_by:
            yield alert(
                "fuse_heater_too_weak" if self._wrong_heater_W < _MOST_HEATER_W else "fuse_heater_too_strong",
                f"The fuse's heater had {quantity(self._wrong_heater_W, 'W')}, and did not blow it.",
                f"It is taken to need {_LEAST_HEATER_W:g} W, and to burn out over {_MOST_HEATER_W:g} W. "
                "Choose a heater for this pack's voltage.",
                power_W=self._wrong_heater_W,
            )
        elif self._board["heater_S"]:
            text = f"The run ended within the {duration(self._values['heater_s'])} that the heater needs."
            yield warning("fuse_still_heating", text, "Run it for longer, or give fuse.heater_s.")

    @staticmethod
    def approach(summary: Mapping[str, Any]) -> Approach:
        fuse = summary["fuse"]
        return Approach(summary["scenario"]["fuse"]["rating_A"], "A", fuse["melted"], fuse["blown_s"])

    @staticmethod
    def headline(summary: Mapping[str, Any]) -> str:
        if (blown_s := summary["fuse"]["blown_s"]) is None:
            return ""
        by_current = summary["fuse"].get("melted_by", "current") == "current"
        was_first = by_current and not any(trip["time_s"] <= blown_s for trip in summary["trips"])
        return f"The fuse blew at {moment(blown_s)}{', before the IC acted' * was_first}."

    @staticmethod
    def findings(summary: Mapping[str, Any]) -> list[str]:
        fuse = summary["fuse"]
        if fuse["blown_s"] is not None:
            who = "Its heater blew it" if fuse.get("melted_by") == "heater" else "It blew"
            took = f" It took {quantity(Ah, 'Ah')} from the cells." if (Ah := fuse.get("heater_Ah")) else ""
            return [f"{who} at {moment(fuse['blown_s'])}, at {quantity(fuse['current_A'], 'A')}.{took}"]
        if fuse.get("melted_by"):
            return ["It melted, and could not stop the current."]
        first = " The IC acted first." if fuse["first_to_act"] == "ic" else ""
        return [
            f"It did not blow, and reached {delay_share(fuse['melted'])} of the heat that melts it.{first}"
        ]
