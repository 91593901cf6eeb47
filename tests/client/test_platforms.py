"""Where there is no Ray, or no Unix, all works but local workers. Both are taken away from a real process."""

import sys

import pytest

import gradfan
from tests.servers import OBJECTIVES, PATIENCE

AS_ON_WINDOWS = """
    # These choose their own code for Windows, which cannot run here.
    import asyncio, concurrent.futures.process, ctypes, mimetypes, shutil, ssl, subprocess, uuid, zoneinfo
    import httpx, numpy, pydantic, rich.console, scipy.optimize, scipy.stats, typer, typer.rich_utils
    import os, signal, socket, sys

    httpx.Client().close()
    for name in "ray fcntl resource pwd grp termios pty tty".split():
        sys.modules[name] = None
    for module, names in {
        os: "fork register_at_fork killpg setsid getpgid setpgid getuid geteuid sched_getaffinity pread "
        "statvfs mkfifo waitid WNOHANG O_NONBLOCK O_CLOEXEC O_NOFOLLOW uname",
        signal: "SIGKILL SIGUSR1 SIGUSR2 SIGHUP SIGCHLD SIGPIPE SIGALRM SIGQUIT SIGSTOP pthread_sigmask",
        socket: "AF_UNIX",
    }.items():
        for name in names.split():
            delattr(module, name)
    sys.platform = "win32"
"""


def test_on_windows_a_client_the_command_line_and_a_map_work(start_script, server, closed_port):
    script = start_script(
        AS_ON_WINDOWS,
        f"""
        import contextlib, io
        import gradfan
        from gradfan._cli import main

        def command(*words):
            sys.argv, told = ["gradfan", *words], io.StringIO()
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(told):
                try:
                    code = main()
                except SystemExit as exit:
                    code = exit.code
            print(words[0], "failed" if code else "ok", *told.getvalue().splitlines() * bool(code), sep="|")

        print(gradfan.gradient(sum, [1], workers=map, data_dir="data").gradient.round(6))
        print(gradfan.fit(lambda a: [a, 2 * a], 1, [3, 6], workers=map).x.round(2))
        print(gradfan.Client({server.url!r}).gradient("sphere", [1], sigma=0.1).gradient.round(6))
        command("gradient", "sphere", "--x", "1,2", "--sigma", "0.1", "--url", {server.url!r})
        command("check", "sphere", "--x", "1,2", "--url", {server.url!r})
        command("jobs", "list", "--url", {server.url!r})
        command("gradient", "sphere", "--x", "1,2", "--config", {str(OBJECTIVES)!r})
        command("serve", {str(OBJECTIVES)!r})
        command("worker", "127.0.0.1:{closed_port}")
        """,
    )
    stdout, stderr = script.communicate(timeout=PATIENCE)
    lines = stdout.splitlines()
    assert lines[:6] == ["[1.]", "[3.]", "[2.]", "gradient|ok", "check|ok", "jobs|ok"], stdout + stderr
    assert [(line.count("|"), "Windows" in line) for line in lines[6:]] == [(2, True)] * 3, stdout + stderr


@pytest.mark.parametrize(
    "call", [lambda: gradfan.gradient(sum, [1], workers=999), gradfan.Client.local, gradfan.AsyncClient.local]
)
def test_without_ray_local_workers_say_what_to_use_instead(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(gradfan.Unavailable, match=r"^local workers need Ray.*workers=map$"):
        call()
