"""When and where the runs of an interrupted call are kept, and what its caller is told."""

import logging
import shlex
import tempfile
from pathlib import Path

from gradfan._display.reports import counted
from gradfan._inputs.keywords import Location

WORTH_KEEPING_SECONDS = 60.0
"""With no data folder, runs that took longer than this in all get a folder of their own."""

_log = logging.getLogger("gradfan")


def new_folder() -> Path:
    """In the working folder if that can be written, since a temporary one may not outlast a reboot."""
    try:
        return Path(tempfile.mkdtemp(prefix="gradfan-runs-", dir=Path.cwd()))
    except OSError:
        return Path(tempfile.mkdtemp(prefix="gradfan-runs-"))


def how_to_go_on(runs: int, data_dir: Location, *, command_line: bool = False) -> str:
    folder = str(data_dir)
    again = (
        f"command with --data-dir {shlex.quote(folder)}" if command_line else f"call with data_dir={folder!r}"
    )
    return f"Kept {counted(runs, 'finished run')}. To go on, repeat the {again}"


def say_picked_up(runs: int, data_dir: Location) -> None:
    """Its caller may have changed something that gradfan cannot see, and should know."""
    if runs:
        _log.warning("Picking up %s from %s", counted(runs, "finished run"), data_dir)
