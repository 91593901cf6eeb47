"""The keyword options of the SDK. Each is typed and documented here, once, for every call that takes it."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import numpy as np
    import scipy.optimize

    from gradfan._api.job import AsyncJob, Job
    from gradfan._results import GradientResult

Function: TypeAlias = Callable[..., object]
Location: TypeAlias = str | os.PathLike[str]
Point: TypeAlias = ArrayLike | Mapping[str, Any]
PerOutput: TypeAlias = ArrayLike | Sequence[float | None] | Mapping[str, Any]
Bounds: TypeAlias = "Sequence[Any] | Mapping[str, Any] | np.ndarray[Any, Any] | scipy.optimize.Bounds"
Limits: TypeAlias = float | Sequence[float | None]

DEFAULTS: dict[str, Any] = {
    "args": (),
    "seeded": False,
    "retries": 0,
    "cpus": 1,
    "gpus": 0,
    "memory": 0,
    "duplicate_stragglers": True,
    "cache": False,
    "version": "",
    "span": 2.0,
    "maximize": False,
    "loss": "linear",
}
"""For signatures. Any other option's default is None, and None always stands for the default."""


class SimulatorOptions(TypedDict, total=False):
    """How a callable is run. For a named objective, its config says this.

    Attributes:
        args: For a callable: further arguments, so that it is called as `f(x, *args)`. Default: none.
        kwargs: For a callable: further keyword arguments, as in `{"mesh": "fine"}`. Default: none.
        seeded: For a callable: it draws random numbers, and is called as `f(x, seed)`. Runs that are
            compared then share a seed, which cancels most of their noise. Default: False.
        timeout: For a callable: the seconds after which a run is stopped and fails. A map cannot do this,
            nor any option from `retries` to `cache`. Default: no limit.
        retries: For a callable: how often a failed run is tried again. Default: 0.
        cpus: For a callable: the cores that one run reserves. Default: 1.
        gpus: For a callable: the GPUs that one run reserves. Default: 0.
        memory: For a callable: the memory that one run reserves, in bytes or as in `"4GB"`. Default: 0.
        resources: For a callable: other resources of a Ray node that one run reserves, as in
            `{"licence": 1}`. Default: none.
        concurrency: For a callable: the most runs at once. Default: as many as there are slots.
        duplicate_stragglers: For a callable: an idle slot may start a second copy of a run that is far
            slower than the others. Default: True.
        cache: For a callable: it is deterministic, so later jobs may reuse its values. Default: False.
        version: For a callable: change this text when something that gradfan cannot see has changed, such as
            a file that it reads, so that stored runs are not reused. Default: `""`.
    """

    args: tuple[Any, ...]
    kwargs: Mapping[str, Any] | None
    seeded: bool
    timeout: float | None
    retries: int
    cpus: float
    gpus: float
    memory: int | str
    resources: Mapping[str, float] | None
    concurrency: int | None
    duplicate_stragglers: bool
    cache: bool
    version: str


class EvaluationOptions(SimulatorOptions, total=False):
    """What every job takes.

    Attributes:
        seed: A whole number that makes the job repeatable. Default: drawn, and reported in the result.
    """

    seed: int | None


class SearchOptions(EvaluationOptions, total=False):
    """What every job takes that chooses its own points.

    Attributes:
        bounds: Nothing is run outside these, and equal bounds fix a parameter. Give `[(low, high), ...]`,
            `{name: (low, high)}` or `scipy.optimize.Bounds`, with None or infinity for an open end. For an
            array in a dict, or one with several axes, `low` and `high` are numbers or arrays of its shape.
            Default: those of the objective's config, if any.
        max_evaluations: A hard cap on runs. Default: none.
        slots: How many runs can go at once, so that each round is sized to fill them. Give it with a map
            that runs in parallel. Default: what the workers hold.
    """

    bounds: "Bounds | None"
    max_evaluations: int | None
    slots: int | None


