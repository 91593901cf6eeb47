"""The commands that keep running: `serve` and `worker`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from gradfan._backends.platform import require_local_workers
from gradfan._cli import flags
from gradfan._cli.values import read_resources
from gradfan_core.errors import ConfigError


def serve(
    config: Annotated[Path | None, Argument(metavar="[CONFIG]", help="Default: ./gradfan.toml.")] = None,
    host: Annotated[str, Option(help="Any but loopback needs GRADFAN_TOKEN.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    slots: flags.Slots = None,
    ray_address: flags.RayAddress = None,
    data_dir: Annotated[
        Path | None, Option(help="The folder of the store. Default: .gradfan, beside the config.")
    ] = None,
    drain_seconds: Annotated[
        float | None,
        Option(min=0, help="How long SIGTERM waits for running evaluations. Default: the config's."),
    ] = None,
    head: Annotated[
        bool, Option("--head", help="Start a Ray head too, for `gradfan worker` to join.")
    ] = False,
    head_port: Annotated[int, Option(min=1, max=65535, help="The port that workers join.")] = 6379,
    head_ip: Annotated[str | None, Option(metavar="IP", help="This machine's address, to workers.")] = None,
) -> None:
    """Run the coordinator: the HTTP API, the web page and the store.

    Ctrl-C stops it at once, and SIGTERM first lets running evaluations end. Unfinished jobs go on at the
    next start.

    \b
    Examples:
      gradfan serve
      GRADFAN_TOKEN=... gradfan serve lab.toml --host 0.0.0.0 --head
    """
    require_local_workers()
    from gradfan_service import server
    from gradfan_service.config import configure
    from gradfan_workers import node

    if config is None and flags.DEFAULT_CONFIG.exists():
        config = flags.DEFAULT_CONFIG
    loaded = configure(
        config, slots=slots, ray_address=ray_address, data_dir=data_dir, drain_seconds=drain_seconds
    )
    if head and loaded.settings.ray_address is not None:
        raise ConfigError("--head starts a cluster and ray_address joins one: give one or the other")
    server.serve(loaded, host=host, port=port, head=node.head(port=head_port, ip=head_ip) if head else None)


def worker(
    address: Annotated[str, Argument(metavar="ADDRESS", help="The head's HOST:PORT. It need not be up yet.")],
    cpus: Annotated[int | None, Option(min=0, help="CPUs to offer. Default: all.")] = None,
    gpus: Annotated[int | None, Option(min=0, help="GPUs to offer. Default: all.")] = None,
    memory: Annotated[int | None, Option(min=1, metavar="BYTES", help="Memory to offer.")] = None,
    resource: Annotated[
        list[str] | None, Option(metavar="NAME=AMOUNT", help="A custom resource. May be repeated.")
    ] = None,
    name: Annotated[str | None, Option(help="The node's name in results. Default: its host name.")] = None,
    ip: Annotated[
        str | None, Option("--ip", metavar="IP", help="This machine's address, to the others.")
    ] = None,
    drain_seconds: Annotated[
        float | None,
        Option(
            min=0,
            help="How long SIGTERM waits for running evaluations. Ctrl-C or a second signal does not wait. "
            "Default: 25.",
        ),
    ] = None,
) -> None:
    """Join this machine to a cluster, and run evaluations on it.

    It needs the RAY_AUTH_TOKEN of the head, which `gradfan serve --head` starts.

    \b
    Examples:
      gradfan worker head-node:6379
      gradfan worker head-node:6379 --cpus 16 --resource licence=2
    """
    require_local_workers()
    from gradfan_service.logs import configure_logs
    from gradfan_workers.node import DRAIN_SECONDS, run_worker

    resources = read_resources(resource or [])
    configure_logs()
    raise Exit(
        run_worker(
            address,
            cpus=cpus,
            gpus=gpus,
            memory=memory,
            resources=resources,
            name=name,
            ip=ip,
            drain_seconds=DRAIN_SECONDS if drain_seconds is None else drain_seconds,
        )
    )
