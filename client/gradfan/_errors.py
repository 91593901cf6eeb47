"""The errors that only a client raises, and the way back from a `code` to its class."""

from typing import Any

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


class Unauthorized(GradfanError):
    """The coordinator wants a token, or another one, or does not answer to this host name."""

    code = "unauthorized"


class JobTimeout(GradfanError, TimeoutError):
    """The wait ended before the job did. The job is still running."""

    code = "job_timeout"


class JobCancelled(GradfanError):
    """The job was cancelled. `result` is a minimisation's best point, and otherwise None."""

    code = "job_cancelled"
    result: Any = None


_BY_CODE: dict[str, type[GradfanError]] = {
    kind.code: kind
    for kind in (
        ConfigError,
        Conflict,
        InvalidRequest,
        JobFailed,
        LimitExceeded,
        NotFound,
        QueueFull,
        StoreError,
        Unauthorized,
        Unavailable,
    )
}
_BY_STATUS: dict[int, type[GradfanError]] = {
    400: InvalidRequest,
    401: Unauthorized,
    403: Unauthorized,
    404: NotFound,
    409: Conflict,
    413: LimitExceeded,
    422: InvalidRequest,
    429: QueueFull,
    503: Unavailable,
    507: StoreError,
}


def refusal(status: int, code: str, message: str) -> GradfanError:
    """A finer code, such as `unknown_job` or one from a later release, gets the class of its HTTP status."""
    return (_BY_CODE.get(code) or _BY_STATUS.get(status, GradfanError))(message, code=code)


def failure(code: str, message: str) -> GradfanError:
    """What a job that has failed raises."""
    return _BY_CODE.get(code, JobFailed)(message, code=code)
