"""Puts the routes together."""

from functools import cache
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from pydantic import SecretStr

from gradfan_service import page
from gradfan_service.api import jobs, operations, submissions, umbridge
from gradfan_service.api.openapi import describe
from gradfan_service.api.problems import report_errors_as_problems
from gradfan_service.api.trust import Trust
from gradfan_service.coordinator import Coordinator
from gradfan_service.settings import Limits


def create_app(coordinator: Coordinator, limits: Limits, token: SecretStr | None) -> FastAPI:
    app = FastAPIOffline(
        title="gradfan",
        summary="Gradients with error bars for simulators that are slow, noisy and sometimes crash.",
        version=version("gradfan"),
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,  # Behind a TLS proxy the redirect would point to plain HTTP.
    )
    app.state.coordinator, app.state.limits = coordinator, limits
    for router in (submissions.router, jobs.router, operations.router, umbridge.router, page.router):
        app.include_router(router)
    app.include_router(umbridge.router, prefix="/umbridge")  # As well as at the root, where C++ clients look.
    report_errors_as_problems(app)
    app.add_middleware(Trust, token=token)
    # Made when it is first asked for, to keep its cost out of start-up.
    spec = cache(lambda: describe(FastAPI.openapi(app), coordinator.objectives(), token is not None))
    app.openapi = spec  # type: ignore[method-assign]
    return app
