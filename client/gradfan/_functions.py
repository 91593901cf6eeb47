"""`gradfan.gradient` and `gradfan.minimize`: one call, with no client to open."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any, Unpack

from gradfan._callables import Simulator
from gradfan._embedded import borrow_client
from gradfan._options import Function, GradientOptions, MinimizationOptions, Point, make_request, split
from gradfan._progress import Display
from gradfan._results import GradientResult, decode
from gradfan_core.errors import InvalidRequest
from gradfan_core.jobs import Kind, Progress
from gradfan_core.mapped import MapLike, run_mapped
from gradfan_core.outputs import Failure
from gradfan_core.plan import Plan, Result
from gradfan_core.problem import Parameter, Problem
from gradfan_core.requests import Request
from gradfan_workers.cluster.cpus import usable_cpus

if TYPE_CHECKING:
    from gradfan._minimum import Minimum


def gradient(
    f: Function,
    x: Point,
    *,
    workers: int | MapLike | None = None,
    progress: bool | None = None,
    **options: Unpack[GradientOptions],
) -> GradientResult:
    """The gradient of f at x, with a 95% `error` for each entry.

    f takes an array, and returns a number, a sequence or {name: number}. With no options, its noise is
    measured and the steps are chosen to suit. A run that raises, crashes or times out fails alone.

    `workers` is how many runs go at once, each in its own process: by default, one for each CPU. It may
    also be a map-like callable, such as `map` or `pool.map`, which is called once a round.
    """
    result: GradientResult = _run("gradient", f, x, workers, progress, options)
    return result


def minimize(
    f: Function,
    x0: Point,
    *,
    workers: int | MapLike | None = None,
    progress: bool | None = None,
    **options: Unpack[MinimizationOptions],
) -> "Minimum":
    """A local minimum of f near x0, as a SciPy `OptimizeResult` with the `history`.

    f and `workers` are as in `gradient`. With a map, `slots` says how many runs it does at once.
    """
    result: Minimum = _run("minimization", f, x0, workers, progress, options)
    return result


def _run(
    kind: Kind, f: Function, x: Point, workers: Any, progress: bool | None, options: Mapping[str, Any]
) -> Any:
    if isinstance(f, str):
        raise InvalidRequest(f"f must be a callable. For a named objective such as {f!r}, use gradfan.Client")
    fields, how_to_run = split(options)
    simulator = Simulator.of(f, x, how_to_run)
    # Made even where the client will make it again, so that a slip is reported before Ray starts.
    request = make_request(kind, fields | {"objective": simulator.name, "x": x}, simulator.names)
    if callable(workers):
        _refuse_what_a_map_cannot_do(how_to_run)
        return decode(kind, _map_plan(request, simulator, workers, progress).to_dict())
    slots = _slots(workers)
    with borrow_client(slots) as (client, has_more):
        held = {"concurrency": _concurrency(slots, how_to_run)} if has_more else {}
        run: Callable[..., Any] = client.gradient if kind == "gradient" else client.minimize
        return run(f, x, progress=progress, **{**options, **held})


def _slots(workers: Any) -> int:
    """As in SciPy, −1 is every CPU."""
    if workers is None or workers == -1:
        return usable_cpus()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise InvalidRequest(f"workers must be a positive integer or a map-like callable, not {workers!r}")
    return int(workers)


def _concurrency(slots: int, how_to_run: Mapping[str, Any]) -> Any:
    """Holds a call to its `workers` when there are more slots. Bad values are left to be refused by name."""
    cpus, asked = how_to_run.get("cpus"), how_to_run.get("concurrency")
    most = max(1, int(slots / cpus)) if isinstance(cpus, int | float) and cpus > 1 else slots
    return min(most, asked) if isinstance(asked, int) else asked or most


def _refuse_what_a_map_cannot_do(how_to_run: Mapping[str, Any]) -> None:
    if asked := [name for name, value in how_to_run.items() if name != "seeded" and value]:
        raise InvalidRequest(
            f"{', '.join(asked)}: a map-like `workers` runs f in its own way, and cannot honour this. "
            "Give workers a number, or leave it out"
        )


def _map_plan(request: Request, simulator: Simulator, workers: MapLike, progress: bool | None) -> Result:
    from gradfan_core.kinds import make_plan  # It loads SciPy.

    seeded = bool(simulator.fields.get("seeded"))
    parameters = None if simulator.names is None else tuple(map(Parameter, simulator.names))
    plan: Plan[Result] = make_plan(request.with_seed(), Problem(parameters, seeded=seeded))
    with Display(progress) as display:
        if display.visible:
            workers = _WatchedMap(workers, display, simulator.name, plan.evaluations)
        return run_mapped(plan, simulator.for_map(), workers, seeded=seeded)


class _WatchedMap:
    """Counts the runs of a map on a progress bar."""

    def __init__(self, workers: MapLike, display: Display, label: str, total: int) -> None:
        self._workers, self._display, self._label, self._total = workers, display, label, total
        self._done = self._failed = self._round = 0

    def __call__(self, function: Callable[[Any], Any], arguments: Iterable[Any]) -> Iterator[Any]:
        self._round += 1
        total = max(self._total, self._done + operator.length_hint(arguments))
        for answer in self._workers(function, arguments):
            self._done += 1
            self._failed += isinstance(answer, Failure)
            progress = Progress(done=self._done, total=total, failed=self._failed, round=self._round)
            self._display.show(self._label, progress)
            yield answer
