"""What it takes to add a kind of study."""

import pandas as pd

import twin
from tests.study.packs import NEVER, load, pack
from twin.report.chart import Axis, Chart, ChartGrid
from twin.report.studies.overview import study_verdict
from twin.report.studies.report import Report
from twin.study.cases import common_summary
from twin.study.jobs import Job
from twin.study.kinds import KINDS, StudyKind
from twin.study.runner import Runner
from twin.study.study import study_of


def once_report(table, summary):
    verdict = study_verdict(table, summary, "good", f"{table['first_trip'].count()} tripped")
    return Report("once", verdict, {}, list, lambda: [ChartGrid([Chart("Once", Axis(), Axis(), 200)])])


def test_one_row_lets_a_new_kind_be_saved_loaded_and_shown(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "once", StudyKind("once.csv", once_report))
    with Runner("once", tmp_path, workers=1) as runner:
        (case,) = runner.prepare([pack(load(45), expect=NEVER)])
        entries = runner.carry_out([(case, {"run": 1}, Job(case.scenario, {}))])
        study = study_of(entries, common_summary("once", entries), runner.out)
    assert {path.name for path in tmp_path.iterdir()} == {"once.csv", "summary.json", "report.html"}
    loaded = twin.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.table, study.table)
    assert "1 tripped." in str(loaded)
    assert loaded.scenario(0).step[0].current_A == 45
    assert len(loaded.plot().axes) == 1
