"""What an earlier gradient hands on, whether its caller has the result itself or saved it as JSON."""

from collections.abc import Mapping
from typing import Any

from gradfan._inputs.labels import order_of
from gradfan._inputs.layout import Layout
from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.previous import Previous
from gradfan_core.gradient.result import GradientResult


def read_previous(previous: Any, layout: Layout) -> Any:
    """A job's id, and a result's `calibration`, stay as they are."""
    if isinstance(previous, Mapping) and "step" not in previous:
        try:
            previous = GradientResult.from_dict(dict(previous))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InvalidRequest(
                "previous is not a gradient's result, nor what its `to_dict` gives"
            ) from None
    if not isinstance(previous, GradientResult):
        return previous
    earlier = Previous.from_result(vars(previous).get("_flat", previous))
    axes = order_of(vars(previous).get("_form", Layout()).form, layout.form)
    return earlier if axes is None else earlier.permuted(axes).model_copy(update={"parameters": None})
