"""How near each protection came to tripping, and where a run left the part's ratings."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from twin.clock import to_s
from twin.events import Event
from twin.protection.board import Board
from twin.protection.ic import ProtectionIC
from twin.protection.pins import BROKEN_NTC, Extreme, Extremes
from twin.protection.timer import Excursion
from twin.result.checks.alerts import Alert, untripped_levels
from twin.scenario.causes import CURRENTS, DISCHARGE_CURRENTS, TEMPERATURES
from twin.words import in_sentence, moment, quantity

_NEAR_MISSES = 40
_OF_EACH_CAUSE = 3
# Every short circuit also starts the slower timers, for a sliver of their delays.
_LEAST_NEAR_MISS = 0.01
_NEAR_K = 1.0
_LEAST_CHARGE_A = 0.01  # well above what the pull resistors pass


class Assessment(NamedTuple):
    margins: dict[str, dict[str, Any]]
    near_misses: list[dict[str, Any]]
    alerts: list[Alert]
    warnings: list[str]

    def summary(self, alerts: Iterable[Alert], warnings: Iterable[str]) -> dict[str, Any]:
        """Its keys of the summary, with these alerts and warnings besides its own."""
        alerts = [*self.alerts, *alerts]
        in_full = [f"{alert.headline} {alert.detail}".strip() for alert in alerts]
        return {
            "margins": self.margins,
            "near_misses": self.near_misses,
            "alerts": [alert.headline for alert in alerts],
            "warnings": list(dict.fromkeys([*in_full, *warnings, *self.warnings])),
        }


def assess(
    board: Board, ic: ProtectionIC, events: list[Event], extremes: Extremes, end_ns: int
) -> Assessment:
    trips = Counter(event.cause for event in events if event.event == "trip")
    protections = board.describe()["protections"]
    margins = {
        cause: {
            **_approach(board, cause, protection["level"], _closest(board, cause, extremes)),
            "unit": protection["unit"],
            "delay_s": protection["delay_s"],
            **_delay_use(ic, cause, end_ns, trips[cause]),
            "trips": trips[cause],
        }
        for cause, protection in protections.items()
    }
    warnings = [
        *board.warnings,
        *_supply_warnings(board, extremes),
        *_temperature_warnings(board, extremes),
    ]
    near_misses = _near_misses(ic, [cause for cause in protections if cause != "power_down"], end_ns)
    alerts = [*untripped_levels(ic, margins), *_past_an_off_fet(extremes.unstopped_A, events)]
    return Assessment(margins, near_misses, alerts, warnings)


def _closest(board: Board, cause: str, extremes: Extremes) -> Extreme | None:
    """The furthest that the cause's pin went towards it, in the states in which it can trip."""
    hot = [extremes.ntc_max_discharge_degC]
    if "discharge_overtemp_in_any_state" in board.part.features:
        hot.append(extremes.ntc_max_charge_degC)
    return {
        "overvoltage": extremes.cell_max_V,
        "undervoltage": extremes.cell_min_V,
        "zero_volt_inhibit": extremes.cell_min_V,
        **dict.fromkeys(DISCHARGE_CURRENTS, extremes.vcs_max_V),
        "charge_overcurrent": extremes.vcs_min_V,
        "charge_overtemp": extremes.ntc_max_charge_degC,
        "charge_undertemp": extremes.ntc_min_charge_degC,
        "discharge_overtemp": max(filter(None, hot), key=lambda extreme: extreme.value, default=None),
        "discharge_undertemp": extremes.ntc_min_discharge_degC,
    }.get(cause)


def _approach(board: Board, cause: str, level: float | None, extreme: Extreme | None) -> dict[str, Any]:
    if level is None or extreme is None or (cause in TEMPERATURES and extreme.value in BROKEN_NTC):
        return {"level": level, "closest": None, "margin": None, "time_s": None, "cell": None}
    closest = float(extreme.value) / (board.shunt_ohm if cause in CURRENTS else 1.0)
    margin = level - closest if board.thresholds[cause].rising else closest - level
    return {
        "level": level,
        "closest": closest,
        "margin": margin,
        "time_s": extreme.time_s,
        "cell": extreme.cell,
    }


