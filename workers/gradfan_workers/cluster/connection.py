"""The pool's end of the driver: starts one, passes messages, and starts another when it is lost."""

import asyncio
import logging
import pickle
import socket
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future

from gradfan_workers.cluster.environment import cluster_settings, embedded_settings
from gradfan_workers.cluster.messages import HEADER, Connect, LivingNodes, Order, RayProblem, Report, frame
from gradfan_workers.cluster.ray_process import START_TRIES, RayProcess, explain

log = logging.getLogger("gradfan")

_SLOW_SECONDS = 10
_START_SECONDS = 120
_LONGEST_PAUSE = 10


class DriverConnection:
    """`on_lost` is told why there is no driver. Every slot and definition has gone with it.

    It is also told whether that is only one of the first few failed starts of embedded Ray.
    """

    def __init__(
        self, connect: Connect, on_report: Callable[[Report], None], on_lost: Callable[[str, bool], None]
    ) -> None:
        self._connect = connect
        self._on_report = on_report
        self._on_lost = on_lost
        self._writer: asyncio.StreamWriter | None = None
        self._stopping: asyncio.Future[str] | None = None
        self._connected = False
        self._failed_starts = 0
        self._pause = 0.0
        self._task = asyncio.create_task(self._keep_connected())

    def send(self, order: Order) -> None:
        if self._writer is not None and not self._writer.is_closing():
            self._writer.write(frame(order))

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        if self._stopping is not None:
            await asyncio.shield(self._stopping)

    async def _keep_connected(self) -> None:
        address = self._connect.address
        while True:
            if address and (error := await asyncio.to_thread(address.connection_error)):
                self._on_lost(f"cannot reach the Ray head at {address}: {error.strerror or error}", False)
                await asyncio.sleep(1)
                continue
            try:
                await self._drive()
            except OSError as failure:
                self._on_lost(f"cannot start Ray: {failure}", False)
            except Exception as failure:
                # Were this loop to end, every call would wait for ever.
                log.exception("the pool failed, and starts Ray afresh")
                self._on_lost(f"the pool failed: {failure!r}", False)
            await asyncio.sleep(self._pause)
            self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE)

    async def _drive(self) -> None:
        address = self._connect.address
        settings = cluster_settings(loopback=address.is_loopback) if address else embedded_settings()
        self._connected = False
        ours, theirs = socket.socketpair()
        with ours, theirs:
            arguments = ["-m", "gradfan_workers.cluster.driver", str(theirs.fileno())]
            driver = RayProcess(lambda _: arguments, settings, [theirs.fileno()])
            theirs.close()
            try:
                problem = await self._listen(ours)
                self._failed_starts = 0 if self._connected else self._failed_starts + 1
                transient = address is None and 0 < self._failed_starts < START_TRIES
                self._on_lost(problem or self._failure(driver.output()), transient)
            finally:
                self._stopping = _in_background(lambda: driver.stop(gently=self._connected))
        await asyncio.shield(self._stopping)

    async def _listen(self, connection: socket.socket) -> str | None:
        """Passes reports on until the driver ends, and returns its last complaint."""
        reader, self._writer = await asyncio.open_unix_connection(sock=connection, limit=2**20)
        self.send(self._connect)
        first = asyncio.create_task(_read(reader))
        try:
            if problem := await self._await_start(first):
                return problem
            report = first.result()
            while report is not None:
                if isinstance(report, LivingNodes):
                    problem, self._pause, self._connected = None, 0, True
                elif isinstance(report, RayProblem):
                    problem = report.problem
                self._on_report(report)
                report = await _read(reader)
            return problem
        finally:
            first.cancel()
            self._writer.transport.abort()
            self._writer = None

    async def _await_start(self, first_report: asyncio.Task[Report | None]) -> str | None:
        """Why the driver is not worth waiting for. Ray would go on calling a dead head for minutes."""
        address = self._connect.address
        for seconds in range(_START_SECONDS):
            done, _ = await asyncio.wait([first_report], timeout=1)
            if done:
                return None
            if address is not None and await asyncio.to_thread(address.refuses):
                return f"the Ray head at {address} has stopped"
            if address and seconds == _SLOW_SECONDS:
                self._on_report(RayProblem(f"still connecting to the Ray head at {address}"))
        if address:
            return f"{address} did not answer as a Ray head within {_START_SECONDS} s"
        return f"embedded Ray did not start within {_START_SECONDS} s"

    def _failure(self, output: str) -> str:
        address = self._connect.address
        what = f"the connection to the Ray head at {address}" if address else "embedded Ray"
        return f"{what} failed: {explain(output)}"


async def _read(reader: asyncio.StreamReader) -> Report | None:
    """None once the driver has ended."""
    try:
        (size,) = HEADER.unpack(await reader.readexactly(HEADER.size))
        report: Report = pickle.loads(await reader.readexactly(size))
    except (asyncio.IncompleteReadError, ConnectionError):
        return None
    return report


def _in_background(stop: Callable[[], str]) -> asyncio.Future[str]:
    """Not in the loop's executor, which takes no work once the interpreter has begun to exit."""
    stopped: Future[str] = Future()
    try:
        if sys.is_finalizing():  # Python 3.11 would wait for ever for the thread, where later ones raise.
            raise RuntimeError
        threading.Thread(target=lambda: stopped.set_result(stop())).start()
    except RuntimeError:
        stopped.set_result(stop())
    return asyncio.wrap_future(stopped)
