"""The blocking client, which borrows each method from `AsyncClient`."""

import functools
import inspect
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from gradfan._api.async_client import RETRY_SECONDS, AsyncClient
from gradfan._api.job import AsyncJob, Job
from gradfan._api.objective import Objective
from gradfan._api.signatures import spelled_out
from gradfan._backends.link import Link
from gradfan._backends.platform import require_local_workers
from gradfan._backends.waiting import Blocking, blocking, finish
from gradfan._inputs.keywords import Function, GradientOptions, Location
from gradfan._inputs.options import split

if TYPE_CHECKING:
    import httpx

P = ParamSpec("P")
R = TypeVar("R")


def _blocking_job(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, AsyncJob[R]]],
) -> Callable[Concatenate[Any, P], Job[R]]:
    waited = blocking(method)

    @functools.wraps(waited)
    def call(self: Any, /, *arguments: P.args, **options: P.kwargs) -> Job[R]:
        return Job(waited(self, *arguments, **options))

    signature = inspect.signature(method)
    returned = signature.return_annotation
    returned = returned.removeprefix("Async") if isinstance(returned, str) else Job[returned.__args__]  # type: ignore[name-defined]
    call.__signature__ = signature.replace(return_annotation=returned)  # type: ignore[attr-defined]
    call.__annotations__ = method.__annotations__ | {"return": returned}
    del call.__wrapped__
    return call


class Client:
    """Runs jobs on `gradfan serve`. Threads may share one, and it works inside a notebook's event loop.

    Args:
        url: Where the server listens. Default: GRADFAN_URL, or else `http://127.0.0.1:8000`.
        token: The server's token. Default: GRADFAN_TOKEN.
        transport: An httpx transport, as for a private certificate authority. Default: httpx's own.
        retry_seconds: How long a call that submits or waits gives a server that is restarting, or whose
            queue is full, to recover. Default: 300.

    Examples:
        >>> with gradfan.Client() as client:
        ...     result = client.gradient("sphere", [1, 2])
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        transport: "httpx.BaseTransport | None" = None,
        retry_seconds: float = RETRY_SECONDS,
    ) -> None:
        from gradfan._backends.remote import RemoteLink

        self._inner = AsyncClient._on(RemoteLink(Blocking(), url, token, transport, retry_seconds))

    @classmethod
    def local(
        cls,
        config: Location | None = None,
        slots: int | None = None,
        ray_address: str | None = None,
        data_dir: Location | None = None,
    ) -> Self:
        """A client with a coordinator of its own, which takes callables as well as the names in `config`.

        It needs Linux or macOS, and Ray. It closes when Python exits, if not before.

        Args:
            config: A `gradfan.toml`, whose objectives can then be run by name. Default: none.
            slots: How many runs go at once on this machine. Default: the config's, or one for each CPU.
            ray_address: The head of a Ray cluster to run on instead. Default: the config's, or none.
            data_dir: A folder that keeps jobs and their runs. A script that is interrupted or killed, and run
                again, picks up its job. Unfinished jobs in the folder resume when the client opens, so cancel
                those that you do not want. Default: a temporary folder, and never the config's, which
                belongs to its server.

        Raises:
            ConfigError: The config, or an objective in it, cannot be used.
            StoreError: The data folder cannot be used, or another coordinator has it.
            Unavailable: Ray cannot be started or reached.

        Examples:
            >>> with gradfan.Client.local(slots=2, data_dir="runs") as client:  # doctest: +SKIP
            ...     result = client.gradient(lambda x: x @ x, [1, 2], timeout=600)
        """
        require_local_workers()
        from gradfan._backends.local import LocalLink, configure_local

        return cls._on(LocalLink(Blocking(), configure_local(config, slots, ray_address, data_dir)))

    @classmethod
    def _on(cls, link: Link) -> Self:
        finish(link.open())
        client = cls.__new__(cls)
        client._inner = AsyncClient._on(link)
        return client

    def __repr__(self) -> str:
        return repr(self._inner)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    close = blocking(AsyncClient.close)
    gradient = blocking(AsyncClient.gradient)
    evaluate = blocking(AsyncClient.evaluate)
    minimize = blocking(AsyncClient.minimize)
    fit = blocking(AsyncClient.fit)
    submit = _blocking_job(AsyncClient.submit)
    submit_evaluation = _blocking_job(AsyncClient.submit_evaluation)
    submit_minimization = _blocking_job(AsyncClient.submit_minimization)
    submit_fit = _blocking_job(AsyncClient.submit_fit)
    job = _blocking_job(AsyncClient.job)
    jobs = blocking(AsyncClient.jobs)
    objectives = blocking(AsyncClient.objectives)
    cluster = blocking(AsyncClient.cluster)

    @spelled_out
    def objective(
        self, objective: str | Function, *, progress: bool | None = None, **options: Unpack[GradientOptions]
    ) -> Objective:
        """`fun`, `jac` and `value_and_grad` for another optimiser. No point is evaluated twice.

        Args:
            rtol: The accuracy of each gradient, relative to its own size, so that more is asked only as it
                shrinks. Default: 0.01, for at most 12n + 20 runs, unless `method`, `sigma`, `m`, `span` or
                `hessian_lipschitz` is given.
            previous: A gradient for the first to start from. Default: none.
            max_evaluations: A hard cap on the runs of each gradient. Default: none.
            value: Refused, since it holds at one point only. Default: none.

        Examples:
            >>> objective = client.objective("sphere")
            >>> result = scipy.optimize.minimize(objective.fun, [1.0, 2.0], jac=objective.jac)
        """
        of_gradients, how_to_run = split(options)
        gradient = functools.partial(self.gradient, objective, progress=progress, **how_to_run)
        evaluate = functools.partial(self.evaluate, objective, progress=progress, **how_to_run)
        return Objective(gradient, evaluate, **of_gradients)


# Tools that document a class leave out methods that seem to come from another module.
for _method in filter(inspect.isfunction, vars(Client).values()):
    _method.__module__ = __name__
