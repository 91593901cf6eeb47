"""The objectives that the operator's config offers."""

import difflib
import threading
from collections import defaultdict

from gradfan_core.errors import NotFound
from gradfan_core.jobs import ObjectiveInfo, ParameterInfo
from gradfan_workers.definition import Definition


class Catalogue:
    def __init__(self, definitions: dict[str, Definition]) -> None:
        self._definitions = definitions
        """A reload replaces its entry in the very dict given, so that nothing holds on to the old files."""
        self._reloading: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
        """So that jobs which arrive together read an edited file, which may be large, only once."""

    def current(self, name: str) -> Definition:
        """Reads the objective's files again if they were edited. Running jobs keep what they began with."""
        if name not in self._definitions:
            close = difflib.get_close_matches(name, self._definitions, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"there are {sorted(self._definitions)[:20]}"
            raise NotFound(f"unknown objective {name!r}: {hint}", code="unknown_objective")
        with self._reloading[name]:
            if self._definitions[name].changed():
                self._definitions[name] = self._definitions[name].reload()
            return self._definitions[name]

    def describe(self) -> list[ObjectiveInfo]:
        return [_info(name, definition) for name, definition in self._definitions.items()]


def _info(name: str, definition: Definition) -> ObjectiveInfo:
    problem = definition.problem
    parameters = [ParameterInfo.model_validate(p, from_attributes=True) for p in problem.parameters or ()]
    return ObjectiveInfo(
        name=name,
        description=definition.spec.description,
        parameters=parameters or None,
        outputs=list(problem.outputs or ()) or None,
        declared_outputs=[output.name for output in definition.spec.outputs] or None,
        seeded=problem.seeded,
        digits=problem.digits,
        cache=definition.spec.cache,
    )
