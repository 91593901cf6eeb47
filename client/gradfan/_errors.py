"""The errors that only a client raises, and the way back from a `code` to its class."""

from typing import Any

from gradfan_core import errors
from gradfan_core.errors import GradfanError


class Unauthorized(GradfanError):
    """The coordinator wants a token, or another one, or does not answer to this host name."""

    code = "unauthorized"


class JobTimeout(GradfanError, TimeoutError):
    """The wait ended before the job did. The job is still running."""

    code = "job_timeout"


class JobCancelled(GradfanError):
    """The job was cancelled. `result` is the best point of a minimisation or a fit, and otherwise None."""

    code = "job_cancelled"
    result: Any = None


_BY_CODE: dict[str, type[GradfanError]] = {
    kind.code: kind
    for kind in vars(errors).values()
    if isinstance(kind, type) and issubclass(kind, GradfanError) and kind is not GradfanError
}
_BY_STATUS: dict[int, type[GradfanError]] = {
    400: errors.InvalidRequest,
    401: Unauthorized,
    403: Unauthorized,
    404: errors.NotFound,
    409: errors.Conflict,
    413: errors.LimitExceeded,
    422: errors.InvalidRequest,
    429: errors.QueueFull,
    503: errors.Unavailable,
    507: errors.StoreError,
}


def refusal(status: int, code: str, message: str) -> GradfanError:
    """A finer code, such as `unknown_job` or one from a later release, gets the class of its HTTP status."""
    return (_BY_CODE.get(code) or _BY_STATUS.get(status, GradfanError))(message, code=code)


def failure(code: str, message: str) -> GradfanError:
    """What a job that has failed raises."""
    return _BY_CODE.get(code, errors.JobFailed)(message, code=code)
