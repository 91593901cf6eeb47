import functools
import os
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest

from gradfan_core.errors import ConfigError, InvalidRequest
from gradfan_workers.definition import from_callable, thaw

LOCK = threading.Lock()

SCRIPT = """
    import dataclasses, enum, sys
    import numpy as np
    from gradfan_workers.definition import from_callable
    from neighbour import scaled

    class Mode(enum.Enum):
        FAST = 1

    @dataclasses.dataclass
    class Model:
        weights: np.ndarray
        tags: frozenset = frozenset("abcdefgh")

        def __call__(self, x):
            return scaled(self.weights @ x) + Mode.FAST.value + ("a" in {"a", "b", "c", "d"})

    for weight in (1, 1, 2):
        print(from_callable(Model(np.full(2, weight))).fingerprint)
"""


def cube(x):
    return x[0] ** 3


def cube_under_lock(x):
    with LOCK:
        return cube(x)


@pytest.fixture
def imported(bench, monkeypatch):
    """Imports a module of the caller's own from the bench's folder."""
    before = set(sys.modules)
    monkeypatch.syspath_prepend(bench.folder)
    monkeypatch.chdir(bench.folder)

    def load(source):
        bench.write("own_model.py", source)
        return __import__("own_model")

    yield load
    for name in set(sys.modules) - before:
        if name.startswith("own_"):
            del sys.modules[name]


@pytest.mark.parametrize(
    "function",
    [cube, cube_under_lock, lambda x: 2 * x[0] ** 2, functools.partial(lambda k, x: k * x[0], 4)],
    ids=["test module", "unpicklable global", "lambda", "partial"],
)
def test_any_kind_of_callable_runs(bench, function):
    assert bench.answer(from_callable(function), 2) == 8


@pytest.mark.parametrize("lock", ["True", "threading.Lock()"], ids=["sent by value", "imported"])
def test_a_setting_changed_after_the_import_is_used(bench, imported, lock):
    model = imported(f"import threading\nK = 1\nLOCK = {lock}\ndef f(x): return LOCK and K * x[0]")
    before = from_callable(model.f)
    model.K = 3
    after = from_callable(model.f)

    assert (bench.answer(before, 2), bench.answer(after, 2)) == (2, 6)
    assert before.fingerprint != after.fingerprint


def test_a_function_that_sets_a_modules_globals_is_obeyed(bench, imported):
    model = imported("import numpy as np\nK = 1\nTABLE = np.ones(2)\ndef solve(): return K * TABLE.sum()")
    model.TABLE = np.array([2.0, 3.0])

    def f(x):
        model.K = x[0]
        return model.solve()

    assert bench.answers(from_callable(f), 2, 3) == [10, 15]


@pytest.mark.parametrize(
    "source",
    [
        "def f(x):\n from own_data import K\n return K",
        "import functools, own_data\n@functools.cache\ndef k(): return own_data.K\ndef f(x): return k()",
        "import threading, own_data\nLOCK = threading.Lock()\ndef f(x): return LOCK and own_data.K",
        "class Mesh: pass\ndef f(x):\n import own_data\n return own_data.K * own_data.is_mesh(Mesh())",
    ],
    ids=["lazy import", "cached function", "unpicklable global", "class shared with a lazy import"],
)
def test_the_callers_modules_reach_a_node_that_shares_no_disk(bench, imported, source):
    bench.write(
        "own_data.py", "K = 5\ndef is_mesh(it):\n import own_model\n return type(it) is own_model.Mesh"
    )
    definition = from_callable(imported(source).f)
    shutil.rmtree(bench.folder)

    assert bench.answer(definition) == 5


def test_a_callable_finds_files_beside_its_source_and_in_the_callers_folder(bench, imported):
    bench.write("k.txt", "4")
    model = imported("def f(x): return float(open('k.txt').read() + open(__file__[:-12] + 'k.txt').read())")

    assert bench.answer(from_callable(model.f)) == 44


def test_the_same_code_in_a_new_process_has_the_same_fingerprint(bench):
    bench.write("neighbour.py", "def scaled(y): return 2 * y")
    command = [sys.executable, bench.write("script.py", SCRIPT)]
    first, second = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}).split() for seed in "12"
    )

    assert first == second
    assert first[0] == first[1] != first[2]


def test_functions_that_differ_in_one_detail_have_different_fingerprints():
    def shifted(by):
        return lambda x: x[0] + by

    functions = [shifted(1), shifted(2), lambda x: x[0] + 1, lambda x: x[0] - 1, lambda x: x[0] + 2]
    functions += [lambda x: x.min(), lambda x: x.max(), lambda x, k=1: k, lambda x, k=2: k]

    assert len({from_callable(function).fingerprint for function in functions}) == len(functions)


def test_a_thawed_callable_runs_and_sees_an_edit_to_a_module_that_it_imports(bench, imported):
    bench.write("own_data.py", "K = 5")
    model = imported("def f(x, seed):\n import own_data\n return own_data.K + seed")
    definition = from_callable(model.f, {"seeded": True, "timeout": 30, "memory": "1 MB", "outputs": ["y"]})
    frozen = definition.freeze()
    assert (thaw(frozen).fingerprint, thaw(frozen).spec) == (definition.fingerprint, definition.spec)

    bench.write("own_data.py", "K = 60")
    assert thaw(frozen).fingerprint != definition.fingerprint
    assert bench.answer(thaw(frozen), seed=1) == 61


def test_a_callable_frozen_by_another_python_is_refused():
    with pytest.raises(ConfigError, match="submit it again"):
        thaw(from_callable(cube).freeze().replace(b"Python 3.", b"Python 2.", 1))


def test_a_callable_that_cannot_be_pickled_is_refused_at_once():
    lock = threading.Lock()

    with pytest.raises(InvalidRequest, match=r"cannot pickle '_thread\.lock'.*workers=map"):
        from_callable(lambda x: lock)


def test_a_wrong_field_is_named():
    with pytest.raises(InvalidRequest, match="timeout: Input should be greater than 0"):
        from_callable(cube, {"timeout": 0})
