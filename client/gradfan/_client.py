"""The blocking client, which borrows each method from `AsyncClient`."""

import functools
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from gradfan._async_client import RETRY_SECONDS, AsyncClient
from gradfan._job import AsyncJob, Job
from gradfan._link import Link
from gradfan._objective import Objective
from gradfan._options import Function, GradientOptions, split
from gradfan._waiting import Blocking, blocking, finish

if TYPE_CHECKING:
    import httpx

    from gradfan._local import Location

P = ParamSpec("P")
R = TypeVar("R")


def _blocking_job(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, AsyncJob[R]]],
) -> Callable[Concatenate[Any, P], Job[R]]:
    @functools.wraps(method, assigned=("__name__", "__doc__"))
    def call(self: Any, /, *arguments: P.args, **options: P.kwargs) -> Job[R]:
        return Job(blocking(method)(self, *arguments, **options))

    return call


class Client:
    """Talks to `gradfan serve` at `url`. Threads may share one.

    `url` and `token` default to GRADFAN_URL and GRADFAN_TOKEN. A call that submits or waits gives a
    coordinator that is restarting, or whose queue is full, `retry_seconds` to recover.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        transport: "httpx.BaseTransport | None" = None,
        retry_seconds: float = RETRY_SECONDS,
    ) -> None:
        from gradfan._remote import RemoteLink

        self._inner = AsyncClient._on(RemoteLink(Blocking(), url, token, transport, retry_seconds))

    @classmethod
    def local(
        cls,
        config: "Location | None" = None,
        slots: int | None = None,
        ray_address: str | None = None,
        data_dir: "Location | None" = None,
    ) -> Self:
        """A client with a coordinator of its own, which takes callables as well as the names in `config`.

        With a `data_dir`, a script that is killed and run again picks up its job where it was.
        """
        from gradfan._local import LocalLink, configure_local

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
    submit = _blocking_job(AsyncClient.submit)
    submit_evaluation = _blocking_job(AsyncClient.submit_evaluation)
    submit_minimization = _blocking_job(AsyncClient.submit_minimization)
    job = _blocking_job(AsyncClient.job)
    jobs = blocking(AsyncClient.jobs)
    objectives = blocking(AsyncClient.objectives)
    cluster = blocking(AsyncClient.cluster)

    def objective(
        self, objective: str | Function, *, progress: bool | None = None, **options: Unpack[GradientOptions]
    ) -> Objective:
        """`fun`, `jac` and `value_and_grad` for another optimiser. No point is evaluated twice."""
        of_gradients, how_to_run = split(options)
        gradient = functools.partial(self.gradient, objective, progress=progress, **how_to_run)
        evaluate = functools.partial(self.evaluate, objective, progress=progress, **how_to_run)
        return Objective(gradient, evaluate, **of_gradients)
