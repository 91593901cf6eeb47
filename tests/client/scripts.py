"""What tests of whole scripts share."""

from tests.servers import wait_until

NO_THREADS_AT_EXIT = """
import threading

def refuse(thread):
    raise RuntimeError("can't create new thread at interpreter shutdown")

threading._register_atexit(setattr, threading.Thread, "start", refuse)
"""
"""The last lines of a script that is to end as under Python 3.12.1."""


def wait_for_file(path, script):
    wait_until(lambda: path.exists() or script.poll() is not None)
    assert path.exists(), script.communicate()
