"""When and where the runs of an interrupted call are kept, and what its caller is told."""

import contextlib
import logging
import shlex
import tempfile
from pathlib import Path

from gradfan._display.reports import counted
from gradfan._inputs.keywords import Location

WORTH_KEEPING_SECONDS = 60.0
"""With no data folder, runs that took longer than this in all get a folder of their own."""

_PREFIX = "gradfan-runs-"

_log = logging.getLogger("gradfan")


def new_folder() -> Path:
    """In the working folder if that can be written, since a temporary one may not outlast a reboot."""
    try:
        return Path(tempfile.mkdtemp(prefix=_PREFIX, dir=Path.cwd()))
    except OSError:
        return Path(tempfile.mkdtemp(prefix=_PREFIX))


def how_to_go_on(runs: int, data_dir: Location, *, command_line: bool = False) -> str:
    folder = str(data_dir)
    again = (
        f"command with --data-dir {shlex.quote(folder)}" if command_line else f"call with data_dir={folder!r}"
    )
    return f"Kept {counted(runs, 'finished run')}. To go on, repeat the {again}"


def how_to_keep(runs: int, *, command_line: bool = False) -> str:
    option = "--data-dir" if command_line else "data_dir"
    return (
        f"Dropped {counted(runs, 'finished run')}, under a minute's work. With {option}, every run is kept."
    )


def remind_of_kept(trace: str, *, command_line: bool = False) -> None:
    """Names a folder that an interruption left here, if it has `trace`, the path that marks the same call.

    Its runs are not picked up unasked, since the simulator may have been changed in the meantime.
    """
    with contextlib.suppress(OSError):
        traces = {each: each / trace for each in Path.cwd().glob(f"{_PREFIX}*") if (each / trace).exists()}
        if traces:
            folder = max(traces, key=lambda each: traces[each].stat().st_mtime).name
            option = f"--data-dir {shlex.quote(folder)}" if command_line else f"data_dir={folder!r}"
            _log.warning("Starting afresh. To use the runs kept from an interruption, add %s", option)


def say_picked_up(runs: int, data_dir: Location) -> None:
    """Its caller may have changed something that gradfan cannot see, and should know."""
    if runs:
        _log.warning("Picking up %s from %s", counted(runs, "finished run"), data_dir)
