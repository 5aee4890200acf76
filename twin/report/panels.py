"""The colours of all figures, and the panels of a run, which its plot and its page both draw."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from twin import words
from twin.arrays import Floats
from twin.constants import DAY_S
from twin.report.lanes import Lane, filter_s, has_thermistor, protections, row_before, scenario_table
from twin.result.hazards import position_noun
from twin.result.result import Result
from twin.result.summary_types import RunSummary
from twin.scenario.step import SLOWEST_AVERAGED_HZ

INK, MUTED, GRID, PAPER = "#1c2430", "#667085", "#e6e9ee", "#f4f6f9"
BLUE, GREEN, RED, AMBER = "#1f5fa8", "#1e8a63", "#d12f3f", "#d98a0b"
LINE_COLOURS = (BLUE, AMBER, GREEN, "#7443c9", "#0b8793", "#c2257f")
TONE_COLOURS = {"good": GREEN, "warn": AMBER, "bad": RED}
STEP_COLOURS = {"load": "#dbe8f6", "charger": "#d7efe3", "load_and_charger": "#d3ecee", "rest": "#eceef2"}
_CAUSE_COLOURS = {
    "overvoltage": "#c2257f",
    "undervoltage": "#7443c9",
    "power_down": "#475467",
    "overcurrent_1": "#dd6b0d",
    "overcurrent_2": RED,
    "short_circuit": "#8f1420",
    "charge_overcurrent": "#0b8793",
    "charge_overtemp": "#b7791f",
    "discharge_overtemp": "#c2410c",
    "charge_undertemp": "#1689c9",
    "discharge_undertemp": "#3349b5",
}
_NAMED_CELL_COLOURS = ("#e8590c", "#2b9348", "#b08900")
_TIME_UNITS_S = {"days": DAY_S, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3}


class Waveform(NamedTuple):
    name: str
    values: Floats
    colour: str
    width: float = 1.2
    legend: str | None = None  # its entry in the legend, if it has one
    dotted: bool = False


class Level(NamedTuple):
    cause: str
    value: float
    label: str


class Marks(NamedTuple):
    """The places of one protection's trips on a panel."""

    cause: str
    times_s: Floats
    values: Floats


class Peak(NamedTuple):
    """An extreme that fell between two rows of the trace, so that no curve shows it."""

    time_s: float
    value: float
    label: str


@dataclass
class Panel:
    title: str
    unit: str
    height: float  # in proportion to the other panels
    least_span: float  # keeps numerical noise from filling the panel
    curves: list[Waveform]
    stepped: bool = False  # a value holds until the next row
    levels: list[Level] = field(default_factory=list)
    marks: list[Marks] = field(default_factory=list)
    peaks: list[Peak] = field(default_factory=list)

    def extent(self) -> tuple[float, float]:
        """Return the lowest and the highest value that is drawn."""
        ends = [f.reduce(c.values, initial=np.nan) for c in self.curves for f in (np.fmin, np.fmax)]
        ends = [end for end in ends if np.isfinite(end)] + [peak.value for peak in self.peaks]
        return min(ends, default=0.0), max(ends, default=0.0)


def colour(cause: str) -> str:
    return _CAUSE_COLOURS.get(cause, "#7a5c3e")


def blend(start: str, end: str, share: float) -> str:
    """Return the colour that lies this share of the way from one colour to another."""
    pairs = zip(bytes.fromhex(start[1:]), bytes.fromhex(end[1:]), strict=True)
    return "#" + bytes(round(a + (b - a) * share) for a, b in pairs).hex()


def time_unit(length_s: float) -> tuple[str, float]:
    """Return the name and the seconds of the largest unit that fits three times into `length_s`."""
    return next((unit for unit in _TIME_UNITS_S.items() if length_s >= 3 * unit[1]), ("µs", 1e-6))


def panels(result: Result, lanes: list[Lane]) -> list[Panel]:
    """Return the panels for which the trace has columns."""
    tripped = [lane for lane in lanes if lane.has_tripped]
    found = [
        Panel("Current, discharge positive", "A", 1.0, 0.01, _current_curves(result), stepped=True),
        Panel(
            f"{position_noun(result.summary).title()} voltage", "V", 1.15, 0.02, _cell_curves(result, tripped)
        ),
        Panel("State of charge", "%", 0.55, 1.0, _soc_curves(result)),
        Panel("Balancer", "W", 0.4, 0.01, _balancer_curves(result), stepped=True),
        Panel("Temperature", "°C", 0.75, 4.0, _heat_curves(result)),
    ]
    found = [panel for panel in found if panel.curves]
    board = protections(result.summary)
    for panel in found:
        panel.levels = [
            Level(cause, p["level"], f"{words.title(cause)}: {_signed(p['level'], panel.unit)}")
            for cause, p in board.items()
            if p.get("unit") == panel.unit and p.get("level") is not None and cause != "power_down"
        ]
        drawn = {level.cause for level in panel.levels}
        panel.marks = [_marks(result, panel, lane) for lane in tripped if lane.cause in drawn]
        if panel.unit != "°C":
            panel.peaks = _hidden_peaks(result.summary, panel)
    return found


def _hidden_peaks(summary: RunSummary, panel: Panel) -> list[Peak]:
    margins = summary.get("margins") or {}
    filtered = panel.unit == "A" and filter_s(summary, "overcurrent_1")
    where = "between rows, filtered" if filtered else "between rows"
    low, high = panel.extent()
    slack = 0.04 * max(high - low, panel.least_span)
    reached = {
        m["closest"]: m["time_s"] or 0.0 for m in margins.values() if m["unit"] == panel.unit and m["closest"]
    }
    return [
        Peak(time_s, value, f"{_signed(value, panel.unit)} {where}")
        for value, time_s in reached.items()
        if not low - slack <= value <= high + slack
    ]


