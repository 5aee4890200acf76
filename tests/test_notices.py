"""Whatever is not under the MIT licence is named in the notices, and they go with every copy."""

import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("path", sorted((ROOT / "cells").glob("*.toml")), ids=lambda path: path.stem)
def test_each_cell_has_the_notice_that_its_sources_need(path):
    measured, _, laws = (ROOT / "NOTICES.md").read_text("utf-8").partition("## Ageing laws")
    text, name = path.read_text("utf-8"), f"`cells/{path.name}`"
    for source, licence in re.findall(r"\((?:doi:|GitHub: )(\S+)[,;] (CC BY\S* 4\.0)", text):
        assert re.search(f"{name}.*{re.escape(source)}.*{licence}", measured)
    assert (name in measured) == ("CC BY" in text)
    assert name in laws or "BLAST-Lite" not in text


def test_the_package_carries_the_notices():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["license-files"] == ["LICENSE", "NOTICES.md"]
    assert "(NOTICES.md)" in (ROOT / "README.md").read_text("utf-8")
