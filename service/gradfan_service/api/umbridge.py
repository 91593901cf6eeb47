"""Serves objectives as UM-Bridge 1.0 models, each with one input vector and one output vector."""

import asyncio
import logging
import math
from collections.abc import Callable, Coroutine, Sized
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel, Field, ValidationError

from gradfan_core import requests
from gradfan_core.arrays import Floats, from_json
from gradfan_core.errors import GradfanError, InvalidRequest, JobFailed, NotFound
from gradfan_core.evaluation import EvaluationRequest
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.gradient.result import GradientResult
from gradfan_core.jobs import JobStatus, ObjectiveInfo
from gradfan_service.api.bodies import read_body
from gradfan_service.api.problems import status_of
from gradfan_service.api.waiting import TheCoordinator, while_connected
from gradfan_service.coordinator import Coordinator

log = logging.getLogger("gradfan")

_OPTIONS = sorted(GradientRequest.model_fields.keys() - {"objective", "x", "value"})
Numbers = Annotated[list[requests.Number], Field(fail_fast=True)]


class _ProtocolRoute(APIRoute):
    """Reports errors in the protocol's own form, which is the only one that its clients look for."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_in_protocol(request: Request) -> Response:
            try:
                return await handle(request)
            except NotFound as error:
                return _error("ModelNotFound", error.message, 400)
            except InvalidRequest as error:
                return _error("InvalidInput", error.message, 400)
            except GradfanError as error:
                return _error("InvalidOutput", error.message, status_of(error))

        return handle_in_protocol


def _error(kind: str, message: str, status: int) -> Response:
    return JSONResponse({"error": {"type": kind, "message": message}}, status)


router = APIRouter(route_class=_ProtocolRoute, include_in_schema=False)


class _Call(BaseModel):
    name: str
    config: dict[str, Any] | None = None

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            detail = error.errors()[0]
            raise InvalidRequest(f"{'.'.join(map(str, detail['loc']))}: {detail['msg']}") from None

    @property
    def options(self) -> dict[str, Any]:
        # Ignoring a key such as "level" would answer for another model than the one that was asked for.
        if unknown := sorted((self.config or {}).keys() - _OPTIONS):
            raise InvalidRequest(f"config has the unknown key {unknown[0][:200]!r}; it may have {_OPTIONS}")
        return self.config or {}


Form = TypeVar("Form", bound=_Call)


class _Evaluate(_Call):
    input: tuple[Numbers]


class _Derivative(_Evaluate):
    inWrt: Literal[0]
    outWrt: Literal[0]


class _Gradient(_Derivative):
    sens: Numbers


class _ApplyJacobian(_Derivative):
    vec: Numbers


@router.get("/Info")
async def info(coordinator: TheCoordinator) -> dict[str, Any]:
    return {"protocolVersion": 1.0, "models": list(_models(coordinator))}


@router.post("/ModelInfo")
async def model_info(request: Request, coordinator: TheCoordinator) -> dict[str, Any]:
    await _read(request, coordinator, _Call)
    return {"support": {"Evaluate": True, "Gradient": True, "ApplyJacobian": True, "ApplyHessian": False}}


@router.post("/InputSizes")
async def input_sizes(request: Request, coordinator: TheCoordinator) -> dict[str, Any]:
    _, model = await _read(request, coordinator, _Call)
    return {"inputSizes": [_inputs(model)]}


@router.post("/OutputSizes")
async def output_sizes(request: Request, coordinator: TheCoordinator) -> dict[str, Any]:
    _, model = await _read(request, coordinator, _Call)
    return {"outputSizes": [_outputs(model)]}


@router.post("/Evaluate")
async def evaluate(request: Request, coordinator: TheCoordinator) -> dict[str, Any]:
    call, model = await _read(request, coordinator, _Evaluate)
    _check_length("input", call.input[0], _inputs(model))
    # Clients send one config with every call, so the options of a gradient are no error here.
    fields = {"objective": call.name, "points": list(call.input), "seed": call.options.get("seed")}
    job = await _run(request, coordinator, EvaluationRequest.parse(fields))
    assert job.result is not None
    values = np.ravel(from_json(job.result["values"]))
    _check_outputs(model, len(values))
    if np.isnan(values).any():
        raise JobFailed(f"{model.name} returned NaN for output {np.isnan(values).argmax()}")
    return {"output": [values.tolist()]}


@router.post("/Gradient")
async def gradient(request: Request, coordinator: TheCoordinator) -> dict[str, Any]:
    call, model = await _read(request, coordinator, _Gradient)
    _check_length("sens", call.sens, _outputs(model))
    jacobian = await _jacobian(request, coordinator, call, weights=call.sens)
    return _product(jacobian.T, call.sens)


@router.post("/ApplyJacobian")
async def apply_jacobian(request: Request, coordinator: TheCoordinator) -> dict[str, Any]:
    call, model = await _read(request, coordinator, _ApplyJacobian)
    _check_length("vec", call.vec, _inputs(model))
    return _product(await _jacobian(request, coordinator, call, call.vec), call.vec)


@router.post("/ApplyHessian")
async def apply_hessian(request: Request, coordinator: TheCoordinator) -> Response:
    await _read(request, coordinator, _Call)
    return _error("UnsupportedFeature", "gradfan estimates first derivatives only", 400)


async def _read(request: Request, coordinator: Coordinator, form: type[Form]) -> tuple[Form, ObjectiveInfo]:
    """The protocol puts an unknown model before any other fault of the body."""

    def parse(fields: dict[str, Any]) -> tuple[Form, ObjectiveInfo]:
        model = _model(coordinator, _Call.parse({"name": fields.get("name")}))
        return form.parse(fields), model

    return await read_body(request, parse)


def _models(coordinator: Coordinator) -> dict[str, ObjectiveInfo]:
    return {objective.name: objective for objective in coordinator.objectives() if objective.parameters}


def _model(coordinator: Coordinator, call: _Call) -> ObjectiveInfo:
    models = _models(coordinator)
    if call.name not in models:
        served = f"those objectives that declare `parameters` are served: {list(models)}"
        raise NotFound(f"there is no model {call.name[:200]!r}; {served}")
    return models[call.name]


def _inputs(model: ObjectiveInfo) -> int:
    return len(model.parameters or ())


def _outputs(model: ObjectiveInfo) -> int:
    return len(model.outputs) if model.outputs else 1


def _check_length(name: str, vector: Sized, expected: int) -> None:
    if len(vector) != expected:
        raise InvalidRequest(f"{name} has {len(vector)} entries, but the model needs {expected}")


def _check_outputs(model: ObjectiveInfo, returned: int) -> None:
    if returned != _outputs(model):
        raise JobFailed(f"{model.name} returned {returned} numbers: declare its `outputs` in the config")


async def _jacobian(
    request: Request,
    coordinator: Coordinator,
    call: _Derivative,
    direction: list[float] | None = None,
    weights: list[float] | None = None,
) -> Floats:
    """A column is 0 if its coordinate is fixed, or has no part in `direction` and so is not run.

    A row is 0 if its weight is, so that output may be missing.
    """
    model, [x] = _model(coordinator, call), call.input
    _check_length("input", x, _inputs(model))
    asked = GradientRequest.parse({"objective": call.name, "x": x, **call.options})
    if direction is not None:
        bounds = asked.bounds or [None] * len(x)
        _check_length("config.bounds", bounds, len(x))
        held = [pair if step else (at, at) for pair, step, at in zip(bounds, direction, x, strict=True)]
        asked = asked.model_copy(update={"bounds": held})
        if not any(direction):
            return np.zeros((_outputs(model), len(x)))
    job = await _run(request, coordinator, asked)
    assert job.result is not None
    result = GradientResult.from_dict(job.result)
    for warning in result.warnings:  # The protocol has no room for them.
        log.warning("%s", warning.message, extra={"job": job.id})
    jacobian = np.where(np.array(result.status) == "fixed", 0, np.atleast_2d(result.gradient))
    _check_outputs(model, len(jacobian))
    missing = np.isnan(np.atleast_2d(result.gradient)).all(axis=1)
    if weights is not None:
        jacobian[np.equal(weights, 0)] = 0
    if not missing.all() and (needed := missing & np.isnan(jacobian).any(axis=1)).any():
        raise JobFailed(f"{model.name} returned NaN for output {needed.argmax()}")
    if failed := np.flatnonzero(np.isnan(jacobian).any(axis=0)).tolist():
        names = [(result.parameters or ())[axis] for axis in failed[:20]]
        raise JobFailed(f"there is no derivative by {names}: see /v1/jobs/{job.id}/evaluations?failed=true")
    return jacobian


def _product(matrix: Floats, vector: list[float]) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        product = matrix @ np.array(vector)
    if not np.isfinite(product).all():
        raise JobFailed("the product with the Jacobian overflows")
    return {"output": product.tolist()}


async def _run(request: Request, coordinator: Coordinator, asked: requests.Request) -> JobStatus:
    """The job, once it has succeeded. A call has no id to come back with, so its job ends when it does."""
    job = await coordinator.submit(asked)
    try:
        job = await while_connected(request, _outcome(coordinator, job.id))
    finally:
        if not job.has_ended:
            await coordinator.cancel(job.id)
    if job.state != "succeeded":
        raise JobFailed(job.error.message if job.error else f"job {job.id} was {job.state}")
    return job


async def _outcome(coordinator: Coordinator, id: str) -> JobStatus:
    # A drain ends long-polls at once, yet the evaluations that it waits for may still finish this job.
    while not (job := await coordinator.job(id, math.inf)).has_ended:
        await asyncio.sleep(0.05)
    return job
