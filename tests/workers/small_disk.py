"""A small disk that only one test sees, and can fill."""

import contextlib
import ctypes
import functools
import subprocess
from concurrent.futures import ThreadPoolExecutor

from tests.end_to_end.cluster.network import require_namespaces

MEGABYTE = 2**20
_CLONE_NEWNS = 0x20000


def with_private_mounts(test):
    """Runs the test on a thread with a mount namespace of its own, which the processes it starts inherit."""

    def isolate():
        assert ctypes.CDLL(None).unshare(_CLONE_NEWNS) == 0
        subprocess.run(["mount", "--make-rprivate", "/"], check=True)

    @functools.wraps(test)
    def isolated(*arguments, **fixtures):
        require_namespaces()
        thread = ThreadPoolExecutor(1, initializer=isolate)
        try:
            thread.submit(test, *arguments, **fixtures).result()
        finally:
            thread.shutdown(wait=False)

    return isolated


class SmallDisk:
    """Only for a test `with_private_mounts`."""

    def __init__(self, folder, megabytes=8, inodes=1000):
        folder.mkdir(exist_ok=True)
        options = f"size={megabytes}m,nr_inodes={inodes}"
        subprocess.run(["mount", "-t", "tmpfs", "-o", options, "none", folder], check=True)
        self.filler = folder / "filler"

    def fill(self, leave=0):
        with self.filler.open("wb", buffering=0) as file:
            with contextlib.suppress(OSError):
                while True:
                    file.write(bytes(MEGABYTE))
            file.truncate(file.tell() - leave)

    def clear(self):
        self.filler.unlink()
