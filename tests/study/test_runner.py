import os
import subprocess
import sys
import time

import pytest

import twin
from tests.study.packs import load, pack
from twin import simulation
from twin.study import runner
from twin.study.jobs import Job
from twin.study.journal import NAME

SAMPLES = 12


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "ride.csv").write_text("time_s,current_A\n0,33\n3,0\n")
    return pack({"profile": str(tmp_path / "ride.csv")})


@pytest.fixture
def simulated(monkeypatch):
    """The scenarios that this process has run."""
    seen, simulate = [], simulation.simulate
    monkeypatch.setattr(simulation, "simulate", lambda s, **options: seen.append(s) or simulate(s, **options))
    return seen


def interrupted(scenario, out, after=5):
    def progress(done, total):
        if done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        twin.montecarlo(scenario, samples=SAMPLES, out=out, workers=1, progress=progress)


def test_two_workers_give_the_same_rows_as_one(scenario, simulated):
    two = twin.montecarlo(scenario, samples=SAMPLES, workers=2)
    assert len(simulated) == 1
    one = twin.montecarlo(scenario, samples=SAMPLES, workers=1)
    assert one.table.equals(two.table)
    assert one.summary == two.summary


@pytest.mark.slow
def test_it_resumes_after_a_kill_that_leaves_no_worker_behind(scenario, saved, simulated, tmp_path):
    out, samples = tmp_path / "out", 100
    arguments = ["montecarlo", saved(scenario), f"--samples={samples}", "--workers=2", f"--out={out}"]
    command = [sys.executable, "-c", "import twin.cli; twin.cli.main()", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (
            (out / NAME).exists() and (out / NAME).read_text().count("\n") > 10
        ):
            time.sleep(0.005)
        process.kill()
        process.communicate(timeout=60)  # returns once every worker has let go of the pipe
    os.truncate(out / NAME, (out / NAME).stat().st_size - 20)

    resumed = twin.montecarlo(tmp_path / "pack.toml", samples=samples, workers=1, out=out)
    assert 0 < len(simulated) <= samples - 10
    assert resumed.table.equals(twin.montecarlo(scenario, samples=samples, workers=1).table)
    assert not (out / NAME).exists()


@pytest.mark.parametrize("other", ["nothing", "seed", "key", "file"])
def test_it_resumes_only_the_same_study(scenario, simulated, tmp_path, other):
    interrupted(scenario, tmp_path / "out")
    if other == "file":
        before = (tmp_path / "ride.csv").stat()
        (tmp_path / "ride.csv").write_text("time_s,current_A\n0,44\n3,0\n")
        os.utime(tmp_path / "ride.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    options = {"seed": {"seed": 1}, "key": {"changes": {"pack.soc": 0.5}}}.get(other, {})
    twin.montecarlo(scenario, samples=SAMPLES, workers=1, out=tmp_path / "out", **options)
    assert len(simulated) == SAMPLES + (0 if other == "nothing" else 5)


def test_an_interrupted_study_leaves_the_earlier_results_whole(scenario, tmp_path):
    twin.montecarlo(scenario, samples=2, out=tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    interrupted(scenario, tmp_path / "out")
    assert {path: path.read_bytes() for path in before} == before


def test_a_file_that_changes_meanwhile_stops_the_study(scenario, tmp_path):
    def edit(done, total):
        if done == 2:
            (tmp_path / "ride.csv").write_text("time_s,current_A\n0,5\n3,0\n")

    with pytest.raises(twin.InputError, match="changed while the study was running"):
        twin.montecarlo(scenario, samples=SAMPLES, workers=1, progress=edit)


def test_results_never_replace_an_input(tmp_path):
    (tmp_path / "samples.csv").write_text("time_s,current_A\n0,33\n3,0\n")
    with pytest.raises(twin.InputError, match="would replace this input"):
        twin.montecarlo(pack({"profile": str(tmp_path / "samples.csv")}), samples=2, out=tmp_path)


def test_a_failed_sample_is_recorded_and_counted(monkeypatch, tmp_path):
    simulate = simulation.simulate

    def faulty(scenario, **options):
        if scenario.protection.sense_ohm > 0.003:
            raise FloatingPointError("overflow")
        return simulate(scenario, **options)

    monkeypatch.setattr(simulation, "simulate", faulty)
    study = twin.montecarlo(pack(load(10)), samples=SAMPLES, workers=1, out=tmp_path)
    failed = study.table[study.table["protection.sense_ohm"] > 0.003]
    assert (
        0 < len(failed) == study.summary["runs"]["failed"] == study.summary["trip_undecided"]["overcurrent_1"]
    )
    assert set(failed["problem"]) == {"FloatingPointError: overflow"}
    assert study.summary["status"] != "finished"


def test_bad_input_that_shows_only_in_a_run_is_still_bad_input():
    endless = pack(
        {"charger": {"current_A": 1, "voltage_V": 54.6, "cutoff_A": 0.1}, "on_trip": "hold"},
        thermal={"ambient_degC": -20},
    )
    with pytest.raises(twin.InputError, match="never end"):
        twin.corners(endless)


class Fatal(dict):
    """Changes that end the worker which receives them."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.slow
def test_a_worker_that_dies_costs_only_its_own_run():
    scenario = pack(load(10))
    jobs = [Job(scenario, {"pack.soc": soc / 10}) for soc in range(1, 9)]
    jobs[3] = Job(scenario, Fatal())
    with runner.Runner("corners", workers=2) as running:
        statuses = [run.status for run in running.run(jobs)]
    assert statuses == ["finished"] * 3 + ["failed"] + ["finished"] * 4


@pytest.mark.parametrize(
    "other",
    [
        lambda scenario, **options: twin.corners(scenario, **options),
        lambda scenario, **options: twin.montecarlo(scenario, samples=2, seed=1, **options),
        lambda scenario, **options: twin.montecarlo(scenario, samples=2, **options),
    ],
    ids=["kind", "seed", "samples"],
)
def test_finishing_one_study_keeps_the_unfinished_runs_of_another(scenario, simulated, tmp_path, other):
    interrupted(scenario, tmp_path / "out")
    other(scenario, out=tmp_path / "out", workers=1)
    simulated.clear()
    twin.montecarlo(scenario, samples=SAMPLES, workers=1, out=tmp_path / "out")
    assert len(simulated) == SAMPLES - 5
    assert not (tmp_path / "out" / NAME).exists()
