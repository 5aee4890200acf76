"""A library whose private parts have changed is refused in one line."""

import subprocess
import sys
import tomllib

import pytest

NUMBA = 'Run: pip install "numba==0.68.*" "llvmlite==0.50.*"'
SIMPY = 'Run: pip install "simpy==4.1.*"'

# As a release would do it: the name changes wherever the library's source has it.
RENAMED = """
from importlib.machinery import SourceFileLoader
usual = SourceFileLoader.get_code
def get_code(self, module):
    if not module.startswith({modules!r}):
        return usual(self, module)
    return compile(self.get_source(module).replace({name!r}, {name!r} + "_new"), self.path, "exec")
SourceFileLoader.get_code = get_code
"""


def refusal(folder, prelude):
    program = f"{prelude}\nfrom twin.cli import main\nmain()"
    command = [sys.executable, "-c", program, "run", "drill-stall", "--out", folder / "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    (line,) = done.stderr.splitlines()
    return line


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modules", "name", "advice"),
    [
        ("numba.core.codegen", "_finalize_final_module", NUMBA),
        ("numba.core.codegen", "_optimize_functions", NUMBA),
        ("simpy", "_queue", SIMPY),
        ("simpy", "_now", SIMPY),
    ],
)
def test_a_renamed_part_is_named_with_the_version_to_install(tmp_path, modules, name, advice):
    line = refusal(tmp_path, RENAMED.format(modules=modules, name=name))
    assert line.endswith(f"has no {name}, which packtwin needs. {advice}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "version", "advice"),
    [("numba", "0.69.0rc1", NUMBA), ("llvmlite", "0.100.0", NUMBA), ("simpy", "5.0", SIMPY)],
)
def test_a_later_upgrade_is_refused(tmp_path, library, version, advice):
    record = tmp_path / f"{library}-{version}.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {library}\nVersion: {version}\n")
    line = refusal(tmp_path, f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
    assert line == f"error: {library} {version} is newer than packtwin can use. {advice}"


def test_pip_is_given_the_same_bounds(pytestconfig):
    from twin.kernel.versions import NEWEST

    project = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    bounds = {each.partition(">=")[0]: each.partition("<")[2] for each in project["dependencies"]}
    for library in ("numba", "llvmlite", "simpy"):
        major, minor = NEWEST[library]
        assert bounds[library] == f"{major}.{minor + 1}"
