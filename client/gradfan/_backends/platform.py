"""Whether this machine can run simulators in workers of its own."""

import importlib.util
import sys

from gradfan_core.errors import Unavailable


def require_local_workers() -> None:
    """Raises `Unavailable`. Call it before importing the service or the workers, which need Unix and Ray."""
    if sys.platform == "win32":
        cause = "do not run on Windows (WSL will do)"
    elif not _has_ray():
        cause = "need Ray, which is not installed here"
    else:
        return
    raise Unavailable(
        f"local workers {cause}: use a server (gradfan.Client, or --url), or in Python pass workers=map",
        code="no_local_workers",
    )


def _has_ray() -> bool:
    try:
        return importlib.util.find_spec("ray") is not None
    except (ImportError, ValueError):
        return False
