"""The one error tree. Each error has a stable `code`, which the HTTP API reports."""


class GradfanError(Exception):
    """Base of every error that gradfan raises."""

    code = "error"

    def __init__(self, message: str, *, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        if code is not None:
            self.code = code


class InvalidRequest(GradfanError, ValueError):
    """The request cannot be carried out as written. Nothing was run."""

    code = "invalid_request"


class LimitExceeded(InvalidRequest):
    """The request is larger than a configured limit, which the message names."""

    code = "limit_exceeded"


class NotFound(GradfanError):
    """No such job (`unknown_job`) or objective (`unknown_objective`)."""

    code = "not_found"


class Conflict(GradfanError):
    """The request contradicts an earlier one, or the state of the job."""

    code = "conflict"


class QueueFull(GradfanError):
    """Too many jobs are waiting. The same request may succeed later."""

    code = "queue_full"


class Unavailable(GradfanError):
    """The coordinator or its cluster cannot be reached, or is shutting down."""

    code = "unavailable"


class ConfigError(GradfanError):
    """The configuration, or an objective that it names, cannot be used."""

    code = "invalid_config"


class StoreError(GradfanError):
    """The data folder is full, damaged, in use, or from a later release."""

    code = "store_error"


class JobFailed(GradfanError):
    """The job ran and has no answer."""

    code = "job_failed"
