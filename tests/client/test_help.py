"""`help()` is the reference: it has every option with its default, and examples that run."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import gradfan
from gradfan._inputs.keywords import DEFAULTS
from gradfan_core.kinds import REQUESTS
from gradfan_workers.spec import ObjectiveSpec

FUNCTIONS = {"gradient": gradfan.gradient, "minimization": gradfan.minimize, "fit": gradfan.fit}
CLASSES = [
    "Client",
    "Job",
    "GradientResult",
    "EvaluationResult",
    "MinimizationResult",
    "FitResult",
    "Objective",
]
CALLABLES = {function.__name__: function for function in FUNCTIONS.values()} | {
    f"{kind}.{name}": member
    for kind in [*CLASSES, "AsyncClient", "AsyncJob"]
    for name, member in inspect.getmembers(getattr(gradfan, kind), inspect.isroutine)
    if not name.startswith("_") and name != "from_dict" and getattr(member, "__module__", None)
}


@pytest.mark.parametrize("name", CALLABLES)
def test_each_parameter_is_documented_with_its_default(name):
    text = inspect.getdoc(CALLABLES[name])
    parameters = dict(inspect.signature(CALLABLES[name]).parameters)
    parameters.pop("self", None)
    entries = dict(re.findall(r"^    (\w+): (.*(?:\n        .*)*)", text, re.MULTILINE))
    assert parameters.keys() <= entries.keys()
    optional = [key for key, parameter in parameters.items() if parameter.default is not parameter.empty]
    assert [key for key in optional if "Default:" not in entries[key]] == []
    assert ">>>" in text or not parameters


@pytest.mark.parametrize("kind", FUNCTIONS)
def test_a_signature_has_every_field_of_its_request_with_the_same_default(kind):
    parameters = inspect.signature(FUNCTIONS[kind]).parameters
    fields = {name: field for name, field in REQUESTS[kind].model_fields.items() if not field.is_required()}
    assert {name: parameters[name].default for name in fields} == {
        name: field.default for name, field in fields.items()
    }


def test_a_callables_defaults_are_those_of_the_config():
    shared = DEFAULTS.keys() & ObjectiveSpec.model_fields.keys()
    assert {name: DEFAULTS[name] for name in shared} == {
        name: getattr(ObjectiveSpec(), name) for name in shared
    }


def test_every_default_can_be_passed_as_it_is_shown():
    parameters = inspect.signature(gradfan.gradient).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.kind == each.KEYWORD_ONLY}
    assert gradfan.gradient(sum, [1], **defaults | {"workers": map}).gradient == pytest.approx([1])


@pytest.mark.parametrize("name", ["submit", "submit_evaluation", "submit_minimization", "submit_fit", "job"])
def test_a_blocking_client_says_that_it_returns_a_blocking_job(name):
    method = getattr(gradfan.Client, name)
    for returned in (inspect.signature(method).return_annotation, method.__annotations__["return"]):
        assert re.search(r"\bJob\[", str(returned))
    assert "await" not in method.__doc__


def test_the_examples_run(remote):
    job = remote.submit("sphere", [1], sigma=0.1, m=1)
    job.result()
    names = {"gradfan": gradfan, "np": np, "scipy": scipy, "client": remote, "job": job}
    names["objective"] = remote.objective("sphere")
    runner, report = doctest.DocTestRunner(), []
    for name in sorted(CALLABLES, key=lambda name: name == "Job.delete"):
        if not name.startswith("Async"):
            examples = doctest.DocTestParser().get_doctest(
                inspect.getdoc(CALLABLES[name]), names, name, None, 0
            )
            runner.run(examples, out=report.append)
    assert runner.tries > 30
    assert not report, "".join(report)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gradfan.gradient(sum, [1], sigma=0.1, m=1, workers=map),
        lambda: gradfan.minimize(sum, [1], bounds=[(0, 2)], max_rounds=4, workers=map),
        lambda: gradfan.fit(lambda a: [a, 2 * a], 1, [3, 6], max_rounds=4, workers=map),
    ],
    ids=FUNCTIONS,
)
def test_a_results_help_has_exactly_its_fields(call):
    result = call()
    assert set(re.findall(r"^    (\w+): ", inspect.getdoc(result), re.MULTILINE)) == set(result.to_dict())


def test_the_reference_page_names_every_option_and_every_public_name():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "python.md").read_text()
    options = {name for function in FUNCTIONS.values() for name in inspect.signature(function).parameters}
    table = page[page.index("## Options") : page.index("## Clients")]
    assert set(re.findall(r"`([a-z_]+)`", table)) == options - {"f", "model", "x", "x0"}
    assert [name for name in gradfan.__all__ if not re.search(rf"[`.]{name}\b", page)] == []
