"""Installing into a clean environment. It downloads every dependency, so it runs with `make test-install`."""

import json
import subprocess
import sys
import venv

import pytest

pytestmark = pytest.mark.install


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_command_runs_from_another_folder(tmp_path, pytestconfig, source):
    root = pytestconfig.rootpath
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, root], check=True)
    target = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{root.as_uri()}"
    venv.create(tmp_path / "venv", with_pip=True)
    scripts = tmp_path / "venv" / "bin"
    subprocess.run([scripts / "pip", "install", "--quiet", target], check=True)

    # No compiler on the path, an empty cache, and nobody to answer a question.
    environment = {"PATH": str(scripts), "HOME": str(tmp_path)}
    done = subprocess.run(
        [scripts / "twin", "run", "ebike-commute"],
        cwd=tmp_path,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Compiling" in done.stderr
    summary = json.loads((tmp_path / "out/ebike-commute/summary.json").read_text())
    assert summary["trips"][0]["cause"] == "undervoltage"
    installed = {path.name for path in tmp_path.glob("venv/lib/python*/site-packages/*")}
    assert not installed & {"cells", "examples", "parts", "profiles", "tests"}
