"""Parts that lack what the shipped ones all have, through `twin new`, a replay and each kind of study."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import twin
from twin.cli.browse import new, show

NO_CELL_LEVELS = """
extends = "HTL6035AAB"
remove = ["overvoltage", "open_wire", "undervoltage", "power_down", "overcurrent_2", "charge_undertemp"]
thermistor = { ohm = 100e3, beta_K = 4250, rvth_ohm = 200e3 }
values.overcurrent_1_retry_s = { typ = 5, percent = 20 }
"""


class Case(NamedTuple):
    series: int
    shunt: dict
    level_A: float
    delay_s: float


CASES = {
    "DW01A": Case(1, {"fet_ohm": 0.025}, 3, 0.01),
    "BQ77915": Case(5, {"sense_ohm": 0.02}, 3, 0.18),
    "no-cell-levels": Case(5, {"sense_ohm": 0.02}, 2.5, 1),
}


@pytest.fixture(params=CASES)
def case(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if request.param == "no-cell-levels":
        Path("part.toml").write_text(NO_CELL_LEVELS)
    else:
        new(request.param, Path("part.toml"))
    return CASES[request.param]


def scenario(case, share, **expect):
    return twin.Scenario(
        name=f"{share} of the level",
        pack={"cell": "lg-m50", "series": case.series, "soc": 0.5},
        protection={"part": "part.toml", **case.shunt},
        step=[{"current_A": share * case.level_A, "duration_s": 2}],
        expect=expect,
    )


def test_a_replay_trips_after_the_delay(case):
    cells = {f"cell{n + 1}_V": [3.7, 3.6, 3.7, 3.7] for n in range(case.series)}
    log = pd.DataFrame({"time_s": [0, 1, 3, 4], "current_A": [0, 1.1 * case.level_A, 0, 0], **cells})
    log.to_csv("log.csv", index=False)
    shunt = "".join(f"{key} = {value}\n" for key, value in case.shunt.items())
    Path("board.toml").write_text(f'[protection]\npart = "part.toml"\n{shunt}[log]\ndischarge = "positive"')
    events = twin.replay("log.csv", "board.toml").events
    assert events[events.cause == "overcurrent_1"].time_s.iloc[0] == pytest.approx(1 + case.delay_s)


def test_corners_and_monte_carlo_pass_a_light_load_and_fail_one_at_the_level(case):
    for study in (twin.corners, lambda *given, **keys: twin.montecarlo(*given, samples=16, **keys)):
        assert study(scenario(case, 0.5, never=["overcurrent_1"]), workers=1).summary["expect"]["met"]
        assert not study(scenario(case, 1.0, never=["overcurrent_1"]), workers=1).summary["expect"]["met"]


def test_sizing_finds_a_board(case):
    uses = [scenario(case, 0.5, never=["overcurrent_1", "discharge_overtemp"][: case.series])]
    assert twin.size(uses, keep=["part"], workers=1).summary["expect"]["met"]


def test_an_empty_part_file_is_not_taken_for_a_log(tmp_path):
    (tmp_path / "mine.toml").touch()
    with pytest.raises(twin.InputError, match=r"is empty\. Write a part file"):
        show(str(tmp_path / "mine.toml"))


def test_new_writes_a_part_for_another_cell_count(tmp_path, capsys):
    new("htl60413aaa", tmp_path, series=10)
    show(str(tmp_path / "HTL60413AAA-10S.toml"))
    assert "HTL60413AAA-10S, 10S" in capsys.readouterr().out
