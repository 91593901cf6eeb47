"""What `gradient`, `minimize` and `fit` share: checking a request early, then running it or leaving it."""

from typing import Any, Literal

from typer import Exit

from gradfan._cli.output import print_json
from gradfan._cli.places import Here, Place
from gradfan._cli.target import Target
from gradfan._inputs.options import make_request
from gradfan_core.errors import InvalidRequest
from gradfan_core.problem import locate

Kind = Literal["gradient", "minimization", "fit"]

_METHODS = {
    "gradient": ("gradient", "submit"),
    "minimization": ("minimize", "submit_minimization"),
    "fit": ("fit", "submit_fit"),
}


def find_place(kind: Kind, target: Target, x: Any, options: dict[str, Any]) -> Place:
    """Reports a slip in the options first, as that takes no config and no server."""
    # Bounds need the objective's parameters, which x need not name.
    make_request(kind, options | {"objective": target.objective, "x": x, "bounds": None}, None)
    return target.place(x)


def run(kind: Kind, place: Place, x: Any, options: dict[str, Any], *, as_json: bool, detach: bool) -> Any:
    """The job's result. With `detach`, it prints the job's id and exits instead."""
    if isinstance(place, Here):
        if detach:
            raise InvalidRequest("--detach needs a server to leave the job with: give --url")
        check_early(kind, place, x, options)
    waits, leaves = _METHODS[kind]
    with place.open() as client:
        outcome = getattr(client, leaves if detach else waits)(place.objective, x, **options)
    if not detach:
        return outcome
    if as_json:
        print_json({"id": outcome.id})
    else:
        print(outcome.id)
    raise Exit


def check_early(kind: Kind, place: Place, x: Any, options: dict[str, Any]) -> None:
    """Reports a slip before Ray takes seconds to start."""
    problem = place.declared().problem
    names = [parameter.name for parameter in problem.parameters or ()]
    if x == {} and not (names and any(each.default is not None for each in problem.parameters or ())):
        example = ",".join(f"{name}=…" for name in names[:4]) or "1.5,2"
        raise InvalidRequest(f"{place.objective} has no defaults, so give the point: --x {example}")
    request: Any = make_request(kind, options | {"objective": place.objective, "x": x}, names or None)
    locate(problem, request.x, request.bounds)
