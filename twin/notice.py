"""What a result tells its user besides its numbers: every hazard, alert, miss, warning and note."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

Severity = Literal["hazard", "alert", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # the worst first
MISSED = "expectation_missed"  # the code of a miss, which is an alert
# Where one of these is the code, the first value's name or a word of the subject, a lower value is worse.
_FLOORS = {"fuse_heater_too_weak", "day", "gate_V", "low", "min_degC", "under", "undervoltage"}


@dataclass(frozen=True)
class Notice:
    """Code and tests go by `code`, `subject` and `values`. Only people read the sentences."""

    code: str
    severity: Severity
    text: str
    detail: str = ""  # what follows the text where there is room
    subject: str = ""  # tells apart those of one code: a cause, a FET, a pin, a file
    time_s: float | None = None
    cell: int | None = None
    values: dict[str, float] = field(default_factory=dict, compare=False)  # each named with its unit

    @property
    def kind(self) -> tuple[str, str]:
        """This is the same for the notices of several runs that differ only in their figures."""
        return self.code, self.subject

    @property
    def badness(self) -> tuple[int, float, float]:
        """This ranks those of one kind: by severity, then by the first value, then by how soon it came."""
        name, value = next(iter(self.values.items()), ("", 0.0))
        is_floor = _FLOORS.intersection([self.code, name, *self.subject.split()])
        return -SEVERITIES.index(self.severity), -value if is_floor else abs(value), -(self.time_s or 0.0)

    def __str__(self) -> str:
        return f"{self.text} {self.detail}".strip()


def hazard(code: str, text: str, detail: str = "", **facts: Any) -> Notice:
    """Tell of harm to a cell or a part. `facts` are the subject, the time, the cell and any values."""
    return _notice(code, "hazard", text, detail, facts)


def alert(code: str, text: str, detail: str = "", **facts: Any) -> Notice:
    """Tell of what belongs in the verdict, because the trips alone would reassure falsely."""
    return _notice(code, "alert", text, detail, facts)


def warning(code: str, text: str, detail: str = "", **facts: Any) -> Notice:
    """Tell of what a user should know before trusting the numbers."""
    return _notice(code, "warning", text, detail, facts)


def _notice(code: str, severity: Severity, text: str, detail: str, facts: dict[str, Any]) -> Notice:
    where = {key: facts.pop(key) for key in ("subject", "time_s", "cell") if key in facts}
    return Notice(code, severity, text, detail, values={k: float(v) for k, v in facts.items()}, **where)


def summary_of(notices: Iterable[Notice]) -> dict[str, Any]:
    """Return a summary's `notices`, worst first, and the lists of sentences that follow from them."""
    ordered = sorted(dict.fromkeys(notices), key=lambda notice: SEVERITIES.index(notice.severity))
    told = [notice for notice in ordered if notice.severity != "note" and notice.code != MISSED]
    return {
        "notices": [vars(notice) for notice in ordered],
        "alerts": [notice.text for notice in told if notice.severity != "warning"],
        "warnings": list(dict.fromkeys(map(str, told))),
    }


def notices_in(summary: Mapping[str, Any]) -> list[Notice]:
    """Read a summary's notices. One that was stored without them gives its sentences."""
    if "notices" in summary:
        return [Notice(**fields) for fields in summary["notices"]]
    alerts = summary.get("alerts") or []
    rest = [text for text in summary.get("warnings") or [] if not text.startswith(tuple(alerts))]
    return [
        *(alert("stored", t, subject=t) for t in alerts),
        *(warning("stored", t, subject=t) for t in rest),
    ]