class GradientOptions(SearchOptions, total=False):
    """What a gradient takes.

    Attributes:
        rtol: The accuracy to pay for, such as `0.01`. Runs are added until every entry's `error`, times its
            coordinate's scale, is at most this share of its output's largest scaled entry, or until more
            would not help. `tolerance_met` says which. Default: none, which costs about 12n + 20 runs.
        previous: A gradient at a nearby point: its result, that result's `to_dict()`, its job, or the job's
            id. Its steps, noise and curvature are reused and checked, for about 2n runs. Default: none.
        method: `"nmxfd"` weights central differences as its paper does, and `"refined"` is the best estimate
            from every run made. `"forward"`, `"central"`, `"gsg"` and `"cgsg"` are the paper's baselines.
            Default: `"nmxfd"`, or `"refined"` with `rtol`, `previous` or a small `max_evaluations`.
        sigma: The absolute scale of the steps: one number, one for each entry of x, or `{name: number}`. A
            result's `sigma` can be passed back in. Default: tuned to the noise.
        max_step: The longest step, as a share of each coordinate's size, in the same forms as `sigma`.
            Default: 0.5, and more only where nothing responds or the bounds invite it.
        m: Pairs of runs for each coordinate. Default: 4, or what `rtol` needs and `max_evaluations` allows.
        span: The widest step, in units of `sigma`. Default: 2.0.
        noise: The standard deviation of one run: one number, one for each output, or `{output: number}`.
            Default: measured.
        value: f(x) as f returns it, if you have it, so that x is not run again. Default: none.
        hessian_lipschitz: A Lipschitz constant of the Hessian, which gives `bias_bound`. Default: none.
    """

    rtol: float | None
    previous: "GradientResult | Job[GradientResult] | AsyncJob[GradientResult] | dict[str, Any] | str | None"
    method: Literal["nmxfd", "refined", "forward", "central", "gsg", "cgsg"] | None
    sigma: Point | None
    max_step: Point | None
    m: int | None
    span: float
    noise: PerOutput | None
    value: PerOutput | None
    hessian_lipschitz: float | None


class OptimizationOptions(SearchOptions, total=False):
    """What a minimisation and a fit both take.

    Attributes:
        max_rounds: A hard cap on rounds, each of `slots` runs side by side. Default: enough for about 200
            iterations.
        noise: The standard deviation of the simulator's own error in one run. Default: measured.
    """

    max_rounds: int | None
    noise: float | None


class MinimizationOptions(OptimizationOptions, total=False):
    """What a minimisation takes.

    Attributes:
        output: The output to minimise, by name or position. Default: the first.
        maximize: Seek the highest value instead. Default: False.
        constraints: Limits on outputs, by name or position, as in `{"stress": (None, 250e6)}`. Equal limits,
            or one number, make an equality. The name of an array limits each of its entries. Default: none.
    """

    output: str | int | None
    maximize: bool
    constraints: Mapping[str, Limits] | Mapping[int, Limits] | None


class FitOptions(OptimizationOptions, total=False):
    """What a fit takes.

    Attributes:
        uncertainty: The standard deviation of the data: one number, or in the form of `data`. Default:
            estimated from the residuals.
        log: Names or positions of parameters that stay positive and move by ratios, as in `["rate"]`.
            Default: those of the objective's config, if any.
        priors: What is known beforehand, as `{name or position: (mean, standard deviation)}`. Default: none.
        loss: `"linear"` is least squares. `"soft_l1"`, `"huber"` and `"cauchy"` give outliers less weight, as
            in SciPy's `least_squares`. Default: `"linear"`.
        abscissa: What to plot the data against, such as times. It does not affect the fit. Default: the
            numeric index of pandas data, or else the position.
        abscissa_name: The label of that axis. Default: the name of the index, if any.
    """

    uncertainty: PerOutput | None
    log: Sequence[str | int] | None
    priors: Mapping[str, Sequence[Any]] | Mapping[int, Sequence[Any]] | None
    loss: Literal["linear", "soft_l1", "huber", "cauchy"]
    abscissa: ArrayLike | None
    abscissa_name: str | None


SHARED_ARGUMENTS = """
    Attributes:
        objective: The name of an objective in the config. A local client also takes a callable, as
            `gradfan.gradient` does.
        x: The point: a number, an array of any shape, a pandas Series, or a dict of numbers and arrays. A
            callable gets it in that form. Parameters with a `default` in the config may be left out.
        x0: The start: a number, an array of any shape, a pandas Series, or a dict of numbers and arrays. A
            callable gets it in that form. Parameters with a `default` in the config may be left out.
        points: A list of points, each in any form that `gradient` takes. A repeated point is run again.
        data: The measurements, shaped like the model's outputs: an array, or `{output: number or array}`.
            An output that is NaN, None or left out was not measured, and is only predicted. Default: none,
            which means that the model returns residuals.
        workers: How many runs go at once, each in a supervised process, so that a crash or a hang costs one
            run. It may instead be a map-like callable, such as `map` or `pool.map`, which is called once a
            round and needs no Ray. Default: one for each CPU.
        data_dir: A folder that keeps every finished run. If the call is interrupted or killed, the same call
            picks them up, with the same seed. Default: none, but Ctrl-C still keeps the runs if they took
            more than a minute, and says where.
        progress: Whether to draw a progress bar. Default: on a terminal and in a notebook.
        idempotency_key: Text of your choice. The same request with the same key gives the same job, and does
            not start another. Default: none.
"""
"""The named arguments that several calls share."""
