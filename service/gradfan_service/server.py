"""Runs a coordinator behind uvicorn until it is told to stop."""

import asyncio
import errno
import gc
import logging
import os
import shutil
import signal
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from pydantic import SecretStr

from gradfan_core.errors import ConfigError
from gradfan_service.api.app import create_app
from gradfan_service.api.trust import is_loopback
from gradfan_service.config import Config
from gradfan_service.coordinator import Coordinator
from gradfan_service.environment import read_environment
from gradfan_service.logs import configure_logs
from gradfan_workers.definition import Definition
from gradfan_workers.preflight import preflight
from gradfan_workers.programs.command import CommandProgram

log = logging.getLogger("gradfan")


def serve(config: Config, *, host: str, port: int, head: AbstractContextManager[str] | None = None) -> None:
    """Blocks until SIGTERM, which drains first, or Ctrl-C. Port 0 picks a free one.

    `head` starts a Ray head and gives its address. It is entered once all that can fail quickly has not.
    """
    configure_logs()
    token = read_environment().token
    os.environ.pop("GRADFAN_TOKEN", None)  # So that no child process inherits it.
    # Until there is something to drain, SIGTERM is the same as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        _listen(host, port, has_token=token is not None) as listener,
        suppress(KeyboardInterrupt, asyncio.CancelledError),
    ):
        _check_objectives(config)
        with nullcontext(config.settings.ray_address) if head is None else head as address:
            beside = config.path.parent if config.path else Path.cwd()
            chosen = {"ray_address": address, "data_dir": config.settings.data_dir or beside / ".gradfan"}
            settings = config.settings.model_copy(update=chosen)
            asyncio.run(_run(replace(config, settings=settings), listener, token))
    log.info("gradfan has stopped")


def _listen(host: str, port: int, *, has_token: bool) -> socket.socket:
    if not 0 <= port < 2**16:
        raise ConfigError(f"the port must be from 0 to 65535, not {port}")
    try:
        choices = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        # IPv4 first, as a client that is given "localhost" always tries that.
        family, *_, address = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
        if not has_token and not is_loopback(str(address[0])):
            raise ConfigError(
                f"--host {host} lets other machines run your simulators: "
                "set GRADFAN_TOKEN to a secret first, or use --host 127.0.0.1"
            )
        listener = socket.create_server((str(address[0]), port), family=family)
    except (OSError, UnicodeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise ConfigError(f"port {port} is already in use on {host}: choose another --port") from None
        raise ConfigError(f"cannot listen on --host {host} --port {port}: {error}") from None
    # Connections inherit this. Without it a response waits 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _check_objectives(config: Config) -> None:
    if not config.objectives:
        log.warning("there are no objectives to serve: name a config that has an [objectives.NAME] table")
    for name, definition in config.objectives.items():
        if executable := _missing_executable(definition):
            # Only a warning: a cluster's workers may have it, and the other objectives are usable.
            missing = f"{config.path}: objectives.{name}.command: this machine has no program {executable!r}"
            log.warning("%s. Install it wherever evaluations run, or give its full path", missing)
    try:
        preflight(list(config.objectives.values()))
    except ConfigError as error:
        raise ConfigError(f"{config.path}: {error}") from None


def _missing_executable(definition: Definition) -> str | None:
    if not isinstance(definition.program, CommandProgram):
        return None
    executable = definition.program.arguments[0]
    is_carried = executable.startswith("./")
    return (
        None if is_carried or shutil.which(executable, path=definition.spec.env.get("PATH")) else executable
    )


async def _run(config: Config, listener: socket.socket, token: SecretStr | None) -> None:
    loop, starting = asyncio.get_running_loop(), asyncio.current_task()
    assert starting is not None
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, starting.cancel)
    async with Coordinator(config.objectives, config.settings, config.limits) as coordinator:
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, signals.put_nowait, number)
        http = _HttpServer(create_app(coordinator, config.limits, token))
        gc.freeze()  # What is loaded by now stays for good, so collections need not pause to scan it.
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(http.serve([listener]))
            log.info("jobs are stored in %s", config.settings.data_dir)
            log.info("gradfan is listening on %s", _url(listener))
            await _wind_down(coordinator, signals, config.settings.drain_seconds)
            http.should_exit = True


async def _wind_down(
    coordinator: Coordinator, signals: asyncio.Queue[signal.Signals], seconds: float
) -> None:
    """Returns after Ctrl-C, or after SIGTERM and then either the drain or a second signal."""
    is_patient = await signals.get() == signal.SIGTERM
    # Ctrl-C begins a drain too, because that is what answers long-polls and ends event streams.
    waits = [asyncio.create_task(coordinator.drain()), asyncio.create_task(signals.get())]
    if is_patient:
        log.info("draining: new jobs are refused, and running evaluations have %g s to end", seconds)
    await asyncio.wait(waits, timeout=None if is_patient else 0, return_when=asyncio.FIRST_COMPLETED)
    for task in waits:
        task.cancel()


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class _HttpServer(uvicorn.Server):
    def __init__(self, app: FastAPI) -> None:
        config = uvicorn.Config(
            app,
            http="h11",  # It caps the size of a request's head.
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,  # A URL is where a caller's mistake would put the token.
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=75,  # Longer than proxies keep theirs, so none reuses one as it closes.
            timeout_graceful_shutdown=5,
        )
        super().__init__(config)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Callers that are cut off will retry. Those whose handler uvicorn cancels would get a 500.
        asyncio.get_running_loop().call_later(1, self._hang_up)
        await super().shutdown(sockets)

    def _hang_up(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leaves them to `_wind_down`: uvicorn would stop answering at the start of a drain."""
        yield
