"""Gradients with error bars for simulators that are slow, noisy and sometimes crash.

The names in `__all__` are the whole public interface.
"""

from importlib.metadata import version as _version

from gradfan._async_client import AsyncClient
from gradfan._client import Client
from gradfan._errors import JobCancelled, JobTimeout, Unauthorized
from gradfan._functions import gradient, minimize
from gradfan._job import AsyncJob, Job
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

__all__ = [
    "AsyncClient",
    "AsyncJob",
    "Client",
    "ConfigError",
    "Conflict",
    "EvaluationResult",
    "GradfanError",
    "GradientResult",
    "InvalidRequest",
    "Job",
    "JobCancelled",
    "JobFailed",
    "JobTimeout",
    "LimitExceeded",
    "NotFound",
    "QueueFull",
    "StoreError",
    "Unauthorized",
    "Unavailable",
    "gradient",
    "minimize",
]

__version__ = _version("gradfan")

# A traceback then shows the name to catch an error by, and not a private module.
for _name in __all__:
    if isinstance(_error := globals()[_name], type) and issubclass(_error, GradfanError):
        _error.__module__ = __name__
