import contextlib
import itertools
import signal
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from tests.servers import OBJECTIVES, Server
from tests.slowness import is_slow

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

# A shell starts background jobs with Ctrl-C ignored, and processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

_gates = itertools.count(100)


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "slow: starts a process or computes for seconds; left out of `make test-quick`"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in filter(is_slow, items):
        item.add_marker("slow")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Serves tests/objectives on two slots, with no token. It is shared: leave no job running."""
    with contextlib.closing(Server(tmp_path_factory.mktemp("server"))) as shared:
        yield shared.start()


@pytest.fixture(scope="session")
def _shared_local():
    import gradfan
    from gradfan_service import coordinator

    catalogue = coordinator.Catalogue({})
    with contextlib.ExitStack() as held:
        with mock.patch.object(coordinator, "Catalogue", return_value=catalogue):
            client = held.enter_context(gradfan.Client.local(slots=2))
        yield client, catalogue._definitions


@pytest.fixture(scope="session")
def local_client(_shared_local):
    """`local_client(config)` is as `Client.local(config, slots=2)`, on one Ray that all tests share.

    It offers the objectives of the last config that it was given. Do not close it, and leave no job running.
    """
    from gradfan_service.config import configure

    client, offered = _shared_local

    def offering(config=None):
        offered.clear()
        offered.update(configure(config).objectives if config else {})
        return client

    return offering


@pytest.fixture
def start_server(tmp_path_factory):
    """Starts servers of a test's own. The options are those of `Server`."""
    with contextlib.ExitStack() as servers:

        def start(config=OBJECTIVES, *, ready=True, **options):
            own = Server(tmp_path_factory.mktemp("server"), config, **options)
            return servers.enter_context(contextlib.closing(own)).start(ready=ready)

        yield start


@pytest.fixture
def gate(server):
    """A number at which "gated" runs until `server.open_gate(gate)`, or the end of the test."""
    number = next(_gates)
    yield number
    server.open_gate(number)
