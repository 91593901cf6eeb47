"""What an objective declares of itself, as a client learns it."""

import difflib
from typing import NamedTuple

from gradfan._api.client import Client
from gradfan_core.errors import NotFound
from gradfan_core.problem import Parameter, Problem


class Declared(NamedTuple):
    """`outputs` has a vector by its bare name, where `problem` has none, since their number is unknown."""

    problem: Problem
    outputs: tuple[str, ...]


def unknown_objective(name: str, known: list[str], owner: object) -> NotFound:
    close = difflib.get_close_matches(name, known, 1)
    advice = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(known[:20]) or 'none'}"
    return NotFound(f"{owner} has no objective {name!r}: {advice}", code="unknown_objective")


def declared_by(client: Client, objective: str) -> Declared:
    known = {info.name: info for info in client.objectives()}
    if objective not in known:
        raise unknown_objective(objective, list(known), "the server")
    info = known[objective]
    parameters = tuple(Parameter(**each.model_dump()) for each in info.parameters or ())
    outputs = tuple(info.outputs or ())
    problem = Problem(parameters or None, outputs or None, info.seeded, info.digits)
    return Declared(problem, tuple(info.declared_outputs or outputs))
