"""The core's results, with what a person at a prompt or in a notebook expects of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gradfan._comparison import Comparison, compare
from gradfan._frames import evaluation_frame, gradient_frame
from gradfan._layout import Layout
from gradfan._plots import plot_gradient
from gradfan._reports import evaluation_table, gradient_table
from gradfan._shapes import Axis, restore
from gradfan_core import evaluation
from gradfan_core.entries import entry_names
from gradfan_core.gradient import result

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class GradientResult(result.GradientResult):
    """A gradient, with everything that says how far to trust it. It prints as a table, and is read-only.

    What cannot be known is NaN in an array, and None otherwise. Where parameters or outputs have names, the
    arrays take those as indices too: `result.gradient["lift", "chord"]`.

    Attributes:
        gradient: The output's shape followed by that of x. A dict or a Series counts as one axis, with a
            place for each of its numbers. It is complex if the output is.
        error: For each entry, the half-width of a 95% interval for the true derivative. For a complex entry
            it bounds the modulus of the difference.
        error_parts: `{name: array}`: the terms of `error`, such as `noise` and `truncation`. They add in
            quadrature.
        tolerance_met: Whether `rtol` was met, or None if none was given.
        status: For each parameter, in row-major order: `"ok"`, `"one_sided"`, `"degraded"`, `"fixed"` or
            `"failed"`.
        warnings: Each has a stable `code`, and a `message` that says what to do.
        value: f(x), if it was run.
        noise: The standard deviation of one run, for each output.
        noise_source: `"stated"`, `"estimated"` or `"unknown"`.
        sigma: The scale of the steps, for each entry of x.
        variance: For each entry, the variance that noise causes.
        variance_bound: For each output, a bound on the sum of `variance`.
        bias_bound: A bound on the norm of the bias, if `hessian_lipschitz` was given.
        evaluations: The runs used.
        rounds: The batches of runs that had to follow each other.
        seed: Repeats the job.
        x: The point.
        method: The method used.
        parameters: The names along the last axis, or None.
        outputs: The names along the first axis, or None.
        calibration: What `previous` reuses. Its contents may change in any release.
    """

    @classmethod
    def _shaped(cls, fields: dict[str, Any], layout: Layout) -> Self:
        flat = cls.from_dict(fields)
        outputs, parameters = Axis.of_outputs(flat.outputs), Axis.of_parameters(flat.parameters, layout)
        both = (outputs, parameters)
        shaped = replace(
            flat,
            gradient=restore(flat.gradient, both),
            error=restore(flat.error, both, np.hypot),
            error_parts={name: restore(part, both, np.hypot) for name, part in flat.error_parts.items()},
            variance=restore(flat.variance, both, np.add),
            variance_bound=restore(flat.variance_bound, [outputs], np.add),
            noise=restore(flat.noise, [outputs], np.hypot),
            value=restore(flat.value, [outputs]),
            sigma=restore(flat.sigma, [parameters]),
            x=restore(flat.x, [parameters]),
            outputs=outputs.names,
            parameters=parameters.names,
        )
        vars(shaped).update(_flat=flat, _form=layout)
        return shaped

    def __repr__(self) -> str:
        return str(gradient_table(self))

    def _repr_html_(self) -> str:
        return gradient_table(self).html()

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle alone would make the arrays writeable.
        return decode, ("gradient", self.to_dict(), vars(self).get("_form"))

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, as the REST API has it: flat, with None for what is unknown."""
        return result.GradientResult.to_dict(vars(self).get("_flat", self))

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each entry. Needs pandas.

        Returns:
            The columns `output`, `parameter`, `x`, `gradient`, `error`, `sigma` and `status`, and one such as
                `error_noise` for each of `error_parts`.

        Examples:
            >>> result = gradfan.gradient(lambda p: p["R"] * p["C"], {"R": 2, "C": 3}, workers=map)
            >>> result.to_pandas().set_index("parameter")["gradient"].round(3).to_dict()
            {'R': 3.0, 'C': 2.0}
        """
        return gradient_frame(self)

    def compare(self, gradient: Any, *, rtol: float = 1e-6) -> Comparison:
        """Check a gradient of your own, such as an adjoint code's, against this one and its error bars.

        Args:
            gradient: Shaped like this result's `gradient`, or a dict or Series by parameter, or
                `{output: either of those}`. An entry that is NaN or left out is not checked.
            rtol: The relative error that your own entries may have, as from being printed. Default: 1e-6.

        Returns:
            A `Comparison`. It has `ok`, and prints the entries that disagree, and by how many error bars.

        Raises:
            InvalidRequest: The shape or a name does not fit.

        Examples:
            >>> result = gradfan.gradient(lambda x: x @ x, [1, 2], workers=map)
            >>> result.compare([2, 4]).ok, result.compare([2, 4.1]).ok
            (True, False)
        """
        return compare(self, gradient, rtol)

    def plot(self, ax: "Axes | None" = None, *, output: int | str = 0, scaled: bool = False) -> "Axes":
        """Draw the 30 largest entries of one output as bars, with their errors. Needs matplotlib.

        Args:
            ax: Where to draw. Default: a new figure.
            output: A name or a position. The name of an array of outputs draws a curve along it for each
                parameter. Default: 0.
            scaled: Multiply each entry by |x|, so that parameters in different units can be compared. At
                x = 0 there is then no bar. Default: False.

        Returns:
            The axes.

        Examples:
            >>> ax = gradfan.gradient(lambda x: x @ x, [1, 2], workers=map).plot(scaled=True)
        """
        return plot_gradient(vars(self).get("_flat", self), ax, output, scaled)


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
        flat = cls.from_dict(fields)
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


def decode(kind: str, fields: dict[str, Any], layout: Layout | None = None) -> Any:
    """Every result passes through its JSON form, so it is the same whichever way it was computed.

    `layout` is that of the caller's x. The result of a kind from a later release stays as JSON.
    """
    layout = layout or Layout()
    if layout.shape is not None and fields.get("parameters") is None:
        fields = fields | {"parameters": list(entry_names("x", layout.shape))}
    match kind:
        case "gradient":
            return GradientResult._shaped(fields, layout)
        case "evaluation":
            return EvaluationResult._shaped(fields)
        case "minimization" | "fit":
            from gradfan._minimum import FitResult, MinimizationResult  # It loads scipy.optimize.

            return (FitResult if kind == "fit" else MinimizationResult)._shaped(fields, layout)
    return fields
