import re

import jsonschema
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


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
        ("fits", "beam", "FitResult"),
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


@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode))
def test_generated_requests_get_documented_answers_and_never_a_500(guarded, mode):
    spec = guarded.http.get("/openapi.json").json()
    for name in ("GradientRequest", "EvaluationRequest", "MinimizationRequest", "FitRequest"):
        spec["components"]["schemas"][name]["properties"]["objective"]["enum"] = ["sphere", "pair"]

    @settings(max_examples=75, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(schemathesis.openapi.from_dict(spec).as_strategy(generation_mode=mode))
    def call(case):
        if "wait" in (case.query or {}):
            case.query["wait"] = 1
        headers = {"Authorization": f"Bearer {guarded.token}"}
        response = case.call_and_validate(base_url=guarded.url, headers=headers, checks=CHECKS)
        if response.status_code == 202:
            guarded.http.post(f"/v1/jobs/{response.json()['id']}/cancel")

    call()
