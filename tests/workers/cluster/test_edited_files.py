import gc

import pytest

import gradfan
from gradfan_workers.snapshots.files import IN_MEMORY_BYTES
from tests.servers import wait_until

CONFIG = """
[objectives.model]
command = ["head", "-n", "1", "mesh"]
files = ["mesh"]
"""


@pytest.fixture
def _no_collections():
    """An idle coordinator makes none, so a reference cycle would keep an old file for good."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("_no_collections")
def test_the_copies_of_a_large_file_go_once_it_has_been_edited(tmp_path, monkeypatch):
    work, mesh = tmp_path / "work", tmp_path / "mesh"
    monkeypatch.setenv("GRADFAN_WORK_DIR", str(work))
    (tmp_path / "gradfan.toml").write_text(CONFIG)
    mesh.write_bytes(b"0\n" + bytes(IN_MEMORY_BYTES))

    def copies():
        return [len(list((work / store).iterdir())) for store in ("originals", "shared")]

    with gradfan.Client.local(tmp_path / "gradfan.toml", slots=1) as client:
        for edit in range(3):
            mesh.write_bytes(b"%d\n" % edit + bytes(IN_MEMORY_BYTES))
            assert client.evaluate("model", [[0]]).values == pytest.approx([edit])
            wait_until(lambda: copies() == [1, 1], seconds=30)
