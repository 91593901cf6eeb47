import json
import socket

import httpx
import pytest
import umbridge

from tests.servers import is_alive, wait_until

X = [[2.0, 0.2]]  # Here the beam's Jacobian is [[0.15, -1.5], [16, 160]].


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def model(server, name):
    return umbridge.HTTPModel(f"{server.url}/umbridge", name)


def last_job(server):
    return server.http.get("/v1/jobs?limit=1").json()["jobs"][0]


def test_only_objectives_of_known_size_are_models(server):
    names, beam = umbridge.supported_models(f"{server.url}/umbridge"), model(server, "beam")

    assert ("beam" in names, "sphere" in names) == (True, False)
    assert (beam.get_input_sizes(), beam.get_output_sizes()) == ([2], [2])
    assert (beam.supports_gradient(), beam.supports_apply_hessian()) == (True, False)


def test_a_model_gains_derivatives(server):
    beam = model(server, "beam")

    assert beam(X) == [pytest.approx([0.1, 32])]
    assert beam.gradient(0, 0, X, [100, 1]) == pytest.approx([31, 10], rel=1e-5)
    assert beam.apply_jacobian(0, 0, X, [1, 2]) == pytest.approx([-2.85, 336], rel=1e-5)


def test_one_output_is_a_vector_of_one(server):
    assert model(server, "ridge")([[3, 0]]) == [[9]]


def test_config_holds_the_options_and_a_direction_runs_only_its_coordinates(server):
    beam, config = model(server, "beam"), {"sigma": 1e-4, "m": 2}

    assert beam.apply_jacobian(0, 0, X, [0, 1], config) == pytest.approx([-1.5, 160], rel=1e-4)
    assert last_job(server)["result"]["evaluations"] == 4
    assert beam.apply_jacobian(0, 0, X, [0, 0]) == [0, 0]
    assert beam(X, config) == [pytest.approx([0.1, 32])]


def test_a_failed_coordinate_is_an_error_and_never_zero(server):
    with pytest.raises(Exception, match=r"InvalidOutput: there is no derivative by \['across'\]"):
        model(server, "ridge").gradient(0, 0, [[1, 0]], [1], {"sigma": 0.1})


def test_a_missing_output_is_an_error_only_where_it_is_needed(guarded):
    call = {"name": "stalled_wing", "input": [[3]], "inWrt": 0, "outWrt": 0, "config": {"sigma": 0.1}}

    lift, both = (guarded.http.post("/Gradient", json=call | {"sens": [1, on]}).json() for on in (0, 1))

    assert lift["output"] == pytest.approx([6])
    assert both["error"] == {"type": "InvalidOutput", "message": "stalled_wing returned NaN for output 1"}


def test_a_failed_run_is_an_error_with_the_simulators_message(server):
    with pytest.raises(Exception, match=r"(?s)InvalidOutput.*fell off the ridge"):
        model(server, "ridge")([[1, 1]])


@pytest.mark.parametrize(
    ("route", "fields", "kind", "cause"),
    [
        ("ModelInfo", {"name": "sphere"}, "ModelNotFound", "declare `parameters`"),
        ("Evaluate", {"name": "nothing", "input": []}, "ModelNotFound", "'nothing'"),
        ("Gradient", {"name": "nothing"}, "ModelNotFound", "'nothing'"),
        ("ApplyHessian", {"name": "nothing"}, "ModelNotFound", "'nothing'"),
        ("Evaluate", {"input": [[1]]}, "InvalidInput", "input has 1 entries"),
        ("Evaluate", {"input": X + X}, "InvalidInput", "input"),
        ("Evaluate", {"input": [[99, 0.1]]}, "InvalidInput", "outside its bounds"),
        ("Evaluate", {"config": {"level": 2}}, "InvalidInput", "'level'"),
        ("Gradient", {"sens": [1]}, "InvalidInput", "sens has 1 entries"),
        ("Gradient", {"sens": [1, 1], "outWrt": 1}, "InvalidInput", "outWrt"),
        ("ApplyJacobian", {}, "InvalidInput", "vec"),
        ("ApplyHessian", {}, "UnsupportedFeature", "first derivatives"),
    ],
)
def test_errors_have_the_protocols_form(server, route, fields, kind, cause):
    call = {"name": "beam", "input": X, "inWrt": 0, "outWrt": 0, **fields}

    response = server.http.post(f"/umbridge/{route}", json=call)

    message = response.json()["error"]["message"]
    assert (response.status_code, response.json()) == (400, {"error": {"type": kind, "message": message}})
    assert cause in message


def test_a_client_that_goes_away_cancels_its_job(server, gate):
    body = json.dumps({"name": "gated", "input": [[gate]]})
    head = f"POST /umbridge/Evaluate HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall((head + body).encode())
        simulator = server.wait_at_gate(gate)

    assert server.job(last_job(server)["id"], wait=100)["state"] == "cancelled"
    wait_until(lambda: not is_alive(simulator))


def test_models_are_at_the_root_too_and_need_the_token_there(server, guarded):
    assert umbridge.HTTPModel(server.url, "ridge")([[3, 0]]) == [[9]]

    call = {"name": "ridge", "input": [[2, 0]]}
    assert guarded.http.post("/Evaluate", json=call).json() == {"output": [[4]]}
    with httpx.Client(base_url=guarded.url, trust_env=False) as stranger:
        assert stranger.get("/Info").status_code == stranger.post("/Evaluate", json=call).status_code == 401


def test_the_client_gives_the_token_in_its_url(guarded):
    url = guarded.url.replace("//", f"//anyone:{guarded.token}@")

    assert umbridge.HTTPModel(f"{url}/umbridge", "ridge")([[2, 0]]) == [[4]]
