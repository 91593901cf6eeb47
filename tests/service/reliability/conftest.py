import contextlib
import shutil
from pathlib import Path

import pytest

from tests.servers import Server

HERE = Path(__file__).parent


@pytest.fixture(scope="package")
def _own_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reliability")
    with contextlib.closing(Server(folder, folder / "gradfan.toml")) as server:
        yield server


@pytest.fixture
def config_text():
    return (HERE / "gradfan.toml").read_text()


@pytest.fixture
def service(_own_server, config_text):
    """A running server with no traces, which a test may kill, and whose config and simulators it may edit."""
    server = _own_server
    if server.process is not None and server.config.read_text() != config_text:
        server.kill()
    server.config.write_text(config_text)
    shutil.copy(HERE / "simulators.py", server.folder)
    for name in ("runs.jsonl", "go"):
        (server.folder / name).unlink(missing_ok=True)
    if server.process is None or server.process.poll() is not None:
        server.start()
    yield server
    (server.folder / "go").touch()
