"""What one run of the routine or of a check showed."""

from dataclasses import dataclass, replace
from typing import Any

from twin import words
from twin.errors import InputError
from twin.notice import MISSED
from twin.result.hazards import hazards_in, position_noun
from twin.result.result import Result
from twin.result.studies.run import BREAKERS, Run, run_from
from twin.result.summary_types import RunSummary
from twin.scenario.causes import DISCHARGE_CURRENTS, GROUPS

# The keys of findings. Each cause that trips is one too.
EXPECT, HAZARD, STOP, MODEL = "expect", "hazard", "stop", "model"
_TOTALS = ("run_time_s", "range_km", "discharged_Ah", "discharged_Wh", "charged_Ah", "hottest_degC")


@dataclass(frozen=True)
class Finding:
    cause: str
    cell: int | None
    time_s: float | None  # in the run; None for what failed to happen
    message: str
    for_good: bool = False  # a device opened that cannot close again


@dataclass(frozen=True)
class Outcome:
    run: Run
    findings: dict[str, Finding]

    @property
    def is_fatal(self) -> bool:
        """Tell whether the life ends here."""
        return any(kind in (HAZARD, STOP) or found.for_good for kind, found in self.findings.items())

    def columns(self, prefix: str) -> dict[str, Any]:
        row = self.run.row(list(self.run.margins))
        kept = ("status", "expect_met", "first_trip", "cut_off_by", *_TOTALS)
        margins = [name for name in row if name.endswith(("_margin", "_delay_used", "_trips"))]
        stresses = [f"{name}_margin" for name in self.run.stresses]
        margins = [name for name in margins if name not in stresses]
        return {prefix + name: row[name] for name in (*kept, *margins, "hazard", "model", *stresses)}


def outcome_of(result: Result) -> Outcome:
    summary, events = result.summary, result.events
    run, stop = run_from(summary), summary["stop"] or {}
    findings = {cause: _trip(summary, cause, time_s) for cause, time_s in run.trip_s.items()}
    for key in BREAKERS:
        if key in findings and summary["scenario"][key].get("closes_degC") is None:
            findings[key] = replace(findings[key], for_good=True)
    # These tripped earlier in the life, perhaps in a period that was skipped.
    for cause in summary["tripped_at_start"]:
        if not ((events["event"] == "release") & (events["cause"] == cause)).any():
            findings[cause] = Finding(cause, None, 0.0, f"{words.title(cause)} is active throughout.")
    if run.hazards:
        harm = summary["damage"][0] if summary["damage"] else stop
        message = "; ".join(text.removesuffix(".") for text in hazards_in(summary).values()) + "."
        findings[HAZARD] = Finding(harm["cause"], harm["cell"], harm["time_s"], message)
    if missed := _first_miss(summary, run, findings):
        findings[EXPECT] = missed
        run = replace(run, misses=run.misses or [missed.message])
    if change := summary["model_change"]:
        message = f"The cell model changed from {change['from']} to {change['to']}."
        findings[MODEL] = Finding(change["to"], None, change["time_s"], message)
    if not run.decided:
        findings[STOP] = Finding(stop["cause"], stop["cell"], stop["time_s"], stop["message"])
    return Outcome(run, findings)


def not_run(cause: str, problem: str) -> Outcome:
    return Outcome(Run("failed", problem), {STOP: Finding(cause, None, None, problem)})


def refused(error: InputError) -> Outcome:
    """Return the outcome of a run with a step that could end on new cells, and no longer can."""
    return not_run("refused", ": ".join(filter(None, (error.key, error.problem))))


def _trip(summary: RunSummary, cause: str, time_s: float) -> Finding:
    if not time_s and cause in summary["tripped_at_start"]:
        return Finding(cause, None, time_s, f"{words.title(cause)} is already active at the start.")
    cell = next((t["cell"] for t in summary["trips"] if (t["cause"], t["time_s"]) == (cause, time_s)), None)
    where = f" on {position_noun(summary)} {cell}" if cell else ""
    return Finding(cause, cell, time_s, f"{words.title(cause)}{where}, {words.moment(time_s)} into the run.")


def _first_miss(summary: RunSummary, run: Run, found: dict[str, Finding]) -> Finding | None:
    """Return the earliest hazard or forbidden trip, or else the first wanted trip that was missed."""
    if not summary["expect"]:
        return None
    forbidden = [found[HAZARD]] if HAZARD in found else []
    for name in summary["scenario"]["expect"]["never"]:
        if name in GROUPS and name in run.cut_offs:
            forbidden.append(_trip(summary, run.cut_offs[name].cause, run.cut_offs[name].time_s))
        else:
            causes = DISCHARGE_CURRENTS if name == "overcurrent" else (name,)
            forbidden += [found[cause] for cause in causes if cause in found]
    if forbidden:
        return replace(min(forbidden, key=lambda trip: trip.time_s or 0.0), for_good=False)
    # A run that stopped early has not shown that a trip fails to come.
    missed = [notice for notice in run.notices if notice.code == MISSED and notice.subject and run.decided]
    return Finding(missed[0].subject, None, None, missed[0].text) if missed else None
