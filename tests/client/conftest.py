import os
import socket
import subprocess
import sys
import textwrap

import psutil
import pytest

import gradfan
from gradfan._cli import main
from tests.client.commands import Run
from tests.servers import OBJECTIVES


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("GRADFAN_")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def _figures_off_screen(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def remote(server):
    with gradfan.Client(server.url) as client:
        yield client


@pytest.fixture(scope="session")
def local(server):
    """Its simulators leave their traces, and find their gates, where those of `server` do."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEST_TRACES", str(server.folder))
        with gradfan.Client.local(OBJECTIVES, slots=2) as client:
            yield client


@pytest.fixture(params=["remote", "local"])
def client(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The command, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gradfan", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return Run(end.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def closed_port():
    """A port that is held by the test, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def start_script(tmp_path):
    """Runs Python text as a user's script, in a process group of its own as a shell would."""
    started = []

    def start(*parts):
        (tmp_path / "script.py").write_text("".join(map(textwrap.dedent, parts)))
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(psutil.Popen([sys.executable, "script.py"], cwd=tmp_path, process_group=0, **pipes))
        return started[-1]

    yield start
    for script in started:
        if script.poll() is None:
            script.kill()
        script.communicate()
