"""The flags that say where a command's job runs, on a server or here."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from gradfan._api.declared import unknown_objective
from gradfan._backends.platform import require_local_workers
from gradfan._cli import flags
from gradfan._cli.places import Here, OnServer, Place
from gradfan_core.errors import InvalidRequest

if TYPE_CHECKING:
    from gradfan_workers.definition import Definition

_LOCAL_ONLY = ("config", "slots", "ray_address", "data_dir")
_FUNCTION_ONLY = ("seeded", "timeout", "retries")


@dataclass(frozen=True)
class Target:
    """The objective, and the flags that say where and how it runs."""

    objective: flags.Objective
    url: flags.Url = None
    config: flags.Config = None
    slots: flags.Slots = None
    ray_address: flags.RayAddress = None
    data_dir: flags.DataDir = None
    seeded: flags.Seeded = False
    timeout: flags.Timeout = None
    retries: flags.Retries = None

    @property
    def is_remote(self) -> bool:
        """A flag outranks GRADFAN_URL, which outranks ./gradfan.toml."""
        if self.url is not None:
            return True
        return (
            bool(os.environ.get("GRADFAN_URL")) and not self._given(_LOCAL_ONLY) and ":" not in self.objective
        )

    def without_slots(self) -> Self:
        return dataclasses.replace(self, slots=None)

    def place(self, x: object) -> Place:
        """`x` names the parameters of a file.py:function, which has no config to declare them."""
        if not self.is_remote:
            return self._here(x)
        self._refuse(_LOCAL_ONLY + _FUNCTION_ONLY, "is for a local run. A server has its own settings")
        return OnServer(self.objective, self.url)

    def _here(self, x: object) -> Here:
        require_local_workers()
        from gradfan._backends.local import configure_local

        path = self.config
        if path is None and ":" not in self.objective:
            path = _default_config(self.objective, has_x=x != {})
        config = configure_local(path, self.slots, self.ray_address, self.data_dir)
        if self.objective in config.objectives:
            self._refuse(
                _FUNCTION_ONLY, f"is for file.py:function. Set it under [objectives.{self.objective}]"
            )
        elif ":" in self.objective:
            objectives = config.objectives | {self.objective: self._function(x)}
            config = dataclasses.replace(config, objectives=objectives)
        else:
            raise unknown_objective(self.objective, list(config.objectives), path)
        return Here(self.objective, config)

    def _function(self, x: object) -> "Definition":
        from pydantic import ValidationError

        from gradfan_workers.definition import load_objective
        from gradfan_workers.spec import ObjectiveSpec

        fields = {"python": self.objective, **self._given(_FUNCTION_ONLY)}
        if isinstance(x, dict):
            fields["parameters"] = [{"name": name} for name in x]
        try:
            spec = ObjectiveSpec.model_validate(fields)
        except ValidationError as error:
            detail = error.errors()[0]
            where = "".join(f"{part}: " for part in detail["loc"][:1])
            raise InvalidRequest(where + detail["msg"].removeprefix("Value error, ")) from None
        return load_objective(self.objective, spec, Path.cwd())

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in names}
        return {name: value for name, value in values.items() if value is not None and value is not False}

    def _refuse(self, names: tuple[str, ...], reason: str) -> None:
        for name in self._given(names):
            raise InvalidRequest(f"--{name.replace('_', '-')} {reason}")


def with_target(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a command's flags from its signature. This puts `Target`'s fields in place of `target`."""
    shared = inspect.signature(Target).parameters
    _, *own = inspect.signature(command).parameters.values()
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(Target(**{name: given.pop(name) for name in shared}), **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _default_config(objective: str, has_x: bool) -> Path:
    if flags.DEFAULT_CONFIG.exists():
        return flags.DEFAULT_CONFIG
    advice = f"write {objective}:FUNCTION" if objective.endswith(".py") else "give --config FILE or --url URL"
    advice += "" if has_x else ", and --x unless its parameters have defaults"
    raise InvalidRequest(f"there is no {flags.DEFAULT_CONFIG} here to look up {objective!r} in: {advice}")
