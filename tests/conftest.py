import os
from pathlib import Path

import pytest

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TWIN_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public measurements are absent: set TWIN_DATA to their folder")
    return folder.resolve()
