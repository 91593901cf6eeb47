"""Tells which tests are slow: mainly those whose code names something that starts a process."""

import inspect
from functools import cache
from pathlib import Path

TESTS = Path(__file__).parent
_STARTERS = {"Server", "Pool", "Bench", "local", "sync_playwright", "subprocess", "getfixturevalue"}


def is_slow(item):
    """It cannot see a `gradfan.gradient` that is left to start Ray: mark such a test by hand."""
    runs_many_plans = item.path.is_relative_to(TESTS / "core") and hasattr(item.function, "hypothesis")
    if runs_many_plans or item.path.is_relative_to(TESTS / "end_to_end"):
        return True
    fixtures = [each.func for stack in item._fixtureinfo.name2fixturedefs.values() for each in stack]
    function = getattr(getattr(item.function, "hypothesis", None), "inner_test", item.function)
    return any(_starts_something(code) for code in [function, *fixtures])


@cache
def _starts_something(root):
    """Follows the functions and classes of the tests that `root` names, and those that they name."""
    waiting, seen = [root], set()
    while waiting:
        thing = inspect.unwrap(waiting.pop())
        if thing in seen:
            continue
        seen.add(thing)
        if inspect.isclass(thing) and thing.__module__.startswith("tests."):
            waiting += filter(inspect.isfunction, vars(thing).values())
        elif inspect.isfunction(thing) and Path(thing.__code__.co_filename).is_relative_to(TESTS):
            names = _names(thing.__code__)
            if names & _STARTERS:
                return True
            named = map(thing.__globals__.get, names)
            waiting += [each for each in named if inspect.isfunction(each) or inspect.isclass(each)]
    return False


def _names(code):
    return set(code.co_names).union(*map(_names, filter(inspect.iscode, code.co_consts)))
