import os
import tempfile

import pytest

os.environ.update(FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")
_flower_home = tempfile.TemporaryDirectory()
os.environ["FLWR_HOME"] = _flower_home.name


@pytest.fixture(scope="session")
def frame():
    from tests.support import network_frame

    return network_frame()


@pytest.fixture(scope="session")
def result(frame):
    from tests.support import run

    return run(frame)


@pytest.fixture
def network(frame):
    from tests.support import Network

    return Network(frame)
