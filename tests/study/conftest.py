import sys

import pytest
import tomli_w

from twin.cli import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `twin` in a scratch folder, and gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["twin", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def saved(tmp_path):
    """Writes a scenario into the scratch folder."""

    def save(scenario, name="pack.toml"):
        path = tmp_path / name
        path.write_text(tomli_w.dumps(scenario.model_dump(exclude_unset=True, exclude_none=True)), "utf-8")
        return path

    return save
