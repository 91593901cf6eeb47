import httpx
import psutil
import pytest

from tests.service.api.problems import refusal


def anonymous(server, route, **options):
    return httpx.get(server.url + route, trust_env=False, timeout=100, **options)


@pytest.mark.parametrize(
    "route",
    ["/", "/docs", "/docs/static/swagger-ui.css", "/openapi.json", "/metrics", "/v1/jobs", "/umbridge/Info"],
)
def test_a_route_needs_the_token_and_prompts_a_browser_for_it(guarded, route):
    response = anonymous(guarded, route)

    refusal(response, 401, "unauthorized")
    assert response.headers["www-authenticate"].startswith('Basic realm="gradfan"')
    assert guarded.http.get(route).is_success


@pytest.mark.parametrize("route", ["/healthz", "/readyz"])
def test_the_health_checks_need_no_token(guarded, route):
    assert anonymous(guarded, route).json() == {"status": "ok"}


def test_the_token_may_be_the_password_of_any_user(guarded):
    assert anonymous(guarded, "/v1/jobs", auth=("anyone", guarded.token)).is_success


@pytest.mark.parametrize(
    "form", ["Bearer", "Bearer {}x", "Bearer {:.5}", "Token {}", "{}", "Basic é", "Basic A"]
)
def test_any_other_credential_is_refused(guarded, form):
    response = guarded.http.get("/v1/jobs", headers={"Authorization": form.format(guarded.token).encode()})

    refusal(response, 401, "unauthorized")


def test_the_token_reaches_neither_the_log_nor_the_store_nor_a_simulator(guarded):
    anonymous(guarded, "/v1/jobs", params={"token": guarded.token})
    guarded.run("evaluations", objective="logged", points=[[1]])

    simulator = psutil.Process(guarded.calls("logged")[-1]["pid"])
    assert guarded.token not in guarded.log + str(simulator.environ())
    files = [path for path in guarded.data_dir.rglob("*") if path.is_file()]
    assert files
    assert not any(guarded.token.encode() in path.read_bytes() for path in files)


@pytest.mark.parametrize("host", ["localhost:9", "LOCALHOST", "127.0.0.2:8000", "[::1]:8000"])
def test_without_a_token_any_loopback_name_is_served(server, host):
    assert server.http.get("/v1/objectives", headers={"Host": host}).is_success


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "localhost:80@other.example"},
        {"Host": "other.example", "Origin": "http://other.example", "Sec-Fetch-Site": "same-origin"},
        {"X-Forwarded-Host": "other.example"},
    ],
)
def test_without_a_token_a_foreign_host_is_refused(server, headers):
    refusal(server.http.get("/v1/objectives", headers=headers), 403, "forbidden_host")


@pytest.mark.parametrize(
    "origin", ["https://other.example", "null", "http://127.0.0.1:9", "http://127.0.0.1"]
)
def test_a_foreign_page_cannot_make_a_job_even_with_the_token(server, guarded, origin):
    for target in (server, guarded):
        request = {"objective": "sphere", "x": [1]}
        response = target.http.post("/v1/gradients", json=request, headers={"Origin": origin})
        refusal(response, 403, "forbidden_origin")


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "gradfan.example"},
        {"Host": "gradfan.example:443"},
        {"Host": "coordinator:8000", "X-Forwarded-Host": "gradfan.example"},
        {"Host": "coordinator:8000", "Sec-Fetch-Site": "same-origin"},
    ],
)
def test_our_own_page_is_served_through_a_tls_proxy(guarded, headers):
    assert guarded.http.get("/v1/jobs", headers={"Origin": "https://gradfan.example", **headers}).is_success


def test_a_plain_http_page_of_the_same_name_is_foreign_if_the_browser_says_so(guarded):
    headers = {"Host": "gradfan.example", "Origin": "http://gradfan.example", "Sec-Fetch-Site": "cross-site"}

    refusal(guarded.http.get("/v1/jobs", headers=headers), 403, "forbidden_origin")
