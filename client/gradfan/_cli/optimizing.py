"""`gradfan minimize` and `gradfan fit`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from gradfan._cli import flags
from gradfan._cli.output import is_infeasible, print_result, tell
from gradfan._cli.places import Place
from gradfan._cli.running import Kind, find_place, run
from gradfan._cli.target import Target, with_target
from gradfan._cli.values import (
    name_or_position,
    numbers_or_none,
    read_bounds,
    read_constraints,
    read_names,
    read_numbers,
    read_point,
    read_priors,
)
from gradfan_core.errors import InvalidRequest
from gradfan_core.optimization.fit.request import LossName

Start = Annotated[
    str | None,
    Option(
        "--x",
        "--x0",
        metavar="POINT",
        help="The start: -1.2,1 or R=4700,C=3.3e-8, or a JSON or CSV file. Default: the config's defaults.",
    ),
]
MaxRounds = Annotated[
    int | None, Option(help="A hard cap on rounds, each of --slots runs. Default: about 200 iterations.")
]
Noise = Annotated[float | None, Option(help="The standard deviation of one run. Default: measured.")]


@with_target
def minimize(
    target: Target,
    x: Start = None,
    output: Annotated[
        str | None,
        Option(metavar="NAME", help="The output to minimise, or its position from 0. Default: the first."),
    ] = None,
    maximize: Annotated[bool, Option("--maximize", help="Seek the highest value instead.")] = False,
    constraints: Annotated[
        list[str] | None,
        Option(
            "--constraint",
            "--constraints",
            metavar="NAME=LOW:HIGH",
            help="Limits on an output, an open end empty: stress=:250e6. One number is an equality. "
            "May be repeated.",
        ),
    ] = None,
    bounds: flags.Bounds = None,
    max_rounds: MaxRounds = None,
    max_evaluations: flags.MaxEvaluations = None,
    noise: Noise = None,
    seed: flags.Seed = None,
    as_json: flags.Json = False,
    detach: flags.Detach = False,
) -> None:
    """Find a local minimum, within limits on other outputs.

    Prints the best point, why the search stopped, which constraints bind and what each costs. Exits with 1
    if it found no point that meets the constraints.

    \b
    Examples:
      gradfan minimize mismatch --x L=0.047,C=1e-7 --bounds L=0:,C=0:
      gradfan minimize beam --output mass --constraint stress=:250e6
      gradfan minimize wing --output lift --maximize --constraint moment=0
    """
    point = read_point(x)
    options = {
        "output": None if output is None else name_or_position(output),
        "maximize": maximize or None,
        "constraints": read_constraints(constraints or []),
        "bounds": read_bounds(bounds),
        "max_rounds": max_rounds,
        "max_evaluations": max_evaluations,
        "noise": noise,
        "seed": seed,
    }
    _optimize("minimization", _place("minimization", target, point, options), point, options, as_json, detach)


@with_target
def fit(
    target: Target,
    x: Start = None,
    data: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="The measurements: a CSV or JSON file, or CL=0.52,CD=0.011. A CSV may have a time column, "
            "names, gaps and a column of uncertainties. Left out, the outputs are the residuals.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="[OUTPUT=]HEADING",
            help="A column of --data to fit, by heading or by position from 1. May be repeated. "
            "Default: told from the headings.",
        ),
    ] = None,
    uncertainty: Annotated[
        str | None,
        Option(
            metavar="LEVEL|HEADING",
            help="The data's standard deviation: 0.01 or CL=0.01,CD=0.001, or a column of --data. "
            "Default: a column such as `sigma`, else estimated from the residuals.",
        ),
    ] = None,
    bounds: flags.Bounds = None,
    log: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Parameters that stay positive and move by ratios: k1,k2."),
    ] = None,
    priors: Annotated[
        list[str] | None,
        Option(
            "--priors",
            "--prior",
            metavar="NAME=MEAN:DEVIATION",
            help="What is known of a parameter beforehand: k2=3:0.5. May be repeated.",
        ),
    ] = None,
    loss: Annotated[
        LossName | None, Option(help="All but linear give less weight to outliers. Default: linear.")
    ] = None,
    abscissa: Annotated[
        str | None,
        Option(
            metavar="HEADING|NUMBERS",
            help="What the data are plotted against. It is not fitted. Default: a time column of --data.",
        ),
    ] = None,
    abscissa_name: Annotated[
        str | None, Option(metavar="TEXT", help="Its label. Default: its heading.")
    ] = None,
    max_rounds: MaxRounds = None,
    max_evaluations: flags.MaxEvaluations = None,
    noise: Noise = None,
    seed: flags.Seed = None,
    as_json: flags.Json = False,
    detach: flags.Detach = False,
) -> None:
    """Fit a simulator's parameters to data, with uncertainties.

    Prints each parameter with its standard error, and says what the data cannot tell. The rows of --data
    are matched to the entries of an output by their order. Equal --bounds hold a parameter fixed.

    \b
    Examples:
      gradfan fit reactor --x k1=0.5,k2=2 --data measured.csv
      gradfan fit reactor --data lab.csv --column product=B --uncertainty 0.01
      gradfan fit reactor --data lab.csv --log k1 --priors k2=3:0.5 --loss huber
    """
    point = read_point(x)
    options = {
        "bounds": read_bounds(bounds),
        "log": read_names("--log", log or []),
        "priors": read_priors(priors or []),
        "loss": loss,
        "max_rounds": max_rounds,
        "max_evaluations": max_evaluations,
        "noise": noise,
        "seed": seed,
    }
    place = _place("fit", target, point, options)
    options |= _measurements(place, data, column or [], {"uncertainty": uncertainty, "abscissa": abscissa})
    if abscissa_name is not None:
        options["abscissa_name"] = abscissa_name
    _optimize("fit", place, point, options, as_json, detach)


def _measurements(
    place: Place, data: str | None, chosen: list[str], beside: dict[str, str | None]
) -> dict[str, Any]:
    """The request's data, uncertainty and abscissa. `beside` has the last two, as numbers or as headings."""
    from gradfan._cli.files.data import read_data

    typed = {name: numbers_or_none(text) for name, text in beside.items() if text is not None}
    headings = {name: beside[name] for name, numbers in typed.items() if numbers is None}
    given = {name: numbers for name, numbers in typed.items() if numbers is not None}
    source = None if data is None else read_numbers("--data", data)
    if not isinstance(source, Path):
        for name, heading in [*headings.items(), *(("column", each) for each in chosen)]:
            raise InvalidRequest(f"--{name}: {heading!r} is not a number, and --data is no file with columns")
        return {"data": source, **given}
    measurements = read_data(source, place.declared().outputs, chosen, **headings)
    if measurements.account:
        tell(f"{data}: {'; '.join(measurements.account)}.")
    if "uncertainty" in given and "uncertainty" in measurements.options:
        tell("--uncertainty takes the place of the file's own.")
    return measurements.options | given


def _place(kind: Kind, target: Target, x: Any, options: dict[str, Any]) -> Place:
    """With a server to go to, --slots is only the width of a round, and is put among the options."""
    if target.without_slots().is_remote:
        target, options["slots"] = target.without_slots(), target.slots
    return find_place(kind, target, x, options)


def _optimize(
    kind: Kind,
    place: Place,
    x: Any,
    options: dict[str, Any],
    as_json: bool,
    detach: bool,
) -> None:
    result = run(kind, place, x, options, as_json=as_json, detach=detach)
    print_result(kind, result, as_json)
    if as_json and not result["success"]:
        tell(f"{result['status']}: {result['message']}")
    raise Exit(1 if is_infeasible(result) else 0)
