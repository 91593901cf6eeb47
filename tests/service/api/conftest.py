import contextlib

import pytest

from tests.servers import OBJECTIVES, Server

TOKEN = "sesame:open-4f9c2b"
ADDITIONS = """
[objectives.wing]
command = ["missing-solver"]

[objectives.stalled_wing]
python = "models.py:stalled_wing"
parameters = [{ name = "angle" }]
outputs = [{ name = "lift" }, { name = "transition" }]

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
    """Has a token, small limits, and two objectives that would be in the way of other tests."""
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "models.py").write_bytes(OBJECTIVES.with_name("models.py").read_bytes())
    (folder / "gradfan.toml").write_text(OBJECTIVES.read_text() + ADDITIONS)
    with contextlib.closing(Server(folder, folder / "gradfan.toml", slots=1, token=TOKEN)) as server:
        yield server.start()
