"""Hold the result of holding a cell against measurements: its table, its plot and its files."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from twin.notice import Notice
from twin.result.store.files import write_csv, write_json
from twin.result.store.folder import SUMMARY, whole_folder
from twin.result.store.tables import summary_head
from twin.words import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("errors.csv", "trace.csv", "pulses.csv", "plot.png", SUMMARY)

_HEADINGS = {
    "discharge_rms_mV": ("discharge", "mV RMS", "{:.1f}"),
    "discharge_rms_K": ("", "K RMS", "{:.1f}"),
    "peak_rms_mV": ("peaks", "mV RMS", "{:.1f}"),
    "pulse_ohm": ("10 s pulses", "measured", "{:.4f} Ω"),
    "pulse_error": ("", "model", "{:+.1%}"),
    "cutoff_s": ("cut-off", "measured", "{:.0f} s"),
    "cutoff_error": ("", "model", "{:+.1%}"),
    "recharge_rms_mV": ("recharge", "mV RMS", "{:.1f}"),
    "recharge_rms_K": ("", "K RMS", "{:.1f}"),
    "rms_mV": ("whole file", "mV RMS", "{:.1f}"),
    "cooling_W_per_K": ("cooling", "W/K", "{:.3f}"),
}
_PANELS_ACROSS = 4
_MEASURED, _MODEL = "#1f2937", "#d9480f"


@dataclass(frozen=True, repr=False)
class Comparison:
    cell: str
    model: str
    cutoff_V: float
    errors: pd.DataFrame  # a row for each file
    traces: list[pd.DataFrame]  # for each file, its rows beside the model's
    notices: list[Notice]
    notes: list[str]  # how each file was read
    pulses: pd.DataFrame  # a row for each pulse in any file

    @property
    def warnings(self) -> list[str]:
        return [str(notice) for notice in self.notices]

    @property
    def _title(self) -> str:
        return f"{one_line(self.cell)} ({self.model}) with a cut-off at {self.cutoff_V:g} V"

    def _figures(self, name: str) -> list[str]:
        return [_HEADINGS[name][2].format(x) if math.isfinite(x) else "-" for x in self.errors[name]]

    def __repr__(self) -> str:
        columns = [["", "file", *map(one_line, self.errors["file"])]]
        for name, (above, below, _) in _HEADINGS.items():
            texts = [above, below, *self._figures(name)]
            if set(texts[2:]) != {"-"}:
                columns.append([text.rjust(max(map(len, texts))) for text in texts])
        columns[0] = [text.ljust(max(map(len, columns[0]))) for text in columns[0]]
        columns.append(["", "", *self.errors["cooling_from"]])
        table = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join([self._title, *table, *(f"warning: {one_line(text)}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        from twin.report.page import notebook_card

        headers, group = [], ""
        for above, below, _ in _HEADINGS.values():
            group = above or group
            headers.append(f"{group} {below}")
        columns = [self.errors["file"], *map(self._figures, _HEADINGS), self.errors["cooling_from"]]
        rows = [["file", *headers, "cooling from"], *map(list, zip(*columns, strict=True))]
        return notebook_card(self._title, None, {"Warning": self.warnings}, [rows])

    def plot(self) -> "Figure":
        """Draw voltage above temperature, for each file."""
        from twin.report.canvas import fonts_for, house_style, new_figure

        across = min(len(self.traces), _PANELS_ACROSS)
        down = math.ceil(len(self.traces) / across)
        fonts, _ = fonts_for(self.cell + "".join(self.errors["file"]))
        with house_style():
            figure = new_figure(max(3.4 * across, 8), 3.6 * down + 0.6)
            figure.set_layout_engine("constrained")
            grid = figure.add_gridspec(2 * down, across, height_ratios=[2, 1] * down)
            for k, (trace, errors) in enumerate(
                zip(self.traces, self.errors.to_dict("records"), strict=True)
            ):
                upper = figure.add_subplot(grid[2 * (k // across), k % across])
                lower = figure.add_subplot(grid[2 * (k // across) + 1, k % across], sharex=upper)
                upper.set_title(one_line(errors["file"], 40), loc="left", fontfamily=fonts, fontsize=9)
                self._draw(upper, lower, trace, errors["discharge_rms_mV"])
            figure.suptitle(f"{one_line(self.cell, 50)} ({self.model})", x=0.01, ha="left", fontfamily=fonts)
            figure.legend(*upper.get_legend_handles_labels(), loc="outside upper right", ncols=3)
        return figure

    def _draw(self, upper: Any, lower: Any, trace: pd.DataFrame, rms_mV: float) -> None:
        # Against charge, a short discharge is as wide as its recharge; but a drive cycle is a scribble.
        turns = (trace["current_A"].diff().abs() > 0.1 * trace["current_A"].abs().max()).sum()
        along, label = ("discharged_Ah", "discharged, Ah") if turns < 10 else ("time_s", "time, s")
        for axes, measured, model, unit in (
            (upper, "voltage_V", "model_V", "V"),
            (lower, "temperature_degC", "model_degC", "°C"),
        ):
            axes.plot(trace[along], trace[measured], color=_MEASURED, linewidth=1.4, label="measured")
            axes.plot(trace[along], trace[model], color=_MODEL, linewidth=1.0, label="model")
            axes.set_ylabel(unit)
            axes.grid()
        upper.axhline(self.cutoff_V, color=_MEASURED, linewidth=0.7, linestyle=":", label="cut-off")
        if math.isfinite(rms_mV):
            upper.set_title(f"{rms_mV:.0f} mV", loc="right", fontsize=9, color=_MODEL)
        upper.tick_params(labelbottom=False)
        lower.set_xlabel(label)

    def save(self, folder: Path | str) -> None:
        from twin.report.canvas import write_png

        named = [
            trace.assign(file=name) for trace, name in zip(self.traces, self.errors["file"], strict=True)
        ]
        said = {name: getattr(self, name) for name in ("cell", "model", "cutoff_V", "warnings", "notes")}
        with whole_folder(folder) as draft:
            write_csv(self.errors, draft / "errors.csv")
            write_csv(pd.concat(named, ignore_index=True), draft / "trace.csv")
            write_csv(self.pulses, draft / "pulses.csv")
            write_png(self.plot(), draft / "plot.png")
            write_json(summary_head() | said | {"errors": self.errors.to_dict("records")}, draft / SUMMARY)
