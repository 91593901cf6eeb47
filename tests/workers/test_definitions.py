import os
import pickle
import shutil

import pytest
from pydantic import ValidationError

from gradfan_core.errors import ConfigError
from gradfan_core.problem import Parameter
from gradfan_workers.calls import Needs
from gradfan_workers.definition import load_objective
from gradfan_workers.spec import ObjectiveSpec
from tests.servers import wait_until

PROJECT = {
    "model.py": """
        import importlib, sys
        from pathlib import Path
        sys.path.insert(0, str(Path(__file__).parent / "vendor"))
        import vendored
        from physics import drag

        def f(x):
            import lazy
            beside = Path(__file__).with_name("table.txt").read_text()
            named = importlib.import_module("loose.named")
            return [vendored.V, drag.V, lazy.V, named.V, float(beside), float(open("table.txt").read())]
    """,
    "vendor/vendored.py": "V = 1",
    "physics/__init__.py": "",
    "physics/drag.py": "from .constants import V",
    "physics/constants.py": "V = 2",
    "lazy.py": "V = 3",
    "loose/named.py": "V = 4",
    "table.txt": "5",
}
VALUES = [1, 2, 3, 4, 5, 5]


@pytest.fixture
def project(bench):
    for name, content in (PROJECT | {".gitignore": "*", "unused.py": ""}).items():
        bench.write(name, content)
    return bench.define(python="model.py:f", files=["table.txt"])


def test_modules_and_files_reach_a_node_that_shares_no_disk(bench, project):
    sent = pickle.dumps(project)
    shutil.rmtree(bench.folder)

    assert bench.answer(pickle.loads(sent)).tolist() == VALUES


def test_a_file_that_is_not_listed_is_found_on_the_coordinators_machine(bench, project):
    assert bench.answer(bench.define(python="model:f")).tolist() == VALUES


def test_an_edit_never_reaches_a_definition_that_was_read_before_it(bench, project):
    bench.write("lazy.py", "V = 30")
    assert bench.answer(project).tolist() == VALUES

    bench.write("table.txt", "50")
    assert bench.answer(project).tolist() == VALUES
    assert bench.answer(project.reload()).tolist() == [1, 2, 30, 4, 50, 50]


@pytest.mark.parametrize("name", PROJECT)
def test_an_edit_to_any_file_in_use_changes_the_fingerprint(bench, project, name):
    with (bench.folder / name).open("a") as file:
        file.write("\n")

    assert project.changed()
    assert project.reload().fingerprint != project.fingerprint


def test_the_fingerprint_ignores_what_does_not_decide_values(bench, project):
    bench.write("unused.py", "edited = True")
    assert not project.changed()

    spec = ObjectiveSpec(python="model.py:f", files=["*.txt"], timeout=9, retries=2, cpus=2, cache=True)
    moved = load_objective("other", spec, shutil.copytree(bench.folder, bench.root / "moved"))
    assert (moved.fingerprint, moved.key != project.key) == (project.fingerprint, True)


def test_the_fingerprint_covers_each_key_that_decides_values(bench):
    changes = [
        {},
        {"command": ["cat", "-"]},
        {"version": 2},
        {"env": {"MESH": "fine"}},
        {"seeded": True},
        {"protocol": "dakota"},
        {"parameters": ["a", "b"]},
        {"parameters": ["b", "a"]},
        {"parameters": [{"name": "b", "format": ".3f"}, "a"]},
        {"outputs": [{"name": "y", "regex": "a(.*)"}]},
        {"outputs": [{"name": "y", "regex": "b(.*)"}]},
        {"outputs": [{"name": "y", "regex": "b(.*)", "match": "all"}]},
        {"fail_on": ["diverged"]},
        {"success_codes": [0, 1]},
        {"protocol": "dakota", "verbatim": True},
        {"protocol": "dakota", "aprepro": True},
    ]

    assert len({bench.define(**{"command": ["cat"]} | keys).fingerprint for keys in changes}) == len(changes)


@pytest.mark.parametrize("name", ["bin/solver", "sim.py", "deck.in", "libs/new.lib", "new.dat"])
def test_a_commands_executable_script_template_and_new_files_count_in_its_fingerprint(bench, name):
    for each in ("bin/solver", "sim.py", "deck.in", "libs/old.lib", "old.dat"):
        bench.write(each, "# old", executable=True)
    definition = bench.define(
        command=["solver", "sim.py"],
        env={"PATH": f"{bench.folder / 'bin'}{os.pathsep}{os.defpath}"},
        templates={"deck": "deck.in"},
        files=["libs", "*.dat"],
    )
    bench.write(name, "# edited")

    wait_until(definition.changed)
    assert definition.reload().fingerprint != definition.fingerprint


