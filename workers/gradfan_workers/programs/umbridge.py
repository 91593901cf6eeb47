"""A model served over UM-Bridge 1.0 as a simulator. x is its inputs end to end, and so is the answer."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import httpx
import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.outputs import Cause
from gradfan_workers.programs.program import RunFailed, Simulate, Site
from gradfan_workers.reading.documents import read_json
from gradfan_workers.reading.numerals import Unreadable, quote
from gradfan_workers.spec import UmbridgeSpec

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class UmbridgeProgram:
    spec: UmbridgeSpec
    seeded: bool

    def load(self, site: Site) -> Simulate:
        return _Model(self, site).evaluate


class _Model:
    def __init__(self, program: UmbridgeProgram, site: Site) -> None:
        self.program = program
        self.site = site
        url = httpx.URL(program.spec.url)
        self.label = f"the UM-Bridge model {program.spec.model!r} at {url.copy_with(userinfo=b'')}"
        # The supervisor times the run. A connection kept between runs could be closed just as one is sent.
        self.http = httpx.Client(
            base_url=url,
            timeout=httpx.Timeout(None, connect=_CONNECT_SECONDS),
            limits=httpx.Limits(max_keepalive_connections=0),
        )
        self.sizes: list[int] | None = None

    def evaluate(self, x: Floats, seed: int) -> object:
        config = self.program.spec.config | ({"seed": seed} if self.program.seeded else {})
        if self.sizes is None:
            # Asked within the first run, so that a server that never answers meets the timeout.
            self.sizes = [
                int(size) for size in self._post("InputSizes", "inputSizes", "setup", config=config)
            ]
        if x.size != sum(self.sizes):
            raise RunFailed("output", f"x has {x.size} entries, but {self.label} takes {self.sizes}")
        vectors = [part.tolist() for part in np.split(x, np.cumsum(self.sizes)[:-1])]
        output = self._post("Evaluate", "output", "exception", input=vectors, config=config)
        if not all(isinstance(vector, list) for vector in output):
            raise RunFailed("output", f"{self.label} answered {quote(str(output))}, not a list of lists")
        numbers = list(chain.from_iterable(output))
        return numbers[0] if len(numbers) == 1 else numbers

    def _post(self, route: str, key: str, cause: Cause, **fields: Any) -> list[Any]:
        """`cause` is what an error from this route counts as."""
        try:
            response = self.http.post(route, json={"name": self.program.spec.model, **fields})
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise RunFailed("setup", f"node {self.site.node} cannot reach {self.label}: {error}") from None
        except httpx.HTTPError as error:
            raise RunFailed("crash", f"{self.label} broke off its answer: {error}") from None
        try:
            body = read_json(response.text)
        except Unreadable:
            body = None
        match body:
            case {"error": {"type": kind, "message": text}}:
                summary = f"reported {kind}: {text}".splitlines()[0][:500]
            case dict() if response.is_success and isinstance(body.get(key), list):
                return list(body[key])
            case _:
                summary = f"answered /{route} with status {response.status_code}: {quote(response.text)}"
        raise RunFailed(cause, f"{self.label} {summary}", response.text[-self.site.output_bytes :])
