import re

import jsonschema
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks


@pytest.fixture(scope="module")
def spec(server):
    return server.http.get("/openapi.json").json()


@pytest.mark.parametrize(
    ("route", "objective", "result"),
    [
        ("gradients", "beam", "GradientResult"),
        ("gradients", "rosenbrock", "GradientResult"),
        ("evaluations", "beam", "EvaluationResult"),
        ("minimizations", "sphere", "MinimizationResult"),
    ],
)
def test_an_example_runs_and_its_result_has_just_the_documented_keys(server, spec, route, objective, result):
    examples = spec["paths"][f"/v1/{route}"]["post"]["requestBody"]["content"]["application/json"]["examples"]

    job = server.run(route, **examples[objective]["value"])

    assert job["state"] == "succeeded"
    assert job["result"].keys() == spec["components"]["schemas"][result]["properties"].keys()
    jsonschema.validate(job["result"], {**spec, "$ref": f"#/components/schemas/{result}"})


def test_security_is_declared_only_where_a_token_is_needed(spec, guarded):
    paths = guarded.http.get("/openapi.json").json()["paths"]

    assert paths["/v1/jobs"]["get"]["security"] == [{"bearer": []}, {"basic": []}]
    assert "security" not in paths["/healthz"]["get"] | spec["paths"]["/v1/jobs"]["get"]


def test_the_docs_page_loads_everything_from_this_server(server):
    page = server.http.get("/docs").text

    links = re.findall(r'(?:src|href)="([^"]+)"', page)

    assert len(links) >= 2
    assert all(re.match("/[^/]", link) and server.http.get(link).is_success for link in links)
    assert '"validatorUrl": null' in page


@pytest.fixture
def fuzzed(guarded):
    """Its objectives are real, so that jobs run. Nothing waits for them, and none is left running."""
    spec = guarded.http.get("/openapi.json").json()
    for name in ("GradientRequest", "EvaluationRequest", "MinimizationRequest"):
        spec["components"]["schemas"][name]["properties"]["objective"]["enum"] = ["sphere", "pair"]
    yield schemathesis.openapi.from_dict(spec)
    cancel_all(guarded)


def cancel_all(server):
    for state in ("queued", "running"):
        for job in server.http.get("/v1/jobs", params={"state": state}).json()["jobs"]:
            server.http.post(f"/v1/jobs/{job['id']}/cancel")


schema = schemathesis.pytest.from_fixture("fuzzed")


@schema.parametrize()
@settings(max_examples=10, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
def test_generated_requests_get_documented_answers_and_never_a_500(case, guarded):
    (case.query or {}).pop("wait", None)

    case.call_and_validate(
        base_url=guarded.url,
        headers={"Authorization": f"Bearer {guarded.token}"},
        checks=[
            not_a_server_error,
            checks.status_code_conformance,
            checks.content_type_conformance,
            checks.response_schema_conformance,
        ],
    )
    cancel_all(guarded)
