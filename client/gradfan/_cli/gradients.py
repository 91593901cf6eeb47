"""`gradfan gradient` and `gradfan check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Exit, Option

from gradfan._cli import flags
from gradfan._cli.output import print_csv, print_json, print_result, tell
from gradfan._cli.places import Place
from gradfan._cli.running import check_early, find_place, run
from gradfan._cli.target import Target, with_target
from gradfan._cli.values import read_bounds, read_levels, read_point, read_previous
from gradfan._display.reports import label
from gradfan._results import GradientResult
from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.request import Method
from gradfan_core.problem import locate

if TYPE_CHECKING:
    from gradfan._cli.files.jacobian import Jacobian


@with_target
def gradient(
    target: Target,
    x: flags.X = None,
    rtol: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="Stop once every error bar is within this share of the largest entry, both scaled by x. "
            "0.01 takes about two runs a parameter. Default: the full stencil, about twelve.",
        ),
    ] = None,
    previous: Annotated[
        str | None,
        Option(
            metavar="FILE|ID",
            help="A gradient at a nearby point, as --json printed it or by its job's id. Its steps, noise "
            "and curvature are reused, which saves runs.",
        ),
    ] = None,
    compare: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Your own (adjoint, analytic) gradient, as CSV or JSON. Exits with 1 if it disagrees.",
        ),
    ] = None,
    bounds: flags.Bounds = None,
    max_step: Annotated[
        str | None,
        Option(
            metavar="SHARE",
            help="The longest step, as a share of each parameter's size: 0.1 or R=0.1. Default: 0.5.",
        ),
    ] = None,
    max_evaluations: flags.MaxEvaluations = None,
    method: Annotated[
        Method | None,
        Option(help="Default: nmxfd, or refined with --rtol, --previous or a small --max-evaluations."),
    ] = None,
    sigma: Annotated[
        str | None,
        Option(metavar="SCALE", help="The steps' scale: 0.01, 0.01,,5 or R=10. Those left out are tuned."),
    ] = None,
    m: Annotated[
        int | None,
        Option(
            "--m", help="Pairs of points per parameter. Default: 4, or what --rtol and the budget call for."
        ),
    ] = None,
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
    seed: flags.Seed = None,
    as_json: flags.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, with a row for each entry.")] = False,
    detach: flags.Detach = False,
) -> None:
    """Estimate the gradient at a point, with error bars.

    \b
    Examples:
      gradfan gradient filter --x R=4700,C=3.3e-8 --rtol 0.01
      gradfan gradient model.py:drag --x start.csv --json > here.json
      gradfan gradient model.py:drag --x next.csv --previous here.json
      gradfan gradient wing --compare adjoint.csv
    """
    if as_csv and (as_json or detach):
        raise InvalidRequest(f"--csv and {'--json' if as_json else '--detach'} exclude each other")
    if compare is not None and detach:
        raise InvalidRequest("--compare needs the result, which --detach does not wait for")
    point = read_point(x)
    options = {
        "rtol": rtol,
        "previous": read_previous(previous),
        "bounds": read_bounds(bounds),
        "max_step": read_levels("--max-step", max_step),
        "max_evaluations": max_evaluations,
        "method": method,
        "sigma": read_levels("--sigma", sigma),
        "m": m,
        "span": span,
        "noise": read_levels("--noise", noise),
        "value": read_levels("--value", value),
        "hessian_lipschitz": hessian_lipschitz,
        "seed": seed,
    }
    if isinstance(options["previous"], str) and not target.is_remote and target.data_dir is None:
        raise InvalidRequest(
            f"--previous: there is no file {previous!r}, and a job's id needs that job's --url or --data-dir"
        )
    if target.url is not None:
        target, options["slots"] = target.without_slots(), target.slots
    place = find_place("gradient", target, point, options)
    theirs = None if compare is None else _read_theirs(compare, place, point)
    result = run("gradient", place, point, options, as_json=as_json, detach=detach)
    if theirs is None:
        return print_csv(result) if as_csv else print_result("gradient", result, as_json)
    raise Exit(0 if _print_compared(result, theirs, as_json, as_csv) else 1)


def _read_theirs(path: Path, place: Place, x: Any) -> "Jacobian":
    """As far as the objective declares its names, a file that does not fit is refused before any run."""
    from gradfan._cli.files.jacobian import read_jacobian

    check_early("gradient", place, x, {})
    problem = place.declared().problem
    domain = locate(problem, x, None)
    theirs = read_jacobian(path, domain.names or ())
    theirs.arranged([domain.label(axis) for axis in range(domain.x.size)], problem.outputs)
    return theirs


def _print_compared(result: GradientResult, theirs: "Jacobian", as_json: bool, as_csv: bool) -> bool:
    """Whether they agree. The gradient is printed whatever becomes of the comparison."""
    parameters = [label(result.parameters, axis) for axis in range(result.x.size)]
    outputs = [label(result.outputs, row, "f") for row in range(result.gradient.size // result.x.size)]
    comparison = None
    try:
        arranged = theirs.arranged(parameters, outputs).reshape(result.gradient.shape)
        comparison = result.compare(np.ma.MaskedArray(arranged, mask=np.isnan(arranged)))
    finally:
        if as_json:
            print_json(
                result.to_dict() | {"comparison": None if comparison is None else comparison.to_dict()}
            )
        elif as_csv:
            print_csv(result)
        else:
            print_result("gradient", result, as_json=False)
    if as_csv or (as_json and not comparison.ok):
        tell(str(comparison))
    elif not as_json:
        print(f"\n{comparison}")
    return comparison.ok


@with_target
def check(target: Target, x: flags.X = None, as_json: flags.Json = False) -> None:
    """Try a simulator, and say what a gradient will cost.

    Runs it about a dozen times near the point, and once for each parameter. Reports the outputs as they were
    read, their noise, whether runs repeat, and parameters that have no effect. Exits with 1 if a run fails,
    or if the answers could not give a gradient.

    \b
    Examples:
      gradfan check filter --x R=4700,C=3.3e-8
      gradfan check model.py:drag --x 1.5,2 --timeout 60
    """
    from gradfan import _check  # It loads SciPy.

    point = read_point(x)
    place = find_place("gradient", target, point, {})
    check_early("gradient", place, point, {})
    with place.open() as client:
        report = _check.check(client, target.objective, point)
    if as_json:
        print_json(report.to_dict())
    else:
        print(report)
    raise Exit(0 if report.ok else 1)
