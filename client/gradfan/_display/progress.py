"""Shows how a job is getting on: a bar on a terminal or in a notebook, and nothing in a log or a pipe."""

import html
import logging
import sys
import threading
import time
from datetime import timedelta
from typing import Any, Protocol, Self

from gradfan._display.tables import printable
from gradfan_core.jobs import JobStatus, Progress

_QUIET_SECONDS = 0.4  # A job that is over by then does not flash a bar.
_REDRAW_SECONDS = 0.1
_STUCK_SECONDS = 5.0

_log = logging.getLogger("gradfan")
_screen = threading.Lock()  # Bars of concurrent calls would overwrite each other, so only one is drawn.


class Bar(Protocol):
    def draw(self, label: str, progress: Progress, remark: str) -> None: ...

    def erase(self) -> None: ...


class Display:
    """`wanted` is the `progress` option: None shows a bar where someone is watching."""

    def __init__(self, wanted: bool | None) -> None:
        self.visible = (_in_notebook() or _on_terminal()) if wanted is None else wanted
        self._bar: Bar | None = None
        self._begun = time.monotonic()
        self._due = self._begun + _QUIET_SECONDS
        self._reported: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            _screen.release()
            self._bar.erase()

    def show_job(self, status: JobStatus) -> None:
        name, key = ("cost", "cost") if status.kind == "fit" else ("best", "fun")
        figure = (status.result or {}).get(key)
        remark = f"{name} {figure:.6g}" if isinstance(figure, float) else ""
        self.show(status.objective, status.progress, status.waiting or remark)
        stuck = (
            status.waiting not in (None, self._reported) and time.monotonic() > self._begun + _STUCK_SECONDS
        )
        if stuck and self._bar is None:
            _log.warning("job %s is waiting: %s", status.id, printable(status.waiting))
            self._reported = status.waiting

    def show(self, label: str, progress: Progress, remark: str = "") -> None:
        if not self.visible or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _REDRAW_SECONDS
        if self._bar is None:
            bar = _NotebookBar() if _in_notebook() else _TerminalBar()
            if not _screen.acquire(blocking=False):
                return
            self._bar = bar
        self._bar.draw(printable(label), progress, printable(_summary(progress, remark)))


def _summary(progress: Progress, remark: str) -> str:
    left = round(progress.seconds_left or 0)
    parts = [
        f"{progress.done}/{progress.total} runs",
        progress.failed and f"{progress.failed} failed",
        progress.round > 1 and f"round {progress.round}",
        left and f"{timedelta(seconds=left)} left",
        remark,
    ]
    return ", ".join(part for part in parts if isinstance(part, str) and part)


class _TerminalBar:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        # No refresh thread, as the caller's `workers` may fork. What goes to a piped stdout stays there.
        self._live = Live(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=_on_terminal(),
            redirect_stdout=sys.stdout.isatty(),
        )

    def draw(self, label: str, progress: Progress, remark: str) -> None:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        line = Table.grid(padding=(0, 1))
        line.add_row(Text(label), ProgressBar(max(progress.total, 1), progress.done, width=24), Text(remark))
        self._live.start()
        self._live.update(line, refresh=True)

    def erase(self) -> None:
        self._live.stop()


class _NotebookBar:
    """Plain HTML that is updated in place, so that it needs no widget extension."""

    def __init__(self) -> None:
        self._handle: Any = None

    def draw(self, label: str, progress: Progress, remark: str) -> None:
        bar = f'<progress value="{progress.done}" max="{max(progress.total, 1)}"></progress>'
        self._publish(
            {"text/html": f"{html.escape(label)} {bar} {html.escape(remark)}", "text/plain": remark}
        )

    def erase(self) -> None:
        self._publish({"text/html": "", "text/plain": ""})

    def _publish(self, content: dict[str, str]) -> None:
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _in_notebook() -> bool:
    return "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
