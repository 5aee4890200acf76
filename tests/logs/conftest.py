import pytest

from twin.logs.log import read_log
from twin.scenario.reader import ReaderSettings


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a log."""

    def read(content, need=("current",), want=(), **settings):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, ReaderSettings.model_validate(settings), need=need, want=want)

    return read
