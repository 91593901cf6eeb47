"""The request's `log` and `priors`, matched to the parameters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.entries import positions
from gradfan_core.errors import InvalidRequest
from gradfan_core.optimization.fit.request import FitRequest
from gradfan_core.problem import Domain, Problem, locate


@dataclass(frozen=True, eq=False)
class Priors:
    """Independent normal laws, one for each parameter. Where there is none, the deviation is infinite."""

    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, request: FitRequest, domain: Domain) -> Self:
        mean, deviation = np.zeros(domain.x.size), np.full(domain.x.size, np.inf)
        for name, prior in (request.priors or {}).items():
            axes = _axes("priors", name, domain)
            mean[axes], deviation[axes] = prior
        return cls(mean, deviation)


def domain_of(request: FitRequest, problem: Problem) -> Domain:
    """The start and its bounds. A parameter is `log` if the config or the request says so."""
    domain = locate(problem, request.x, request.bounds)
    log = domain.log.copy()
    for name in request.log or ():
        log[_axes("log", name, domain)] = True
    for axis in np.flatnonzero(log & (domain.x <= 0))[:1]:
        raise InvalidRequest(f"{domain.label(axis)} = {domain.x[axis]:g} must be positive, as it is `log`")
    return replace(domain, log=log)


def _axes(field: str, name: str | int, domain: Domain) -> list[int]:
    """The parameter with that name or position, or each entry of the array with that name."""
    n = domain.x.size
    labels = [domain.label(axis) for axis in range(n)]
    if isinstance(name, str) and (found := positions(labels, name)):
        return found
    if str(name) in map(str, range(-n, n)):
        return [int(name) % n]
    known = f"the objective has {labels[:20]}" if domain.names else f"their positions are 0 to {n - 1}"
    raise InvalidRequest(f"{field} names an unknown parameter {name!r}; {known}")
