import contextlib

import pytest

from tests.servers import OBJECTIVES, Server

TOKEN = "sesame:open-4f9c2b"
LIMITS = """
[limits]
body_bytes = 20000
n = 50
m = 8
evaluations = 400
jacobian_entries = 90
waiting_jobs = 3
"""


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """Has a token and small limits."""
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "models.py").write_bytes(OBJECTIVES.with_name("models.py").read_bytes())
    (folder / "gradfan.toml").write_text(OBJECTIVES.read_text() + LIMITS)
    with contextlib.closing(Server(folder, folder / "gradfan.toml", slots=1, token=TOKEN)) as server:
        yield server.start()
