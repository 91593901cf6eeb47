"""Finds the settings that a caller has changed in a module since importing it, as in `model.MESH = 80`."""

import ast
import copy
import sys
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gradfan_workers.snapshots.modules import parse


def changed_settings(name: str, source: bytes) -> dict[str, object]:
    """The plain data among a module's globals that importing it again might not give.

    A global that the module's own functions assign is its state and no setting: a new process starts afresh.
    """
    module, tree = sys.modules.get(name), parse(source)
    if module is None or tree is None:
        return {}
    state = {name for node in ast.walk(tree) if isinstance(node, ast.Global) for name in node.names}
    literals = dict(_literals(tree))
    return {
        key: copy.deepcopy(value)
        for key, value in vars(module).items()
        if key not in state
        and not key.startswith("__")
        and _is_plain(value)
        and _may_differ(key, value, literals)
    }


def _may_differ(key: str, value: object, literals: dict[str, object]) -> bool:
    if key in literals:
        # What starts empty is usually a cache or a log.
        return literals[key] not in ([], {}) and repr(value) != repr(literals[key])
    # A computed integer or text may be a handle or a temporary path, which is of no use in another process.
    return _holds_reals(value)


def _literals(tree: ast.Module) -> Iterator[tuple[str, object]]:
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(key)], value) | ast.AnnAssign(ast.Name(key), _, ast.expr() as value):
                with suppress(ValueError, TypeError):
                    yield key, ast.literal_eval(value)


def _holds_reals(value: object) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_reals, value.values() if isinstance(value, dict) else value))
    return isinstance(value, float | np.floating | np.ndarray)


def _is_plain(value: object) -> bool:
    if type(value) is dict:
        return _is_plain(list(value.items()))
    if type(value) is list or type(value) is tuple:
        return all(map(_is_plain, value))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return not value.dtype.hasobject
    return value is None or type(value) in (bool, int, float, complex, str, bytes)
