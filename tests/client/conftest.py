import os
import socket

import pytest

import gradfan
from tests.servers import OBJECTIVES


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("GRADFAN_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def remote(server):
    with gradfan.Client(server.url) as client:
        yield client


@pytest.fixture(scope="session")
def local(server):
    """Its simulators leave their traces, and find their gates, where those of `server` do."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEST_TRACES", str(server.folder))
        with gradfan.Client.local(OBJECTIVES, slots=2) as client:
            yield client


@pytest.fixture(params=["remote", "local"])
def client(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def closed_port():
    """A port that is held by the test, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]
