"""Finds the settings that a caller has changed in a module since importing it, as in `model.MESH = 80`."""

import ast
import copy
import sys
from collections.abc import Iterator

import numpy as np

from gradfan_workers.snapshots.modules import parse


def changed_settings(name: str, source: bytes) -> dict[str, object]:
    """The globals that the source sets to a literal, and that now hold other plain data.

    One that the module's own functions assign is its state and no setting, and a new process starts afresh.
    """
    module, tree = sys.modules.get(name), parse(source)
    if module is None or tree is None:
        return {}
    state = {name for node in ast.walk(tree) if isinstance(node, ast.Global) for name in node.names}
    now = vars(module)
    return {
        key: copy.deepcopy(now[key])
        for key, literal in _literals(tree)
        if key in now and key not in state and _is_plain(now[key]) and repr(now[key]) != repr(literal)
    }


def _literals(tree: ast.Module) -> Iterator[tuple[str, object]]:
    """An empty container is left out, since it is usually a cache or a log."""
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(key)], value) | ast.AnnAssign(ast.Name(key), _, ast.expr() as value):
                try:
                    literal = ast.literal_eval(value)
                except (ValueError, TypeError):
                    continue
                if literal not in ([], {}, set()):
                    yield key, literal


def _is_plain(value: object) -> bool:
    if type(value) is dict:
        return _is_plain(list(value.items()))
    if type(value) is list or type(value) is tuple:
        return all(map(_is_plain, value))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return not value.dtype.hasobject
    return value is None or type(value) in (bool, int, float, complex, str, bytes)
