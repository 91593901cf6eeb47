import sys
import types

import pytest

import gradfan
from gradfan._display import progress as _progress
from gradfan_core.jobs import JobStatus, Progress


@pytest.fixture(autouse=True)
def _no_delays(monkeypatch):
    for name in ("_QUIET_SECONDS", "_REDRAW_SECONDS", "_STUCK_SECONDS"):
        monkeypatch.setattr(_progress, name, -1)


@pytest.fixture
def notebook(monkeypatch):
    """What a kernel would be asked to show, in order. IPython itself is no dependency."""
    shown = []

    def display(content, *, raw, display_id):
        shown.append(content)
        return types.SimpleNamespace(update=lambda content, raw: shown.append(content))

    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    return shown


def test_nothing_is_drawn_into_a_pipe_unless_asked_for(capsys):
    gradfan.gradient(sum, [1], workers=map, sigma=0.1)
    assert capsys.readouterr() == ("", "")
    gradfan.gradient(sum, [1], workers=map, sigma=0.1, progress=True)
    stdout, stderr = capsys.readouterr()
    assert stdout == ""
    assert "8/8 runs" in stderr


def test_a_notebook_gets_a_bar_that_is_cleared_at_the_end(notebook):
    gradfan.gradient(lambda x: x[0], [1], workers=map, sigma=0.1)
    assert '&lt;lambda&gt; <progress value="8" max="8">' in notebook[-2]["text/html"]
    assert notebook[-1]["text/html"] == ""


def test_progress_can_be_turned_off(notebook):
    gradfan.gradient(sum, [1], workers=map, progress=False)
    assert notebook == []


def test_a_job_that_cannot_run_says_why_once_even_with_no_bar(caplog):
    progress = Progress(done=0, total=8, failed=0)
    status = JobStatus(
        id="abc",
        kind="gradient",
        objective="f",
        state="queued",
        progress=progress,
        created=0,
        waiting="no GPU",
    )
    with _progress.Display(False) as display:
        display.show_job(status)
        display.show_job(status)
    assert caplog.messages == ["job abc is waiting: no GPU"]
