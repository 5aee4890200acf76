import re
import shlex
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs" / "sizing.md").read_text("utf-8")


def test_the_sizing_page_prints_what_it_says(command, tmp_path):
    for name, text in re.findall(r"```toml\n# (\S+)\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(text, "utf-8")
    statuses = []
    for line, said in re.findall(r"```console\n\$ twin (.*)\n(.*)\n```", PAGE):
        status, printed = command(*shlex.split(line))
        assert said in printed
        statuses.append(status)
    assert statuses == [1, 0, 0, 1]
