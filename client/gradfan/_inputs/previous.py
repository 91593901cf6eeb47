"""What an earlier gradient hands on, whether its caller has the result itself or saved it as JSON."""

from collections.abc import Mapping
from typing import Any

from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.previous import Previous
from gradfan_core.gradient.result import GradientResult


def read_previous(previous: Any) -> Any:
    """A job's id, and a result's `calibration`, stay as they are."""
    if isinstance(previous, Mapping) and "step" not in previous:
        try:
            previous = GradientResult.from_dict(dict(previous))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InvalidRequest(
                "previous is not a gradient's result, nor what its `to_dict` gives"
            ) from None
    return Previous.from_result(previous) if isinstance(previous, GradientResult) else previous
