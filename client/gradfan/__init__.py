"""Gradients with error bars for simulators that are slow, noisy and sometimes crash.

`gradient`, `fit` and `minimize` run a Python function on this machine, and `Client` runs the objectives of a
server. The names in `__all__` are the whole public interface.
"""

from importlib.metadata import version as _version
from typing import TYPE_CHECKING as _TYPE_CHECKING

from gradfan._async_client import AsyncClient
from gradfan._client import Client
from gradfan._comparison import Comparison
from gradfan._errors import JobCancelled, JobTimeout, Unauthorized
from gradfan._functions import fit, gradient, minimize
from gradfan._job import AsyncJob, Job
from gradfan._objective import Objective
from gradfan._results import EvaluationResult, GradientResult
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
    from gradfan._minimum import FitResult, MinimizationResult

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
    from gradfan import _minimum

    kind: type = getattr(_minimum, name)
    return kind


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
