import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real weeks and publishers' files, which is not part of the repository."""
    folder = os.environ.get("WATTMESH_DATA")
    if not folder:
        pytest.skip("WATTMESH_DATA is not set")
    return Path(folder).resolve()
