import os
import tempfile

import pytest

os.environ.update(FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")
_home = tempfile.TemporaryDirectory()
os.environ.update(FLWR_HOME=f"{_home.name}/flwr", XDG_STATE_HOME=f"{_home.name}/state")  # for fixtures that tests share


@pytest.fixture(autouse=True)
def account(tmp_path_factory, monkeypatch):
    """Each test, with the processes that it starts, has a register of released models to itself."""
    state = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("XDG_STATE_HOME", str(state))
    return state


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


@pytest.fixture
def simulated(network, frame):
    """What `simulate` gives under the network's own study, which every other route must give too."""
    from tedma_flwr import simulate

    return simulate(frame, site="hospital", target="A", study=network.study)