def test_a_fingerprint_is_that_of_the_first_release_whatever_the_defaults_and_scales(bench):
    """Stores hold fingerprints, so one that changed would make their unfinished jobs start over."""
    bench.write("deck.in", b"* 20 \xb0C\r\nR = {{ R }}\r\n")
    definition = bench.define(
        command=["/opt/solver", "deck"],
        protocol="template",
        templates={"deck": "deck.in"},
        parameters=[{"name": "R", "format": ".3f", "default": 2, "log": True}],
        outputs=[
            {"name": "y", "regex": "y = (.*)", "match": "last"},
            {"name": "z", "file": "f", "json": "z"},
        ],
    )

    assert definition.fingerprint == "f448ae2d64295ed41f40bef806064dca"


def test_a_log_that_the_command_adds_to_is_not_part_of_it(bench):
    log = bench.write("calls.log", "")
    definition = bench.define(command=["tee", "-a", str(log)])
    log.write_text("ran")

    assert not definition.changed()


@pytest.mark.parametrize("target", ["queue.py:f", "my model.py:f", "pack/inner.py:f", "../beyond.py:Model.f"])
def test_a_python_file_may_have_any_name_and_be_anywhere(bench, target):
    source = "import queue\ndef f(x): return queue.Queue(7).maxsize\nclass Model: f = f"
    bench.write("pack/__init__.py", "")
    bench.write("pack/sibling.py", "")
    bench.write(target.partition(":")[0], ("from . import sibling\n" if "pack" in target else "") + source)

    assert bench.answer(bench.define(python=target)) == 7


def test_a_file_that_has_gone_is_named(bench, project):
    (bench.folder / "model.py").unlink()

    with pytest.raises(ConfigError, match=r"objectives\.model\.python: there is no file .*model\.py"):
        project.reload()


def test_a_spec_gives_its_problem_and_its_needs():
    spec = ObjectiveSpec(
        parameters=["a", {"name": "b", "lower": 0, "upper": float("inf"), "scale": 2, "format": "%-12.4le"}],
        memory="2 GiB",
        gpus=0.5,
        resources={"licence": 1},
    )

    assert spec.problem.parameters == (Parameter("a"), Parameter("b", 0, None, 2, "<12.4e"))
    assert (spec.problem.digits, ObjectiveSpec(command=["solver"]).problem.digits) == (None, 12)
    assert spec.needs == Needs(1, 0.5, 2**31, (("licence", 1),))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"command": "solver -i deck"}, "list of arguments"),
        ({"python": "model.py:f"}, "both python and command"),
        ({"command": None, "python": "model.py"}, "file.py:function"),
        ({"files": ["../secret"]}, "outside the run's folder"),
        ({"templates": {"/etc/deck": "deck.in"}}, "outside the run's folder"),
        ({"outputs": [{"name": "y", "file": "a/../../y"}]}, "outside the run's folder"),
        ({"outputs": [{"name": "y", "regex": "("}]}, "not a regular expression"),
        ({"outputs": [{"name": "y", "regex": "(a)(b)"}]}, "2 groups"),
        ({"outputs": [{"name": "y", "json": "a[", "file": "f"}]}, "is not a path"),
        ({"outputs": [{"name": "y", "regex": "a", "column": 1}]}, "only one of"),
        ({"outputs": [{"name": "y", "regex": "a", "match": 0}]}, "1 is the first"),
        ({"outputs": [{"name": "y", "regex": "a"}, "z"]}, "'z' needs a file"),
        ({"parameters": ["a", "a"]}, "'a' is named 2 times"),
        ({"parameters": [{"name": "a", "lower": 2, "upper": 1}]}, "above upper"),
        ({"parameters": [{"name": "a", "format": "%d"}]}, "no format of a real number"),
        ({"parameters": [{"name": "a", "lower": 2, "default": 1}]}, r"default \(1.0\) is below lower"),
        ({"parameters": [{"name": "a", "log": True, "default": 0}]}, "stays positive"),
        ({"outputs": [{"name": "y", "column": 1, "match": "all"}, {"name": "y[0]", "column": 2}]}, "rename"),
        ({"fail_on": ["("]}, "not a regular expression"),
        ({"fail_on": "error|"}, "would fail every run"),
        ({"command": None, "python": "m:f", "fail_on": ["error"]}, "fail_on is for a command"),
        ({"aprepro": True}, 'for protocol = "dakota"'),
        ({"protocol": "template"}, "needs `parameters`"),
        ({"env": {"GRADFAN_TOKEN": "t"}}, "never given to a simulator"),
        ({"cpus": 1e-5}, "least that can be reserved"),
        ({"gpus": 1.5}, "must be whole"),
        ({"resources": {"GPU": 1}}, "use the keys cpus, gpus and memory"),
        ({"command": None, "umbridge": {"url": "localhost:4242", "model": "m"}}, "address like"),
    ],
)
def test_a_spec_that_cannot_work_is_refused_with_the_remedy(keys, expected):
    with pytest.raises(ValidationError, match=expected):
        ObjectiveSpec.model_validate({"command": ["solver"]} | keys)