def _delay_use(ic: ProtectionIC, cause: str, end_ns: int, trips: int) -> dict[str, Any]:
    """The largest share of the delay that one excursion used, and when that excursion began."""
    timer = ic.timers.get(cause)
    longest = (timer.first_trip or next(iter(timer.misses(end_ns)), None)) if timer else None
    if timer is None or longest is None:
        return {"delay_used": float(trips > 0), "delay_time_s": None, "delay_cell": None}
    return {
        "delay_used": longest.duration_ns / timer.delay_ns,
        "delay_time_s": to_s(longest.start_ns),
        "delay_cell": longest.cell or None,
    }


def _near_misses(ic: ProtectionIC, causes: list[str], end_ns: int) -> list[dict[str, Any]]:
    def entry(cause: str, miss: Excursion) -> dict[str, Any]:
        return {
            "cause": cause,
            "time_s": to_s(miss.start_ns),
            "duration_s": to_s(miss.duration_ns),
            "delay_used": miss.duration_ns / ic.timers[cause].delay_ns,
            "cell": miss.cell or None,
        }

    ranked = [
        (rank, entry(cause, miss))
        for cause in causes
        for rank, miss in enumerate(ic.timers[cause].misses(end_ns))
        if miss.duration_ns >= _LEAST_NEAR_MISS * ic.timers[cause].delay_ns
    ]
    # Each cause's largest few go first, so that a busy one cannot crowd out the rest.
    ranked.sort(key=lambda item: (item[0] >= _OF_EACH_CAUSE, -item[1]["delay_used"]))
    return sorted((miss for _, miss in ranked[:_NEAR_MISSES]), key=lambda miss: -miss["delay_used"])


def _outside(
    board: Board, what: str, unit: str, rating: list[float] | None, readings: list[Extreme]
) -> list[str]:
    if rating is None or not readings:
        return []
    low, high = rating
    ordered = sorted(readings, key=lambda extreme: extreme.value)
    return [
        f"{what} reached {extreme.value:.4g} {unit} at {extreme.time_s:.6g} s, outside {board.name}'s rated "
        f"{low:g} to {high:g} {unit}. Its datasheet does not specify its behaviour there."
        for extreme, past in ((ordered[0], ordered[0].value < low), (ordered[-1], ordered[-1].value > high))
        if past
    ]


def _supply_warnings(board: Board, extremes: Extremes) -> list[str]:
    readings = [extremes.supply_min_V, extremes.supply_max_V]
    return _outside(board, "The IC's supply", "V", board.part.file.rated_supply_V, readings)


def _temperature_warnings(board: Board, extremes: Extremes) -> list[str]:
    """The IC sits beside the cells, so the thermistor's place stands for its own."""
    readings = [
        extreme
        for extreme in (
            extremes.ntc_min_charge_degC,
            extremes.ntc_max_charge_degC,
            extremes.ntc_min_discharge_degC,
            extremes.ntc_max_discharge_degC,
        )
        if extreme is not None and extreme.value not in BROKEN_NTC
    ]
    warnings = _outside(board, "The temperature", "°C", board.part.file.rated_degC, readings)
    if stated := board.settings.ic_degC:
        low, high = sorted(stated)
        furthest = max(
            (r.value for r in readings), key=lambda degC: max(low - degC, degC - high), default=low
        )
        if not low - _NEAR_K <= furthest <= high + _NEAR_K:
            warnings.append(
                f"The temperature reached {furthest:.0f} °C, but the IC's tolerances are those for "
                f"{low:g} to {high:g} °C. Widen protection.ic_degC, or leave it out."
            )
    return warnings


def _past_an_off_fet(unstopped_A: Extreme, events: list[Event]) -> Iterator[Alert]:
    if unstopped_A.value > _LEAST_CHARGE_A:
        yield Alert(
            f"Regeneration charged the pack with the charge FET off: {quantity(unstopped_A.value, 'A')} at "
            f"{moment(unstopped_A.time_s)}.",
            "On a split port nothing can stop regeneration: it can overcharge the cells, and makes "
            "charge_overcurrent trip and release repeatedly. Use a common port, or limit regeneration.",
        )
    if chatter := next((event for event in events if event.event == "bypass_chatter"), None):
        yield Alert(
            f"The IC's bypass chattered from {moment(to_s(chatter.time_ns))}, while the protection "
            f"'{in_sentence(chatter.cause)}' was active.",
            "It turns the FET on while current flows in its body diode, and off when that current stops or "
            "turns round. The run went on as if the FET were a diode without a drop. A real one passes short "
            "bursts in the forbidden direction, and is heated by the switching.",
        )
