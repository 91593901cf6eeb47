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
from gradfan_workers.cluster.launch import Launch, explain, has_started, is_misconfigured, ray_start

log = logging.getLogger("gradfan")

_PAUSE_SECONDS = 1
_WATCH_SECONDS = 2


def run_worker(
    address: str,
    *,
    cpus: int | None = None,
    gpus: int | None = None,
    memory: int | None = None,
    resources: Mapping[str, float] | None = None,
    name: str | None = None,
    ip: str | None = None,
) -> int:
    """Offers this machine to the head at `address` until SIGTERM or Ctrl-C, and rejoins whenever it must."""
    target = Address.parse(address)
    _check_amounts({"--cpus": cpus, "--gpus": gpus, "--memory": memory}, resources or {})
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
    with _stop_on_signal() as stop:
        while _await_head(target, stop):
            _stay_joined(target, options, stop)
            stop.wait(_PAUSE_SECONDS)
    return 0


@contextlib.contextmanager
def head(*, port: int = DEFAULT_PORT, ip: str | None = None) -> Iterator[str]:
    """Runs a head with no CPUs of its own, restarting it if it dies, and yields its address."""
    _check_machine(ip)
    _check_port(port)
    options = ["--head", "--include-dashboard=false", "--no-monitor"]
    options += _options(port=port, num_cpus=0, num_gpus=0, node_ip_address=ip)
    stop = threading.Event()
    first = _start(options, stop.is_set)
    log.info("workers can join with: gradfan worker %s", Address(ip or socket.gethostname(), port))
    keeping = threading.Thread(target=_keep_head, args=(first, options, stop), daemon=True)
    keeping.start()
    try:
        yield str(Address(ip or "127.0.0.1", port))
    finally:
        stop.set()
        keeping.join()


def _start(options: Sequence[str], give_up: Callable[[], bool]) -> Launch | None:
    """A node that is up, or None if `give_up` said so first."""
    node = Launch(lambda folder: ray_start(folder, *options), environment.cluster_settings())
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


def _keep_head(node: Launch | None, options: Sequence[str], stop: threading.Event) -> None:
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
    while not stop.is_set() and (error := address.knock()):
        if str(error) != said:
            said = str(error)
            log.info("waiting for the Ray head at %s: %s", address, error.strerror or error)
        stop.wait(_PAUSE_SECONDS)
    return not stop.is_set()


def _stay_joined(address: Address, options: Sequence[str], stop: threading.Event) -> None:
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
    try:
        while node.running and not give_up():
            address.await_hang_up(_WATCH_SECONDS)
            stop.wait(0.1)
    finally:
        node.stop(gently=stop.is_set())
    if not stop.is_set():
        log.warning("lost the cluster at %s, and will join it again", address)


@contextlib.contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        # From a thread, because the code that was interrupted may hold the event's lock.
        threading.Thread(target=stop.set).start()

    before = {number: signal.signal(number, on_signal) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _options(**values: object) -> list[str]:
    return [f"--{name.replace('_', '-')}={value}" for name, value in values.items() if value is not None]


def _check_amounts(flags: Mapping[str, int | None], resources: Mapping[str, float]) -> None:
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
