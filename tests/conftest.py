import contextlib
import itertools
import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.servers import OBJECTIVES, Server

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

# A shell starts background jobs with Ctrl-C ignored, and processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

_gates = itertools.count(100)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Serves tests/objectives on two slots, with no token. It is shared: leave no job running."""
    with contextlib.closing(Server(tmp_path_factory.mktemp("server"))) as shared:
        yield shared.start()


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
