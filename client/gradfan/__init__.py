"""Gradients with error bars for simulators that are slow, noisy and sometimes crash.

`gradient`, `fit` and `minimize` run a Python function on this machine, and `Client` runs the objectives of a
server. The names in `__all__` are the whole public interface.
"""

from importlib.metadata import version as _version
from typing import TYPE_CHECKING as _TYPE_CHECKING

from gradfan._api.async_client import AsyncClient
from gradfan._api.client import Client
from gradfan._api.functions import fit, gradient, minimize
from gradfan._api.job import AsyncJob, Job
from gradfan._api.objective import Objective
from gradfan._errors import JobCancelled, JobTimeout, Unauthorized
from gradfan._results import EvaluationResult, GradientResult
from gradfan._results.comparison import Comparison
from gradfan_core.errors import (
    ConfigError,
    Conflict,
    GradfanError,
    InvalidRequest,
    JobFailed,
    LimitExceeded,
    NotFound,
    QueueFull,
    StoreError,
    Unavailable,
)
from gradfan_core.gradient.result import GradientWarning
from gradfan_core.jobs import ClusterInfo, Evaluation, JobStatus, ObjectiveInfo

if _TYPE_CHECKING:
    from gradfan._results.optimum import FitResult, MinimizationResult

__all__ = [
    "AsyncClient",
    "AsyncJob",
    "Client",
    "ClusterInfo",
    "Comparison",
    "ConfigError",
    "Conflict",
    "Evaluation",
    "EvaluationResult",
    "FitResult",
    "GradfanError",
    "GradientResult",
    "GradientWarning",
    "InvalidRequest",
    "Job",
    "JobCancelled",
    "JobFailed",
    "JobStatus",
    "JobTimeout",
    "LimitExceeded",
    "MinimizationResult",
    "NotFound",
    "Objective",
    "ObjectiveInfo",
    "QueueFull",
    "StoreError",
    "Unauthorized",
    "Unavailable",
    "fit",
    "gradient",
    "minimize",
]

__version__ = _version("gradfan")

# A traceback then shows the name to catch an error by, and not a private module.
for _name in __all__:
    if isinstance(_error := globals().get(_name), type) and issubclass(_error, GradfanError):
        _error.__module__ = __name__


def __getattr__(name: str) -> type:
    """These two results extend a class of SciPy's, which is slow to import."""
    if name not in ("FitResult", "MinimizationResult"):
        raise AttributeError(f"module 'gradfan' has no attribute {name!r}")
    from gradfan._results import optimum

    kind: type = getattr(optimum, name)
    return kind


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
