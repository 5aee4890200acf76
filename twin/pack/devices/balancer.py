"""A passive balancer: a resistor across each position, switched by that position's own voltage."""

import math
from array import array
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twin.clock import NS_PER_S, to_ns, to_s
from twin.events import Event
from twin.pack.devices.device import Device, Site
from twin.pack.peaks import Peaks
from twin.pack.solver.records import Signal
from twin.pack.turns import Waiting
from twin.scenario.devices import BalancerSettings
from twin.words import duration, quantity


class Balancer(Device):
    """Each comparator sees its taps through a lag, so that PWM and brief pulses count by their mean.

    After switching it holds for the same time. That bounds its rate where the bleed's own voltage drop is
    larger than the hysteresis.
    """

    key, also_when_absent = "balancer", MappingProxyType({"balancer_Ah": 0.0})

    def __init__(self, site: Site, settings: BalancerSettings) -> None:
        super().__init__(site, settings)
        self._settings, self._positions = settings, site.pack.memory.parts.positions
        series = len(self._positions)
        self._on = np.zeros(series, bool)
        self._was_on = np.isin(np.arange(1, series + 1), site.start.bleeding)
        self._held_until_ns = np.zeros(series, np.int64)
        self._switched_ns = [array("q") for _ in range(series)]  # on, off, on, and so on
        self._most_at_once = 0
        # The pack has been solved at rest without the lag, which so starts settled.
        site.pack.memory.parts.board["balancer_lag_s"] = settings.delay_s

    def run(self) -> Waiting:
        env, pack = self._site.env, self._pack
        while True:
            self._switch()
            crossed = pack.watchers.watch(Signal.BALANCER_V, high=0.0)
            holds_ns = self._held_until_ns[self._held_until_ns > pack.now_ns] - pack.now_ns
            released = [env.timeout(int(holds_ns.min()))] if len(holds_ns) else []
            yield env.any_of([crossed, pack.switched, *released])
            pack.watchers.cancel(crossed)

    def _switch(self) -> None:
        pack, settings, positions, now_ns = self._pack, self._settings, self._positions, self._pack.now_ns
        seen_V, stop_V = pack.memory.now.groups["balancer_V"], settings.start_V - settings.hysteresis_V
        cut = self._cut_off()
        wanted = np.where(self._was_on, seen_V >= stop_V, seen_V > settings.start_V)
        on = np.where(self._held_until_ns > now_ns, self._on, wanted) & ~cut
        for s in np.flatnonzero(on != self._on):
            self._switched_ns[s].append(now_ns)
            self._held_until_ns[s] = now_ns + to_ns(settings.delay_s)
        self._on = self._was_on = on
        self._most_at_once = max(self._most_at_once, int(on.sum()))
        pack.note_in_force(self.key, {"bleeding"} if on.any() else set())

        watching = (self._held_until_ns <= now_ns) & ~cut
        for field, values in (
            ("bleed_S", on / settings.resistance_ohm),
            ("balancer_low_V", np.where(watching & on, stop_V, -math.inf)),
            ("balancer_high_V", np.where(watching & ~on, settings.start_V, math.inf)),
        ):
            if (positions[field] != values).any():
                pack.mark_untraced()
                positions[field] = values

    def _cut_off(self) -> np.ndarray:
        """A broken tap is the top wire of its position, and the bottom wire of the next."""
        cut = np.zeros(len(self._on), bool)
        for tap in self._pack.faults.open_taps:
            cut[tap - 1 : tap + 1] = True
        return cut

    def summary(self, first_cut: Event | None) -> dict[str, Any]:
        memory = self._pack.memory
        highest_V = Peaks(memory).highest(Signal.TRUE_MAX_V).value
        entry = {
            "heat_Wh": float(memory.totals[0]["balancer_J"]) / 3600,
            "resistor_W": highest_V**2 / self._settings.resistance_ohm if self._most_at_once else 0.0,
            "most_at_once": self._most_at_once,
            "positions": [
                {
                    "cell": s + 1,
                    "Ah": float(self._positions["bled_As"][s]) / 3600,
                    "first_on_s": to_s(switched_ns[0]) if switched_ns else None,
                    "on_s": to_s(np.diff([*switched_ns, self._pack.now_ns])[::2].sum()),
                    "switchings": len(switched_ns),
                }
                for s, switched_ns in enumerate(self._switched_ns)
            ],
        }
        return {"balancer": entry, "balancer_Ah": float(self._positions["bled_As"].sum()) / 3600}

    def columns(self, trace: pd.DataFrame) -> dict[str, ArrayLike]:
        bleeding, power_W = {}, np.zeros(len(trace))
        for cell, switched_ns in enumerate(self._switched_ns, start=1):
            on = np.searchsorted(np.array(switched_ns) / NS_PER_S, trace["time_s"], "right") % 2
            bleeding[f"cell{cell}_bleeding"] = on
            power_W += on * trace[f"cell{cell}_V"].to_numpy() ** 2 / self._settings.resistance_ohm
        return {"balancer_W": power_W, **bleeding}

    @staticmethod
    def findings(summary: Mapping[str, Any]) -> list[str]:
        balancer = summary["balancer"]
        bled = [position for position in balancer["positions"] if position["switchings"]]
        if not bled:
            start_V = summary["scenario"]["balancer"]["start_V"]
            return [f"It never turned on. It starts at {quantity(start_V, 'V')}."]
        most = max(bled, key=lambda position: position["Ah"])
        removed = quantity(most["Ah"], "Ah")
        text = f"It removed {removed} from position {most['cell']}, in {duration(most['on_s'])}."
        if len(bled) > 1:
            total = quantity(summary["balancer_Ah"], "Ah")
            text += f" That was the most of {len(bled)} positions, with {total} in total."
        heat, power = quantity(balancer["heat_Wh"], "Wh"), quantity(balancer["resistor_W"], "W")
        return [
            text,
            f"It made {heat} of heat, at up to {power} in each resistor. "
            f"The most that were on together was {balancer['most_at_once']}.",
        ]
