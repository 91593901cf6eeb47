import json
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gradfan_core.errors import InvalidRequest
from gradfan_service.api.bodies import load_object
from gradfan_service.settings import Limits
from tests.service.api.problems import refusal

REQUEST = '{"objective": "sphere",\r\n "points": [[3, 4]]}'


@pytest.mark.parametrize(
    ("encoding", "content_type"),
    [
        ("utf-8", None),
        ("utf-8", "application/x-www-form-urlencoded"),
        ("utf-8-sig", "application/json"),
        ("utf-16", "text/plain"),
    ],
)
def test_json_is_read_as_curl_and_windows_send_it(server, encoding, content_type):
    headers = {"Content-Type": content_type} if content_type else {}

    response = server.http.post("/v1/evaluations?wait=100", content=REQUEST.encode(encoding), headers=headers)

    assert response.json()["result"]["values"] == [25]


@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999", "1" + "0" * 400, "true"])
def test_what_is_no_finite_number_is_refused_by_its_place(server, number):
    response = server.http.post("/v1/gradients", content=f'{{"objective": "sphere", "x": [1, {number}]}}')

    assert refusal(response, 422, "invalid_request").startswith("x[1]:")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "it is empty"),
        ("objective=sphere&x=1", "near 'objective=sphere"),
        ("[1, 2]", "must be a JSON object"),
        ('{"x": [1], "sigma": 1, "sigma": 2}', "'sigma' is given more than once"),
        ('{"x": {"\\ud800": 1}}', "surrogate"),
        pytest.param('{"seed": ' + "9" * 5000 + "}", "too many digits", id="huge integer"),
        pytest.param('{"x": ' + "[" * 50_000, "nested too deeply", id="deep arrays"),
        pytest.param('{"x": ' * 50_000, "nested too deeply", id="deep objects"),
    ],
)
def test_a_malformed_body_is_refused_by_its_cause(server, body, cause):
    assert cause in refusal(server.http.post("/v1/gradients", content=body), 400, "invalid_json")


def test_half_a_surrogate_pair_in_a_value_is_refused(server):
    response = server.http.post("/v1/gradients", content='{"objective": "\\ud800", "x": [1]}')

    assert refusal(response, 422, "invalid_request").startswith("objective:")


@pytest.mark.parametrize(
    "rest",
    [b"Content-Length: 9000000000\r\n\r\n", b"Transfer-Encoding: chunked\r\n\r\nffffff\r\n" + b" " * 20_001],
    ids=["declared", "chunked"],
)
def test_a_body_over_the_limit_is_refused_before_it_has_all_been_sent(guarded, rest):
    head = f"POST /v1/gradients HTTP/1.1\r\nHost: gradfan\r\nAuthorization: Bearer {guarded.token}\r\n"
    with socket.create_connection(("127.0.0.1", guarded.port), timeout=100) as connection:
        connection.sendall(head.encode() + rest)

        assert connection.recv(4096).startswith(b"HTTP/1.1 413 ")


def test_the_body_limit_is_exact_and_named(guarded):
    assert guarded.http.post("/v1/evaluations?wait=100", content=REQUEST.ljust(20_000)).is_success
    response = guarded.http.post("/v1/evaluations", content=REQUEST.ljust(20_001))
    assert "20000 bytes (limits.body_bytes" in refusal(response, 413, "limit_exceeded")


@pytest.mark.parametrize("route", ["/v1/gradients", "/v1/evaluations", "/v1/minimizations"])
def test_millions_of_tiny_arrays_are_refused_unparsed(server, route):
    # It is cut short, so a parser would have called it malformed.
    response = server.http.post(route, content='{"x": [' + "[]," * 2_700_000)

    assert "limit" in refusal(response, 422, "limit_exceeded")


@pytest.mark.parametrize(
    ("route", "fields", "limit"),
    [
        ("gradients", {"x": [1] * 100_001}, "n"),
        ("gradients", {"x": dict.fromkeys(map(str, range(100_001)))}, "n"),
        ("evaluations", {"points": [[1], [1] * 100_001]}, "n"),
        ("evaluations", {"points": [0] * 2_000_001}, "evaluations"),
    ],
)
def test_a_large_body_is_held_to_the_limits_before_its_fields_are_checked(server, route, fields, limit):
    response = server.http.post(f"/v1/{route}", json=fields)

    assert f"limits.{limit} " in refusal(response, 422, "limit_exceeded")


def test_the_largest_request_within_the_limits_reaches_the_coordinator(server):
    x = {f"k[{axis},0]": 1 for axis in range(100_000)}
    request = {"objective": "absent", "x": x, "sigma": [0.1] * len(x), "bounds": [[0, 2]] * len(x)}

    refusal(server.http.post("/v1/gradients", json=request), 404, "unknown_objective")


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=10,
)


@settings(max_examples=40)
@given(st.dictionaries(st.text(), json_values, max_size=3), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_json_object_reads_back_as_it_was_written(fields, encoding):
    assert load_object(json.dumps(fields, ensure_ascii=False).encode(encoding), Limits()) == fields


@given(st.binary())
def test_any_other_bytes_are_an_invalid_request(noise):
    with pytest.raises(InvalidRequest):
        load_object(b"[" + noise, Limits())
