"""Nodes of a cluster: `gradfan worker`, and the head that `gradfan serve --head` starts."""

import contextlib
import json
import logging
import math
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from gradfan_core.errors import ConfigError, GradfanError, Unavailable
from gradfan_workers.cluster import environment
from gradfan_workers.cluster.address import DEFAULT_PORT, Address, is_local
from gradfan_workers.cluster.cpus import usable_cpus
from gradfan_workers.cluster.drain import Drain
from gradfan_workers.cluster.ray_process import (
    START_TRIES,
    RayProcess,
    explain,
    has_started,
    is_misconfigured,
    ray_start,
)
from gradfan_workers.snapshots.copies import sweep_work_folder

log = logging.getLogger("gradfan")

DRAIN_SECONDS = 25
"""Within the 30 s that Kubernetes allows by default between SIGTERM and SIGKILL."""
_PAUSE_SECONDS = 1
_WATCH_SECONDS = 2


class _Signals:
    """SIGTERM begins a drain. Ctrl-C, or a second signal, does not wait for it."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self.drain: Drain | None = None
        self.first_at: float | None = None
        self.hurried = False

    def receive(self, number: int, _: object) -> None:
        self.hurried = number != signal.SIGTERM or self.first_at is not None
        self.first_at = self.first_at or time.monotonic()
        if self.drain is not None:
            self.drain.request()
        # From a thread, because the code that was interrupted may hold the event's lock.
        threading.Thread(target=self.stop.set).start()


def run_worker(
    address: str,
    *,
    cpus: int | None = None,
    gpus: int | None = None,
    memory: int | None = None,
    resources: Mapping[str, float] | None = None,
    name: str | None = None,
    ip: str | None = None,
    drain_seconds: float = DRAIN_SECONDS,
) -> int:
    """Offers this machine to the head at `address` until SIGTERM or Ctrl-C, and rejoins whenever it must.

    After SIGTERM no run starts, and those under way have `drain_seconds` to end.
    """
    target = Address.parse(address)
    amounts = {"--cpus": cpus, "--gpus": gpus, "--memory": memory, "--drain-seconds": drain_seconds}
    _check_amounts(amounts, resources or {})
    _check_machine(ip)
    options = _options(
        address=target,
        num_cpus=usable_cpus() if cpus is None else cpus,
        num_gpus=gpus,
        memory=memory,
        resources=json.dumps(dict(resources)) if resources else None,
        node_name=name,
        node_ip_address=ip,
    )
    sweep_work_folder()
    with _stop_on_signal() as signals:
        while _await_head(target, signals.stop):
            _stay_joined(target, options, signals, drain_seconds)
            sweep_work_folder()
            signals.stop.wait(_PAUSE_SECONDS)
    return 0


@contextlib.contextmanager
def head(*, port: int = DEFAULT_PORT, ip: str | None = None) -> Iterator[str]:
    """Runs a head with no CPUs of its own, restarting it if it dies, and yields its address."""
    _check_machine(ip)
    _check_port(port)
    options = ["--head", "--include-dashboard=false", "--no-monitor"]
    options += _options(port=port, num_cpus=0, num_gpus=0, node_ip_address=ip)
    stop = threading.Event()
    first = _start_with_retries(options)
    log.info("workers can join with: gradfan worker %s", Address(ip or socket.gethostname(), port))
    restarting = threading.Thread(target=_restart_head, args=(first, options, stop), daemon=True)
    restarting.start()
    try:
        yield str(Address(ip or "127.0.0.1", port))
    finally:
        stop.set()
        restarting.join()


def _start(options: Sequence[str], give_up: Callable[[], bool]) -> RayProcess | None:
    """A node that is up, or None if `give_up` said so first."""
    node = RayProcess(lambda folder: ray_start(folder, *options), environment.cluster_settings())
    try:
        while node.running and not has_started(node.output()):
            if give_up():
                node.stop()
                return None
            time.sleep(0.2)
    except BaseException:
        node.stop()
        raise
    if node.running:
        return node
    output = node.stop()
    error = ConfigError if is_misconfigured(output) else Unavailable
    raise error(f"this node could not start: {explain(output)}")


def _start_with_retries(options: Sequence[str]) -> RayProcess | None:
    for _ in range(START_TRIES - 1):
        try:
            return _start(options, lambda: False)
        except Unavailable as error:
            log.warning("%s; trying again", error)
    return _start(options, lambda: False)


def _restart_head(node: RayProcess | None, options: Sequence[str], stop: threading.Event) -> None:
    while not stop.wait(_PAUSE_SECONDS):
        if node is not None and not node.running:
            log.warning("restarting the Ray head, which stopped: %s", explain(node.stop()))
            node = None
        try:
            node = node or _start(options, stop.is_set)
        except (GradfanError, OSError) as error:
            log.warning("%s", error)
    if node is not None:
        node.stop()


def _await_head(address: Address, stop: threading.Event) -> bool:
    """False if `stop` came first."""
    said = None
    while not stop.is_set() and (error := address.connection_error()):
        if str(error) != said:
            said = str(error)
            log.info("waiting for the Ray head at %s: %s", address, error.strerror or error)
        stop.wait(_PAUSE_SECONDS)
    return not stop.is_set()


def _stay_joined(address: Address, options: Sequence[str], signals: _Signals, drain_seconds: float) -> None:
    stop = signals.stop

    def give_up() -> bool:
        # Ray would call a dead head for a minute, though a restarted one takes no old node back.
        return stop.is_set() or address.refuses()

    try:
        node = _start(options, give_up)
    except Unavailable as error:
        log.warning("%s", error)
        return
    if node is None:
        return
    log.info("joined the cluster at %s; Ray's logs are in %s", address, node.folder / "session_latest/logs")
    signals.drain = Drain(node.folder)
    try:
        while node.running and not give_up():
            address.await_hang_up(_WATCH_SECONDS)
            stop.wait(0.1)
        if stop.is_set() and not signals.hurried:
            _drain(node, signals, drain_seconds)
    finally:
        signals.drain = None
        node.stop(gently=stop.is_set())
    if not stop.is_set():
        log.warning("lost the cluster at %s, and will join it again", address)


def _drain(node: RayProcess, signals: _Signals, seconds: float) -> None:
    log.info("draining: no evaluation starts here, and those that are running have %g s to end", seconds)
    drain, deadline = Drain(node.folder), (signals.first_at or time.monotonic()) + seconds
    drain.request()
    while node.running and not (drain.is_over or signals.hurried):
        if time.monotonic() >= deadline:
            log.warning("stopping the evaluations that are still running, which other nodes will repeat")
            return
        time.sleep(0.1)


@contextlib.contextmanager
def _stop_on_signal() -> Iterator[_Signals]:
    signals = _Signals()
    before = {number: signal.signal(number, signals.receive) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _options(**values: object) -> list[str]:
    return [f"--{name.replace('_', '-')}={value}" for name, value in values.items() if value is not None]


def _check_amounts(flags: Mapping[str, float | None], resources: Mapping[str, float]) -> None:
    for name in resources:
        if name in ("CPU", "GPU", "memory", "object_store_memory", "") or name.startswith("node:"):
            raise ConfigError(f"{name!r} cannot name a custom resource: see --cpus, --gpus and --memory")
    for name, amount in {**flags, **resources}.items():
        if amount is not None and not (math.isfinite(amount) and amount >= 0):
            raise ConfigError(f"{name} must be 0 or more, not {amount}")


def _check_machine(ip: str | None) -> None:
    if not environment.has_token():
        raise ConfigError(
            "set RAY_AUTH_TOKEN to one secret on every node, since whoever can reach Ray can run code on it; "
            "`openssl rand -hex 32` makes one"
        )
    if ip is not None and not is_local(ip):
        raise ConfigError(f"{ip} is not an address of this machine")


def _check_port(port: int) -> None:
    if not 1024 <= port <= 65535:
        raise ConfigError(f"the head's port must be from 1024 to 65535, not {port}")
    try:
        socket.create_server(("", port)).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise Unavailable(f"the Ray head cannot have port {port} ({reason}): see --head-port") from None
