from contextlib import closing

import pytest

from tests.operations.deployment import Deployment


@pytest.fixture
def cluster(tmp_path):
    with closing(Deployment(tmp_path)) as deployment:
        yield deployment
