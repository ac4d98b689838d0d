import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("GALECAST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GALECAST_DATA is not set; docs/accuracy.md says where the public data is")
    return Path(folder)
