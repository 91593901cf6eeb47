"""The results of a minimisation and of a fit, in SciPy's form."""

import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.optimize import OptimizeResult

from gradfan._display.fit_plots import plot_fit
from gradfan._display.plots import plot_history
from gradfan._display.reports import fit_table, minimum_table
from gradfan._display.tables import Table
from gradfan._inputs.layout import Layout
from gradfan._results.frames import fit_frame, minimum_frame
from gradfan._results.shapes import Axis, restore
from gradfan_core.arrays import to_json
from gradfan_core.optimization.fit import result as fitting
from gradfan_core.requests import plain

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    _SciPyResult = dict[str, Any]  # SciPy's stubs have `status` as an integer, and none of our keys.
else:
    _SciPyResult = OptimizeResult


class Warned(dict[str, str]):
    """A warning as JSON has it, whose `code` and `message` are attributes too, as a gradient's are."""

    code = property(lambda self: self["code"])
    message = property(lambda self: self["message"])


class ByOutput(dict[str, Any]):
    """JSON writes an output's position as text, and this finds it by the number too."""

    def __missing__(self, key: object) -> Any:
        if key in self:
            return self[str(key)]
        raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return super().__contains__(str(key))

    def get(self, key: object, default: Any = None) -> Any:
        return super().get(str(key), default)


class _Optimum(_SciPyResult):
    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        return cls._shaped(fields, Layout())

    @classmethod
    def _shaped(cls, fields: dict[str, Any], layout: Layout) -> Self:
        shaped = cls(copy.deepcopy(fields))
        shaped.update(cls._arrays(fields, Axis.of_parameters(fields["parameters"], layout)))
        shaped["warnings"] = list(map(Warned, fields["warnings"]))
        vars(shaped).update(_fields=fields)
        return shaped

    @staticmethod
    def _arrays(fields: dict[str, Any], parameters: Axis) -> dict[str, Any]:
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, as the REST API has it: flat, with None for what is unknown."""
        fields = vars(self).get("_fields", self)
        return {
            name: to_json(value) if isinstance(value, np.ndarray) else plain(value)
            for name, value in fields.items()
        }

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Without this, IPython prints any dict as a dict."""
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return self._table().html()


class MinimizationResult(_Optimum):
    """Where a minimisation ended, and why. It is a SciPy `OptimizeResult`, and prints as a table.

    Attributes:
        x: The best point, shaped like `x0`. For a dict or a Series it is a flat array that also takes the
            names, as in `result.x["depth"]`. If no point is feasible, it is the least violating one.
        fun: The value there, with its own sign even under `maximize`.
        success: Whether `status` is `"converged"`.
        status: `"converged"`, `"stalled"`, `"infeasible"`, `"unbounded"`, `"max_rounds"` or
            `"max_evaluations"`.
        message: Why it stopped, and what to do.
        jac: The gradient at `x`.
        error: The half-width of the gradient's 95% interval.
        constraints: `{output: value at x}`, for each output that was limited.
        limits: `{output: [low, high]}`, as they were given.
        binding: The outputs whose limits hold the optimum back.
        multipliers: `{output: number}`: how much `fun` would improve for each unit by which that limit is
            relaxed, or an equality's target raised. It is 0 unless the limit binds, and NaN if not known.
        violation: The most by which a limit is exceeded, in its output's units.
        output: The output that was minimised, or None if there is only one and it has no name.
        maximize: Whether it was maximised.
        noise: The standard deviation of one run.
        nit: The iterations.
        nfev: The runs used.
        rounds: The batches of runs that had to follow each other.
        seed: Repeats the job.
        parameters: The names of the entries of `x`, or None.
        history: A list of `{round, evaluations, fun, gradient_norm, violation, x}`.
        warnings: Each has a stable `code`, and a `message` that says what to do.
    """

    @staticmethod
    def _arrays(fields: dict[str, Any], parameters: Axis) -> dict[str, Any]:
        arrays = {
            name: restore(np.array(fields[name], float), [parameters]) for name in ("x", "jac", "error")
        }
        by_output = {
            name: ByOutput(
                {key: np.nan if item is None else item for key, item in fields.get(name, {}).items()}
            )
            for name in ("constraints", "limits", "multipliers")
        }
        # A result stored by gradfan 0.1.0 lacks these.
        later: dict[str, Any] = {"output": None, "maximize": False, "binding": [], "violation": 0.0}
        return arrays | by_output | {name: value for name, value in later.items() if name not in fields}

    def _table(self) -> Table:
        return minimum_table(self)

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each parameter, with the columns `parameter`, `x`, `jac` and `error`. Needs pandas.

        Examples:
            >>> result = gradfan.minimize(lambda p: (p["a"] - 3) ** 2, {"a": 1}, workers=map)
            >>> result.to_pandas().set_index("parameter")["x"].round(3).to_dict()
            {'a': 3.0}
        """
        return minimum_frame(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the best value against the round. Needs matplotlib.

        Args:
            ax: Where to draw. Default: a new figure.

        Returns:
            The axes.

        Examples:
            >>> ax = gradfan.minimize(lambda x: (x - 3) ** 2, 1, workers=map).plot()
        """
        return plot_history(self, ax)


