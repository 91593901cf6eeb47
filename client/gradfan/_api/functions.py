"""`gradfan.gradient`, `gradfan.minimize` and `gradfan.fit`: one call, with no client to open."""

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any, Unpack

from gradfan._api.client import Client
from gradfan._api.embedded import borrow_client
from gradfan._api.job import Job
from gradfan._api.signatures import spelled_out
from gradfan._api.submitting import for_callable, run
from gradfan._backends.waiting import finish
from gradfan._inputs.keywords import (
    FitOptions,
    Function,
    GradientOptions,
    Location,
    MinimizationOptions,
    PerOutput,
    Point,
)
from gradfan._results import GradientResult
from gradfan_core.errors import InvalidRequest
from gradfan_core.jobs import Kind
from gradfan_core.mapped import MapLike
from gradfan_workers.cluster.cpus import usable_cpus

if TYPE_CHECKING:
    from gradfan._results.optimum import FitResult, MinimizationResult


@spelled_out
def gradient(
    f: Function,
    x: Point,
    *,
    workers: int | MapLike | None = None,
    data_dir: Location | None = None,
    progress: bool | None = None,
    **options: Unpack[GradientOptions],
) -> GradientResult:
    """The gradient of f at x, with a 95% `error` for each entry.

    The noise of f is measured, and the steps are chosen to suit it. `rtol` says how much accuracy to pay
    for, `bounds` and `max_step` where f may be run, and `method` and `sigma` take the choice into your own
    hands. A run that raises, crashes or times out fails alone.

    Args:
        f: The simulator. It returns a number, an array of any shape, a pandas Series, or a dict of numbers
            and arrays, real or complex. An output that is NaN in every run is missing, and its row is NaN.
            Any other NaN fails its run.

    Returns:
        The gradient, its error bars, and warnings. It prints as a table.

    Raises:
        InvalidRequest: An argument is wrong. Nothing was run.
        JobFailed: There is no answer. The message quotes the simulator's own error.
        Unavailable: This machine cannot have workers of its own. A map still works.

    Examples:
        >>> def deflection(p, load):
        ...     return load * p["length"] ** 3 / p["depth"] ** 3
        >>> x = {"length": 2.0, "depth": 0.1}
        >>> result = gradfan.gradient(deflection, x, args=(1e-4,), rtol=0.01, workers=map)
        >>> print(f"{result.gradient['length']:.2g}", result.tolerance_met)
        1.2 True
    """
    result: GradientResult = _run("gradient", f, {**options, "x": x}, workers, data_dir, progress)
    return result


@spelled_out
def minimize(
    f: Function,
    x0: Point,
    *,
    workers: int | MapLike | None = None,
    data_dir: Location | None = None,
    progress: bool | None = None,
    **options: Unpack[MinimizationOptions],
) -> "MinimizationResult":
    """A local minimum of one `output` of f near x0, within `bounds` and `constraints` on its other outputs.

    It allows for the noise of f, tries several steps at once, and survives runs that fail. Check `success`
    before you use the answer.

    Args:
        f: The simulator, as for `gradient`. One run gives the output to minimise and those to limit.

    Returns:
        A SciPy `OptimizeResult`, which also says which constraints bind and what each costs.

    Raises:
        InvalidRequest: An argument is wrong. Nothing was run.
        JobFailed: There is no answer. The message quotes the simulator's own error.
        Unavailable: This machine cannot have workers of its own. A map still works.

    Examples:
        >>> def beam(p):
        ...     return {"mass": 80 * p["depth"], "stress": 1 / p["depth"] ** 2}
        >>> limits = {"constraints": {"stress": (None, 100)}, "bounds": {"depth": (0.01, 1)}}
        >>> result = gradfan.minimize(beam, {"depth": 0.3}, output="mass", **limits, workers=map)
        >>> print(f"{result.x['depth']:.3f}", result.binding)
        0.100 ['stress']
    """
    result: MinimizationResult = _run("minimization", f, {**options, "x": x0}, workers, data_dir, progress)
    return result


@spelled_out
def fit(
    model: Function,
    x0: Point,
    data: PerOutput | None = None,
    *,
    workers: int | MapLike | None = None,
    data_dir: Location | None = None,
    progress: bool | None = None,
    **options: Unpack[FitOptions],
) -> "FitResult":
    """The parameters with which a model best reproduces the data, and their standard errors.

    `uncertainty` weights the data, `bounds`, `log` and `priors` say what is known of the parameters, and
    `loss` guards against outliers. The result names the parameters that the data cannot determine. Here
    `bounds` may also be `(lows, highs)`, as for SciPy's `least_squares`.

    Args:
        model: The simulator, as for `gradient`. Have it return its outputs, and give the data apart: its
            noise is then measured on the outputs themselves.

    Returns:
        A SciPy `OptimizeResult` with `stderr`, `covariance` and `prediction`. It prints as values ± errors.

    Raises:
        InvalidRequest: An argument is wrong. Nothing was run.
        JobFailed: There is no answer, or the data do not match the model's outputs.
        Unavailable: This machine cannot have workers of its own. A map still works.

    Examples:
        >>> def decay(p, t):
        ...     return p["start"] * np.exp(-p["rate"] * t)
        >>> t, measured = np.arange(5), [10.1, 6.0, 3.7, 2.2, 1.4]
        >>> x0 = {"start": 5, "rate": 1}
        >>> result = gradfan.fit(decay, x0, measured, args=(t,), uncertainty=0.1, log=["rate"], workers=map)
        >>> print(f"{result.x['rate']:.2f} ± {result.stderr['rate']:.2f}")
        0.50 ± 0.01
    """
    result: FitResult = _run("fit", model, {**options, "x": x0, "data": data}, workers, data_dir, progress)
    return result


def _run(
    kind: Kind,
    f: Function,
    options: dict[str, Any],
    workers: Any,
    data_dir: Location | None,
    progress: bool | None,
) -> Any:
    if isinstance(f, str):
        raise InvalidRequest(f"f must be a callable. For a named objective such as {f!r}, use gradfan.Client")
    if isinstance(previous := options.get("previous"), Job):
        options["previous"] = previous.result()
    # Made even where the client will make it again, so that a slip is reported before Ray starts.
    submission = for_callable(kind, f, options)
    if callable(workers):
        from gradfan._backends.mapping import run_through_map

        return run_through_map(submission, workers, data_dir, progress)
    slots = _slots(workers)
    if data_dir is not None:
        # A client of its own, so that the folder is free for other processes once the call has ended.
        with Client.local(slots=slots, data_dir=data_dir) as client:
            return finish(run(client._inner._link, kind, f, options, progress))
    with borrow_client(slots) as (client, has_more):
        held = {"concurrency": _concurrency(slots, options)} if has_more else {}
        return finish(run(client._inner._link, kind, f, options | held, progress))


def _slots(workers: Any) -> int:
    """As in SciPy, −1 is every CPU."""
    if workers is None or workers == -1:
        return usable_cpus()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise InvalidRequest(f"workers must be a positive integer or a map-like callable, not {workers!r}")
    return int(workers)


def _concurrency(slots: int, options: Mapping[str, Any]) -> Any:
    """Holds a call to its `workers` when there are more slots. Bad values are left to be refused by name."""
    cpus, asked = options.get("cpus"), options.get("concurrency")
    most = max(1, int(slots / cpus)) if isinstance(cpus, int | float) and cpus > 1 else slots
    return min(most, asked) if isinstance(asked, int) else asked or most
