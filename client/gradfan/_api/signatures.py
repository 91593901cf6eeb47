"""Spells out a call's keyword options for `help()`, notebooks and the reference.

Editors and type checkers read `**options: Unpack[...]`. Whatever inspects the running function does not, so
it is given the same options as parameters, with their entries from `keywords.py` in its docstring.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from inspect import Parameter
from types import UnionType
from typing import Any, ForwardRef, TypeVar, Union, get_args, get_origin

from numpy.typing import ArrayLike

from gradfan._inputs import keywords
from gradfan_core.mapped import MapLike

F = TypeVar("F", bound=Callable[..., Any])

_ALIASES = {
    "PerOutput": keywords.PerOutput,
    "Point": keywords.Point,
    "ArrayLike": ArrayLike,
    "MapLike": MapLike,
}


def spelled_out(function: F) -> F:
    """Gives each parameter an entry under `Args:`. One that the docstring itself has comes first."""
    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())
    entries = _entries(keywords.SHARED_ARGUMENTS, "Attributes")
    if parameters[-1].kind == Parameter.VAR_KEYWORD:
        (options,) = get_args(parameters.pop().annotation)
        documented = _documented_keys(options)
        parameters += [_keyword(name, options.__annotations__[name]) for name in documented]
        entries |= documented
    text = inspect.cleandoc(function.__doc__ or "")
    entries |= _entries(text, "Args")
    listed = "\n".join(entries[each.name] for each in parameters if each.name in entries)
    text = re.sub(r"\n\nArgs:(\n    .*)+", "", text)
    head, *tail = re.split(r"\n\n(?=Returns:|Raises:|Examples:)", text, maxsplit=1)
    function.__doc__ = "\n\n".join([head, "Args:\n" + textwrap.indent(listed, "    "), *tail])
    parameters = [
        each if each.annotation is each.empty else each.replace(annotation=_Written(_short(each.annotation)))
        for each in parameters
    ]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return function


def _documented_keys(options: Any) -> dict[str, str]:
    """Its own keys, then those of each class that it extends, which are the classes whose keys it has."""
    classes = [each for each in vars(keywords).values() if hasattr(each, "__optional_keys__")]
    found: dict[str, str] = {}
    for each in reversed(classes):
        if each.__optional_keys__ <= options.__optional_keys__:
            for name, entry in _entries(each.__doc__ or "", "Attributes").items():
                found.setdefault(name, entry)
    return found or dict.fromkeys(options.__annotations__, "")  # `python -OO` drops docstrings.


def _keyword(name: str, annotation: Any) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=keywords.DEFAULTS.get(name), annotation=annotation)


class _Written(str):
    """A type that a signature shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _short(annotation: Any) -> str:
    """As it is written in the source. In full, `ArrayLike` alone would take several lines."""
    if isinstance(annotation, ForwardRef | str):
        return getattr(annotation, "__forward_arg__", str(annotation))
    if get_origin(annotation) is Iterable:
        return f"Iterable[{_short(get_args(annotation)[0])}]"
    members, names = _members(annotation), []
    for name, alias in _ALIASES.items():
        if all(each in members for each in _members(alias)):
            members = [each for each in members if each not in _members(alias)]
            names.append(name)
    rest = (re.sub(r"\b(\w+\.)+(?=\w)", "", inspect.formatannotation(each)) for each in members)
    return " | ".join([*names, *rest]).replace("NoneType", "None")


def _members(annotation: Any) -> list[Any]:
    return list(get_args(annotation)) if get_origin(annotation) in (Union, UnionType) else [annotation]


def _entries(docstring: str, section: str) -> dict[str, str]:
    """The entries of one section of a Google-style docstring, by name."""
    found = re.search(rf"^( *){section}:((?:\n\1    .*)+)", docstring, re.MULTILINE)
    entries = re.split(r"\n(?=\w)", textwrap.dedent(found[2]).strip()) if found else []
    return {entry.partition(":")[0]: entry for entry in entries}
