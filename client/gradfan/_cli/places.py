"""The two places where a job can run. Each can describe its objective before anything is started."""

import contextlib
import difflib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from gradfan._cli.output import reporting
from gradfan._client import Client
from gradfan._waiting import Blocking
from gradfan_core.errors import NotFound
from gradfan_core.problem import Parameter, Problem

if TYPE_CHECKING:
    from gradfan_service.config import Config


class Declared(NamedTuple):
    """`outputs` has a vector by its bare name, where `problem` has none, since their number is unknown."""

    problem: Problem
    outputs: tuple[str, ...]


@dataclass(frozen=True)
class OnServer:
    objective: str
    url: str | None

    def declared(self) -> Declared:
        with self.open() as client:
            return declared_by(client, self.objective)

    @contextlib.contextmanager
    def open(self) -> Iterator[Client]:
        with reporting(), Client(self.url) as client:
            yield client


@dataclass(frozen=True)
class Here:
    objective: str
    config: "Config"

    def declared(self) -> Declared:
        definition = self.config.objectives[self.objective]
        return Declared(definition.problem, tuple(output.name for output in definition.spec.outputs))

    @contextlib.contextmanager
    def open(self) -> Iterator[Client]:
        from gradfan._local import LocalLink

        with reporting(), Client._on(LocalLink(Blocking(), self.config, needed=[self.objective])) as client:
            yield client


Place = OnServer | Here


def declared_by(client: Client, objective: str) -> Declared:
    known = {info.name: info for info in client.objectives()}
    if objective not in known:
        raise unknown_objective(objective, list(known), "the server")
    info = known[objective]
    parameters = tuple(Parameter(**each.model_dump()) for each in info.parameters or ())
    outputs = tuple(info.outputs or ())
    problem = Problem(parameters or None, outputs or None, info.seeded, info.digits)
    return Declared(problem, tuple(getattr(info, "declared_outputs", None) or outputs))


def unknown_objective(name: str, known: list[str], owner: object) -> NotFound:
    close = difflib.get_close_matches(name, known, 1)
    advice = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(known[:20]) or 'none'}"
    return NotFound(f"{owner} has no objective {name!r}: {advice}", code="unknown_objective")
