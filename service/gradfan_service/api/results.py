"""The JSON form of each kind of result, for the OpenAPI spec. Nothing is serialised through these."""

from pydantic import BaseModel, Field

from gradfan_core.gradient.request import Method
from gradfan_core.gradient.result import GradientWarning, NoiseSource, Status
from gradfan_core.optimization.minimize import result as minimization

Row = list[float | None]
PerEntry = Row | list[Row]
PerOutput = float | Row | None


class GradientResult(BaseModel):
    """With k outputs, figures per entry have shape (k, n) and the others (k,). Null is not known."""

    gradient: PerEntry
    error: PerEntry = Field(description="Half-width of a 95% interval for the true derivative.")
    variance: PerEntry = Field(description="The variance that noise causes.")
    variance_bound: PerOutput = Field(description="Its sum; an upper 95% limit if `noise` was estimated.")
    bias_bound: float | None = Field(description="On the norm of the bias. Needs `hessian_lipschitz`.")
    noise: PerOutput = Field(description="The standard deviation of one evaluation, as used.")
    noise_source: NoiseSource
    sigma: Row = Field(description="As used. It can be passed back in.")
    value: PerOutput = Field(description="f(x), if it was evaluated.")
    status: list[Status] = Field(description="One for each coordinate.")
    warnings: list[GradientWarning]
    evaluations: int
    rounds: int = Field(description="Batches of runs that had to follow each other.")
    seed: int
    x: list[float]
    method: Method
    parameters: list[str] | None
    outputs: list[str] | None


class EvaluationResult(BaseModel):
    values: PerEntry = Field(description="A number or a row for each point, null where its run failed.")
    errors: list[str | None] = Field(description="For each point, why its run failed.")
    outputs: list[str] | None
    evaluations: int
    seed: int
    warnings: list[GradientWarning]


class Iterate(BaseModel):
    round: int
    evaluations: int
    fun: float
    gradient_norm: float | None
    x: list[float] | None = Field(description="Null where there are many parameters.")


class MinimizationResult(BaseModel):
    x: list[float] = Field(description="The best point.")
    fun: float
    jac: Row = Field(description="The gradient at `x`.")
    error: Row = Field(description="Half-width of a 95% interval for `jac`.")
    noise: float | None
    success: bool
    status: minimization.Status
    message: str
    nit: int
    nfev: int
    rounds: int
    seed: int
    parameters: list[str] | None
    history: list[Iterate]
    warnings: list[GradientWarning]


RESULTS = (GradientResult, EvaluationResult, MinimizationResult)
