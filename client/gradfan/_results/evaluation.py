"""The values at given points, which can be used as an array."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gradfan._display.reports import evaluation_table
from gradfan._results.frames import evaluation_frame
from gradfan._results.shapes import Axis, restore
from gradfan_core import evaluation

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class EvaluationResult(evaluation.EvaluationResult):
    """The values at given points. `len`, indexing, iteration and `np.asarray` act on `values`.

    Attributes:
        values: For each point, the output in its own shape, or NaN where the run failed.
        errors: For each point, why its run failed, or None.
        evaluations: The number of points.
        outputs: The names of the outputs, or None.
        seed: Repeats the job.
        warnings: Each has a stable `code`, and a `message` that says what to do.
    """

    @classmethod
    def _shaped(cls, fields: dict[str, Any]) -> Self:
        flat = cast(Self, cls.from_dict(fields))
        if flat.values.ndim == 1:
            return flat
        outputs = Axis.of_outputs(flat.outputs)
        shaped = replace(flat, values=restore(flat.values, (Axis(), outputs)), outputs=outputs.names)
        vars(shaped).update(_flat=flat)
        return shaped

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __repr__(self) -> str:
        return str(evaluation_table(self))

    def _repr_html_(self) -> str:
        return evaluation_table(self).html()

    def __reduce__(self) -> tuple[Any, ...]:
        from gradfan._results import decode

        return decode, ("evaluation", self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, as the REST API has it: flat, with None for what is unknown."""
        return evaluation.EvaluationResult.to_dict(vars(self).get("_flat", self))

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each point, with a column for each output and one for `error`. Needs pandas.

        Examples:
            >>> client.evaluate("sphere", [[1, 2], [3, 4]]).to_pandas()["value"].tolist()
            [5.0, 25.0]
        """
        return evaluation_frame(self)
