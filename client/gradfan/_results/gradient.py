"""A gradient, as a person at a prompt or in a notebook expects it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gradfan._display.plots import plot_gradient
from gradfan._display.reports import gradient_table
from gradfan._inputs.layout import Layout
from gradfan._results.comparison import Comparison, compare
from gradfan._results.frames import gradient_frame
from gradfan._results.shapes import Axis, restore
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
        from gradfan._results import decode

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
                `{output: either of those}`. An entry that is None, masked or left out is not checked,
                and one that is NaN disagrees.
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
