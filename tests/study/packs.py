"""Scenarios whose outcome follows from the datasheets by hand."""

import re

import twin

# HTL60413: over-current 1 at 100 mV ± 10 % after 0.7 to 1.3 s, over-current 2 at 200 mV ± 10 %.
BOARD = {"part": "HTL60413AAA", "sense_ohm": 0.003}
NEVER = {"never": ["overcurrent_1"]}


def load(current_A, duration_s=3):
    return {"current_A": current_A, "duration_s": duration_s}


def within(time_s, cause="overcurrent_1"):
    return {"within_s": {cause: time_s}}


def pack(*steps, expect=None, name="Pack", series=13, cell="lg-m50", board=BOARD, **tables):
    cells = {"cell": cell, "series": series, "parallel": 4, "soc": 0.6}
    return twin.Scenario(name=name, pack=cells, protection=board, step=list(steps), expect=expect, **tables)


def counts(study):
    """The number of runs that had each kind of notice, by its code and subject."""
    return {(notice["code"], notice["subject"]): notice["runs"] for notice in study.summary["notices"]}


def tells(text, *facts):
    """Whether one line has these causes and figures in this order, whatever the words between them."""
    return bool(re.search(".*".join(rf"(?<![\w.]){re.escape(fact)}(?!\w)" for fact in facts), str(text)))
