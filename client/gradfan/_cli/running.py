"""The commands that run a simulator: `gradient`, `minimize` and `check`."""

import dataclasses
from typing import Annotated, Any, Literal

from typer import Exit, Option

from gradfan._cli import flags
from gradfan._cli.output import print_json, print_result
from gradfan._cli.target import Target, with_target
from gradfan._cli.values import read_bounds, read_levels, read_point
from gradfan._options import make_request
from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.request import Method


@with_target
def gradient(
    target: Target,
    x: flags.X,
    method: Annotated[Method | None, Option(help="Default: nmxfd.")] = None,
    sigma: Annotated[
        str | None, Option(metavar="SCALE", help="The steps' scale: one number, or one each. Default: tuned.")
    ] = None,
    m: Annotated[int | None, Option("--m", help="Pairs of points per coordinate. Default: 4.")] = None,
    span: Annotated[float | None, Option(help="The widest step, in sigmas. Default: 2.")] = None,
    noise: Annotated[
        str | None,
        Option(metavar="LEVEL", help="One run's standard deviation, or one per output. Default: estimated."),
    ] = None,
    value: Annotated[
        str | None, Option(metavar="NUMBERS", help="f(x), if it is known, so that x is not run again.")
    ] = None,
    hessian_lipschitz: Annotated[
        float | None, Option(help="A Lipschitz constant of the Hessian. Gives the bias bound.")
    ] = None,
    bounds: flags.Bounds = None,
    max_evaluations: flags.MaxEvaluations = None,
    seed: flags.Seed = None,
    as_json: flags.Json = False,
    detach: flags.Detach = False,
) -> None:
    """Estimate the gradient at a point, with error bars."""
    options = {
        "method": method,
        "sigma": read_levels("--sigma", sigma),
        "m": m,
        "span": span,
        "noise": read_levels("--noise", noise),
        "value": read_levels("--value", value),
        "hessian_lipschitz": hessian_lipschitz,
        "bounds": read_bounds(bounds),
        "max_evaluations": max_evaluations,
        "seed": seed,
    }
    _run("gradient", target, read_point(x), options, as_json, detach)


@with_target
def minimize(
    target: Target,
    x: Annotated[str, Option("--x", "--x0", metavar="POINT", help="The start, written as for `gradient`.")],
    bounds: flags.Bounds = None,
    max_rounds: Annotated[int | None, Option(help="A hard cap on rounds of runs.")] = None,
    max_evaluations: flags.MaxEvaluations = None,
    noise: Annotated[float | None, Option(help="One run's standard deviation. Default: measured.")] = None,
    seed: flags.Seed = None,
    as_json: flags.Json = False,
    detach: flags.Detach = False,
) -> None:
    """Find a local minimum from a starting point."""
    options = {
        "bounds": read_bounds(bounds),
        "max_rounds": max_rounds,
        "max_evaluations": max_evaluations,
        "noise": noise,
        "seed": seed,
    }
    if (server := dataclasses.replace(target, slots=None)).is_remote:
        options["slots"], target = target.slots, server  # There, --slots is only the width of a round.
    _run("minimization", target, read_point(x), options, as_json, detach)


@with_target
def check(
    target: Target,
    x: flags.X,
    as_json: flags.Json = False,
) -> None:
    """Try a simulator, and say what a gradient will cost."""
    from gradfan import _check  # It loads SciPy.

    point = read_point(x)
    make_request("gradient", {"objective": target.objective, "x": point}, None)
    with target.open(point) as client:
        report = _check.check(client, target.objective, point)
    if as_json:
        print_json(report.to_dict())
    else:
        print(report)
    raise Exit(0 if report.ok else 1)


def _run(
    kind: Literal["gradient", "minimization"],
    target: Target,
    x: Any,
    options: dict[str, Any],
    as_json: bool,
    detach: bool,
) -> None:
    if detach and not target.is_remote:
        raise InvalidRequest("--detach needs a server to leave the job with: give --url")
    # A slip is reported before Ray takes seconds to start. Bounds by name need the objective first.
    early = options | {"bounds": None} if isinstance(options["bounds"], dict) else options
    make_request(kind, early | {"objective": target.objective, "x": x}, None)
    with target.open(x) as client:
        if detach:
            submit = client.submit if kind == "gradient" else client.submit_minimization
            job = submit(target.objective, x, **options)
            return print_json({"id": job.id}) if as_json else print(job.id)
        run = client.gradient if kind == "gradient" else client.minimize
        return print_result(kind, run(target.objective, x, **options), as_json)
