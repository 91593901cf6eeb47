"""`python -m gradfan_workers.cluster.driver FD`: the one process that is connected to Ray.

It serves one connection to one cluster. Whatever goes wrong, it exits, `cleanup` removes what is left, and
the pool starts another.
"""

import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import ray

from gradfan_workers.cluster.address import Address, is_local
from gradfan_workers.cluster.messages import HEADER, Connect, Demand, Order, RayProblem, Report, frame
from gradfan_workers.cluster.monitor import Monitor
from gradfan_workers.cluster.ray_process import OBJECT_STORE_BYTES, has_started, ray_start
from gradfan_workers.cluster.relay import Relay

_QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": "ERROR"}


class Channel:
    def __init__(self, descriptor: int) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._socket.set_inheritable(False)
        self._sending = threading.Lock()

    def orders(self) -> Iterator[Order]:
        """Ends when the pool closes its end, or dies."""
        with self._socket.makefile("rb") as stream, contextlib.suppress(ConnectionError):
            while header := stream.read(HEADER.size):
                yield pickle.loads(stream.read(HEADER.unpack(header)[0]))

    def report(self, report: Report) -> None:
        with self._sending, contextlib.suppress(ConnectionError):
            self._socket.sendall(frame(report))

    def stop_listening(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RD)

    def give_up(self, problem: str) -> NoReturn:
        self.report(RayProblem(problem))
        os._exit(1)


def main(channel: Channel) -> None:
    orders = channel.orders()
    connect = next(orders)
    assert isinstance(connect, Connect)
    if connect.address is None:
        _start_embedded(connect.cpus)
    else:
        _join(connect.address)
    relay = Relay(channel.report, connect.output_bytes)
    monitor = Monitor(connect.address, channel.report)
    threading.Thread(target=lambda: channel.give_up(monitor.watch()), daemon=True).start()
    # Ray's own handler would exit at once, with the runs still going.
    signal.signal(signal.SIGTERM, lambda *_: channel.stop_listening())
    for order in orders:
        if isinstance(order, Demand):
            monitor.demand = order
        else:
            relay.obey(order)
    relay.close()


def _start_embedded(cpus: int) -> None:
    # One machine needs no autoscaler, dashboard or log forwarding, and `init` has no switch for them. They
    # take half of its time. Should Ray rename these methods, it is only slower to start.
    for unneeded in ("start_monitor", "start_api_server", "start_log_monitor"):
        setattr(ray._private.node.Node, unneeded, lambda *_, **__: None)
    ray.init(
        address="local",
        num_cpus=cpus,
        include_dashboard=False,
        object_store_memory=OBJECT_STORE_BYTES,
        _temp_dir=str(Path.cwd()),
        **_QUIET,
    )


def _join(address: Address) -> None:
    """A driver needs a node on its own machine. Away from the head, it brings one that has no CPUs."""
    if is_local(address.host):
        ray.init(address=str(address), **_QUIET)
        return
    options = ray_start(Path.cwd(), f"--address={address}", "--num-cpus=0", "--num-gpus=0")
    node = subprocess.Popen([sys.executable, *options], stdout=subprocess.PIPE, text=True)
    assert node.stdout is not None
    for line in node.stdout:
        if has_started(line):
            ray.init(address=str(address), _temp_dir=str(Path.cwd()), **_QUIET)
            return
        print(line, end="")
    os._exit(1)


if __name__ == "__main__":
    try:
        main(Channel(int(sys.argv[1])))
    except Exception:
        traceback.print_exc()
    finally:
        # Ray's own shutdown takes seconds, or a minute if the head is gone, and `cleanup` is more thorough.
        os._exit(0)
