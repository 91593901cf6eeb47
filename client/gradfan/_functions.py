"""`gradfan.gradient` and `gradfan.minimize`: one call, with no client to open."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Unpack

from gradfan._callables import Simulator
from gradfan._embedded import borrow_client, cpu_count
from gradfan._options import Function, GradientOptions, MinimizationOptions, Point, make_request, split
from gradfan._progress import Display
from gradfan._results import GradientResult, decode
from gradfan_core.errors import InvalidRequest
from gradfan_core.jobs import Kind, Progress
from gradfan_core.mapped import MapLike, run_mapped
from gradfan_core.outputs import Failure
from gradfan_core.problem import Parameter, Problem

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
    if callable(workers):
        result: GradientResult = _map_plan("gradient", f, x, workers, progress, options)
        return result
    slots = _slots(f, workers)
    with borrow_client(slots) as (client, spare):
        return client.gradient(f, x, progress=progress, **_held_to(slots, spare, options))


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
    if callable(workers):
        result: Minimum = _map_plan("minimization", f, x0, workers, progress, options)
        return result
    slots = _slots(f, workers)
    options["slots"] = options.get("slots") or max(1, int(slots / (options.get("cpus") or 1)))
    with borrow_client(slots) as (client, spare):
        return client.minimize(f, x0, progress=progress, **_held_to(slots, spare, options))


def _slots(f: object, workers: Any) -> int:
    """As in SciPy, −1 is every CPU."""
    _require_callable(f)
    if workers is None or workers == -1:
        return cpu_count()
    if isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1:
        raise InvalidRequest(f"workers must be a positive integer or a map-like callable, not {workers!r}")
    return operator.index(workers)


def _require_callable(f: object) -> None:
    if not callable(f):
        advice = ". For a named objective, use gradfan.Client" if isinstance(f, str) else ""
        raise InvalidRequest(f"f must be a callable, not {type(f).__name__}{advice}")


def _held_to(slots: int, spare: bool, options: Mapping[str, Any]) -> Any:
    """An earlier call may have left more slots open than this one is to use."""
    if not spare:
        return options
    most = max(1, int(slots / (options.get("cpus") or 1)))
    return {**options, "concurrency": min(most, options.get("concurrency") or most)}


def _map_plan(
    kind: Kind, f: Function, x: Point, workers: MapLike, progress: bool | None, options: Mapping[str, Any]
) -> Any:
    from gradfan_core.kinds import make_plan  # It loads SciPy.

    _require_callable(f)
    fields, how_to_run = split(options)
    seeded = bool(how_to_run.pop("seeded", False))
    if how_to_run:
        raise InvalidRequest(
            f"{', '.join(how_to_run)}: a map-like `workers` runs f in its own way, and cannot honour this. "
            "Give workers a number, or leave it out"
        )
    simulator = Simulator.of(f, x, {})
    request = make_request(kind, fields | {"objective": simulator.name, "x": x}, simulator.names).with_seed()
    parameters = None if simulator.names is None else tuple(map(Parameter, simulator.names))
    plan = make_plan(request, Problem(parameters, seeded=seeded))
    with Display(progress) as display:
        if display.visible:
            workers = _WatchedMap(workers, display, simulator.name, plan.evaluations)
        return decode(kind, run_mapped(plan, simulator.for_map(), workers, seeded=seeded).to_dict())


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
