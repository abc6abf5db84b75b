from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measurement data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def take(tmp_path_factory):
    """A folder of five microphones, with `voices.csv` beside it. Do not change it."""
    from tests.helpers import scene, write_map, write_take

    folder = tmp_path_factory.mktemp("take")
    write_map(folder / "voices.csv")
    return write_take(folder / "mics", scene()[0])
