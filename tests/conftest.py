import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("NIGHTDESK_REAL_DATA")
    if not folder:
        pytest.skip("NIGHTDESK_REAL_DATA is not set")
    return Path(folder)
