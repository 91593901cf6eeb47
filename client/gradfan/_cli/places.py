"""The two places where a job can run. Each can describe its objective before anything is started."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gradfan._api.client import Client
from gradfan._api.declared import Declared, declared_by
from gradfan._backends.waiting import Blocking
from gradfan._cli.output import reporting

if TYPE_CHECKING:
    from gradfan_service.config import Config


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
        from gradfan._backends.local import LocalLink

        with reporting():
            link = LocalLink(Blocking(), self.config, needed=[self.objective], command_line=True)
            with Client._on(link) as client:
                yield client


Place = OnServer | Here
