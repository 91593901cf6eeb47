"""A node's trouble is waited out."""

import contextlib
import errno
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from tests.servers import Server, wait_until, with_small_disk

CONFIG = r"""
[objectives.square]
command = ["sh", "-c", "sleep 0.1; awk 'BEGIN { printf \"%.17g\", {{ a }} ^ 2 }' > square.txt"]
parameters = [{ name = "a" }]
outputs = [{ name = "square", file = "square.txt" }]
"""


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """Its runs have a small disk, and its first start of Ray is made to fail."""
    folder = tmp_path_factory.mktemp("troubled")
    (folder / "work").mkdir()
    (folder / "gradfan.toml").write_text(CONFIG)
    if not (launcher := with_small_disk(folder / "work", 64)):
        pytest.skip("this needs a mount namespace of its own")
    server = Server(folder, folder / "gradfan.toml", launcher=launcher)

    def starting_ray():
        with contextlib.suppress(psutil.NoSuchProcess):
            family = psutil.Process(server.process.pid).children(recursive=True) if server.process else []
            return next((process for process in family if process.name() == "gcs_server"), None)

    with contextlib.closing(server), ThreadPoolExecutor(1) as thread:
        starting = thread.submit(server.start)
        wait_until(starting_ray).parent().kill()
        yield starting.result()


def fill(path):
    with path.open("wb", buffering=0) as file, pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):  # noqa: PT012
        while True:
            file.write(bytes(2**20))


def test_a_start_of_ray_that_fails_is_tried_again(troubled):
    assert "the cluster cannot be used" in troubled.log
    assert troubled.run("evaluations", objective="square", points=[[3]])["result"]["values"] == [9]


def test_a_full_run_folder_pauses_the_job_and_fails_no_run(troubled):
    filler = Path(f"/proc/{troubled.process.pid}/root{troubled.folder}/work/filler")
    id = troubled.submit("evaluations", objective="square", points=[[a] for a in range(40)])
    wait_until(lambda: troubled.job(id)["progress"]["done"])

    fill(filler)
    reason = wait_until(lambda: troubled.job(id)["waiting"])
    filler.unlink()
    job = troubled.job(id, 100)

    assert "paused" in reason
    assert str(troubled.folder / "work") in reason
    assert job["result"]["values"] == [a**2 for a in range(40)]
    assert (job["result"]["warnings"], job["waiting"]) == ([], None)