def _signed(value: float, unit: str) -> str:
    return words.quantity(value, unit).replace("-", "−")


def _marks(result: Result, panel: Panel, lane: Lane) -> Marks:
    rows = row_before(result, lane.starts_s)
    seen = np.array([c.values[rows] for c in panel.curves if panel.unit != "°C" or c.name == "Thermistor"])
    furthest = np.fmin if lane.cause in words.FLOORS else np.fmax
    values = furthest.reduce(seen.reshape(-1, len(rows)), initial=np.nan)
    return Marks(lane.cause, np.array(lane.starts_s), values)


def _current_curves(result: Result) -> list[Waveform]:
    """Return the current and, for a replay in which the FETs would have blocked it, the log's own."""
    current = Waveform("Current", result.trace["current_A"].to_numpy(float), BLUE, 1.0)
    asked_A = result.trace.get("asked_A", result.trace["current_A"]).to_numpy(float)
    if np.array_equal(asked_A, current.values):
        return [current._replace(legend=_current_note(result.summary))]
    return [
        current._replace(legend="Passed by the FETs"),
        Waveform("Logged", asked_A, MUTED, 0.8, "Logged", dotted=True),
    ]


def _current_note(summary: RunSummary) -> str | None:
    """Say how the current that is drawn differs from the one that the IC sees."""
    pwms, notes = [step["pwm"] for step in scenario_table(summary, "step") if step.get("pwm")], []
    if any(pwm["frequency_Hz"] >= SLOWEST_AVERAGED_HZ and 0 < pwm["duty"] < 1 for pwm in pwms):
        notes.append("PWM as its mean; spikes are single pulses")
    if lag_s := filter_s(summary, "overcurrent_1"):
        notes.append(f"Before the {words.duration(lag_s)} filter")
    return ". ".join(notes) or None


def _cells(result: Result, suffix: str) -> Any:
    """Return the trace's columns of one quantity, as a row for each series position."""
    return result.trace.filter(regex=rf"^cell\d+_{suffix}$").to_numpy(float).T


def _cell_curves(result: Result, tripped: list[Lane]) -> list[Waveform]:
    """Return the voltages in shades of blue, and then those of the first cells to trip in other colours."""
    cells_V = _cells(result, "V")
    series, noun = len(cells_V), position_noun(result.summary).title()
    named = list(dict.fromkeys(cell for lane in tripped for cell in lane.cells if cell and cell <= series))
    own = dict(zip(named if series > 1 else [], _NAMED_CELL_COLOURS, strict=False))
    others = [cell for cell in range(1, series + 1) if cell not in own]
    curves = []
    for index, cell in enumerate(others):
        shade = blend("#a5d0e8", BLUE, (index + 1) / len(others))
        legend = f"{noun} {cell}" if len(others) <= 5 else None
        if legend is None and cell == others[-1]:
            legend = f"Other {noun.lower()}s" if own else f"{noun}s 1 (pale) to {series}"
        legend = legend if series > 1 else None
        curves.append(Waveform(f"{noun} {cell}", cells_V[cell - 1], shade, 0.9, legend))
    return curves + [Waveform(f"{noun} {c}", cells_V[c - 1], own[c], 1.0, f"{noun} {c}") for c in own]


def _soc_curves(result: Result) -> list[Waveform]:
    if "soc" not in result.trace:
        return []
    cells, noun = 100 * _cells(result, "soc"), position_noun(result.summary)
    pack = Waveform("Pack", 100 * result.trace["soc"].to_numpy(float), GREEN, 1.6)
    if not cells.size or np.ptp(cells, axis=0).max() < 0.1:
        return [pack]
    return [
        Waveform(f"Fullest {noun}", cells.max(axis=0), "#86c7ae", 0.9, f"Fullest and emptiest {noun}"),
        Waveform(f"Emptiest {noun}", cells.min(axis=0), "#86c7ae", 0.9),
        pack._replace(legend="Pack"),
    ]


def _balancer_curves(result: Result) -> list[Waveform]:
    if "balancer_W" not in result.trace:
        return []
    return [Waveform("Bleed resistors", result.trace["balancer_W"].to_numpy(float), AMBER, 1.0)]


def _heat_curves(result: Result) -> list[Waveform]:
    trace, cells_degC = result.trace, _cells(result, "degC")
    curves = []

    def add(name: str, values: Any, shade: str, width: float, dotted: bool = False) -> None:
        if values is not None:
            curves.append(Waveform(name, np.asarray(values, float), shade, width, name, dotted))

    add("Ambient", trace.get("ambient_degC"), MUTED, 0.9, dotted=True)
    add("FETs", trace.get("fet_degC"), "#9b8bc4", 1.0)
    add("Junction", trace.get("junction_degC"), "#5f3dc4", 1.0)
    if len(cells_degC) > 1:
        add(f"Coolest {position_noun(result.summary)}", cells_degC.min(axis=0), "#f3bf8e", 1.0)
    if len(cells_degC):
        hottest = trace.get("hottest_degC", cells_degC.max(axis=0))
        add("Hottest cell" if len(cells_degC) > 1 else "Cell", hottest, "#e8590c", 1.3)
    if has_thermistor(result.summary):
        add("Thermistor", trace.get("ntc_degC"), INK, 1.1)
    return curves
