"""Text as if a command had written it to a file."""

import atexit
import tempfile
from pathlib import Path

from gradfan_workers.reading.outputs import read_output
from gradfan_workers.reading.source import Source
from gradfan_workers.spec import OutputSpec

_FOLDER = tempfile.TemporaryDirectory()
atexit.register(_FOLDER.cleanup)


def source(text):
    """It holds until the next call."""
    path = Path(_FOLDER.name, "out")
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return Source(path)


def output(text, **keys):
    return read_output(source(text), OutputSpec.model_validate({"name": "y", "file": "out", **keys}))