class FitResult(_Optimum):
    """Fitted parameters, and how well the data fix them. It is a SciPy `OptimizeResult`.

    It prints as a table of values ± errors. Arrays are shaped like `x0` or like the model's output, and take
    their names as indices too: `result.stderr["rate"]`. What cannot be known is NaN.

    Attributes:
        x: The fitted parameters.
        stderr: One standard deviation of each: 0 if it is fixed, infinite if the data do not determine it.
        parameter_status: For each: `"ok"`, `"fixed"`, `"at_bound"`, `"no_effect"` or `"inseparable"`.
        covariance: Shape (n, n), for the n parameters in row-major order.
        correlation: Shape (n, n).
        prediction: The model's outputs at `x`, measured or not.
        prediction_stderr: What the uncertainty of `x` does to each of them.
        data: The measurements, NaN where there is none.
        uncertainty: Their standard deviations, if these were given.
        abscissa: What the data are plotted against, or None.
        abscissa_name: The label of that axis, or None.
        fun: The residuals, (prediction − data) / uncertainty.
        jac: The derivatives of `fun`.
        loss: The name of the loss.
        cost: Half the sum of the losses of `fun`, and of the squared misfits to the priors.
        residual_std: The scatter of `fun`. It is near 1 if `uncertainty` is right, and estimates the
            uncertainty if none was given.
        dof: The degrees of freedom of `residual_std`.
        noise: The standard deviation of the simulator's own error, for each output.
        success: Whether `status` is `"converged"`.
        status: `"converged"`, `"stalled"`, `"max_rounds"` or `"max_evaluations"`.
        message: Why it stopped, and what to do.
        warnings: What the data cannot tell. Each has a stable `code`, and a `message`.
        nit: The iterations.
        nfev: The runs used.
        rounds: The batches of runs that had to follow each other.
        seed: Repeats the job.
        parameters: The names of the entries of `x`, or None.
        outputs: The names of the outputs, or None.
        history: A list of `{round, evaluations, cost, x}`.
    """

    @staticmethod
    def _arrays(fields: dict[str, Any], parameters: Axis) -> dict[str, Any]:
        flat = fitting.FitResult.from_dict(fields)
        outputs = Axis.of_outputs(flat.outputs)
        square = [Axis(parameters.names)] * 2

        def own(name: str) -> Any:
            array = getattr(flat, name)
            return None if array is None else np.array(array)

        return {
            **{name: restore(own(name), [parameters]) for name in ("x", "stderr")},
            **{name: restore(own(name), square) for name in ("covariance", "correlation")},
            **{name: restore(own(name), [outputs]) for name in ("prediction", "data", "fun")},
            **{
                name: restore(own(name), [outputs], np.hypot)
                for name in ("prediction_stderr", "uncertainty", "noise")
            },
            "jac": restore(own("jac"), [outputs, parameters]),
            "abscissa": restore(own("abscissa"), [outputs], lambda real, _: real),
            "cost": flat.cost,
            "residual_std": flat.residual_std,
            "outputs": None if outputs.names is None else list(outputs.names),
        }

    def _table(self) -> Table:
        return fit_table(self)

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each parameter, with the columns `parameter`, `x`, `stderr` and `status`. Needs pandas.

        Examples:
            >>> result = gradfan.fit(lambda p: [p["a"], 2 * p["a"]], {"a": 1}, [3.1, 5.95], workers=map)
            >>> result.to_pandas().set_index("parameter")["x"].round(3).to_dict()
            {'a': 3.0}
        """
        return fit_frame(self)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw data against model, the residuals, the convergence and the correlations. Needs matplotlib.

        Args:
            figure: An empty figure to draw in. Default: a new one.

        Returns:
            The figure.

        Examples:
            >>> figure = gradfan.fit(lambda a: [a, 2 * a], 1, [3.1, 5.95], workers=map).plot()
        """
        return plot_fit(fitting.FitResult.from_dict(self.to_dict()), figure)
