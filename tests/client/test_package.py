import inspect
import subprocess
import sys
from dataclasses import fields

import pytest

import gradfan
from gradfan._inputs.keywords import SimulatorOptions
from gradfan_workers.spec import ObjectiveSpec

ERRORS = {
    "ConfigError",
    "Conflict",
    "GradfanError",
    "InvalidRequest",
    "JobCancelled",
    "JobFailed",
    "JobTimeout",
    "LimitExceeded",
    "NotFound",
    "QueueFull",
    "StoreError",
    "Unauthorized",
    "Unavailable",
}
CLASSES = {
    "AsyncClient",
    "AsyncJob",
    "Client",
    "EvaluationResult",
    "GradientResult",
    "Job",
    "ClusterInfo",
    "Comparison",
    "Evaluation",
    "FitResult",
    "GradientWarning",
    "JobStatus",
    "MinimizationResult",
    "Objective",
    "ObjectiveInfo",
}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_the_public_names_are_exactly_these():
    assert set(gradfan.__all__) == public(gradfan) == {"fit", "gradient", "minimize", *CLASSES, *ERRORS}


def test_every_error_is_a_gradfan_error():
    assert all(issubclass(getattr(gradfan, name), gradfan.GradfanError) for name in ERRORS)


@pytest.mark.parametrize(
    ("blocking", "awaited"), [(gradfan.Client, gradfan.AsyncClient), (gradfan.Job, gradfan.AsyncJob)]
)
def test_the_blocking_and_async_classes_have_the_same_methods(blocking, awaited):
    assert public(blocking) - {"objective"} == public(awaited)
    for name in public(awaited):
        signatures = [inspect.signature(getattr(kind, name)) for kind in (blocking, awaited)]
        assert signatures[0].parameters == signatures[1].parameters
        assert getattr(blocking, name).__doc__


def test_a_callables_options_are_keys_of_the_config():
    assert SimulatorOptions.__optional_keys__ - {"args", "kwargs"} <= ObjectiveSpec.model_fields.keys()


def test_the_json_keys_of_a_gradient_are_its_attributes():
    result = gradfan.gradient(sum, [1, 2], workers=map)
    assert result.to_dict().keys() == {field.name for field in fields(result)}


@pytest.mark.parametrize("module", ["gradfan", "gradfan._cli"])
def test_importing_loads_nothing_heavy(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert module in loaded.split()
    assert not {"ray", "fastapi", "uvicorn", "scipy", "matplotlib", "httpx"} & set(loaded.split())
