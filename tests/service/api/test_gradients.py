"""What the coordinator adds to a gradient's request, and results with many outputs."""

import numpy as np
import pytest


def stored_request(server, job):
    return server.http.get(f"/v1/jobs/{job['id']}/request").json()


def test_a_tolerance_is_met_for_fewer_runs_and_the_parts_of_the_error_add_up(server):
    request = {"objective": "rosenbrock", "x": [-1.2, 1.5]}
    exact = np.array([-400 * -1.2 * (1.5 - 1.44) - 2 * 2.2, 200 * (1.5 - 1.44)])

    full, cheap = (server.run("gradients", **request, rtol=rtol)["result"] for rtol in (None, 0.01))

    assert (full["tolerance_met"], cheap["tolerance_met"], cheap["method"]) == (None, True, "refined")
    assert cheap["evaluations"] < full["evaluations"] / 1.5
    assert cheap["gradient"] == pytest.approx(exact, abs=0.01 * exact.max())
    assert np.linalg.norm(list(cheap["error_parts"].values()), axis=0) == pytest.approx(cheap["error"])


def test_no_run_is_further_from_x_than_max_step(server):
    job = server.run("gradients", objective="noisy", x=[2, 10], max_step=[0.01, 0.02])

    runs = server.http.get(f"/v1/jobs/{job['id']}/evaluations").json()["evaluations"]

    furthest = np.abs(np.array([run["x"] for run in runs]) - [2, 10]).max(axis=0)
    assert (furthest / [0.02, 0.2]).max() <= 1 + 1e-9
    assert (furthest / [0.02, 0.2]).min() > 0.3  # The noise asks for long steps.


def test_a_job_id_as_previous_is_stored_as_its_data_and_outlives_that_job(server):
    first = server.run("gradients", objective="sphere", x=[1, 2])
    request = {"objective": "sphere", "x": [1.01, 2], "previous": first["id"]}

    def post():
        headers = {"Idempotency-Key": f"after-{first['id']}"}
        return server.http.post("/v1/gradients?wait=100", json=request, headers=headers).json()

    second = post()
    server.http.delete(f"/v1/jobs/{first['id']}").raise_for_status()

    assert second["result"]["gradient"] == pytest.approx([2.02, 4])
    assert post()["id"] == second["id"]
    assert server.run("gradients", **stored_request(server, second))["result"] == second["result"]


def test_a_previous_that_is_of_no_use_is_refused_with_the_cause(server, gate):
    evaluation = server.submit("evaluations", objective="sphere", points=[[1]])
    unfinished = server.submit("gradients", objective="gated", x=[gate], sigma=0.01)

    def refusal(previous, objective="gated"):
        response = server.http.post(
            "/v1/gradients", json={"objective": objective, "x": [1], "previous": previous}
        )
        assert (response.status_code, response.json()["code"]) == (422, "invalid_request")
        return response.json()["detail"]

    assert "previous: there is no job 'nothing'" in refusal("nothing")
    assert "not a gradient" in refusal(evaluation)
    assert "of 'gated', and not of 'sphere'" in refusal(unfinished, "sphere")
    assert "has not ended" in refusal(unfinished)
    server.http.post(f"/v1/jobs/{unfinished}/cancel")
    assert "was cancelled" in refusal(unfinished)


@pytest.mark.parametrize(
    ("options", "slots"), [({"sigma": 0.1}, None), ({"rtol": 0.01}, 2), ({"rtol": 0.01, "slots": 7}, 7)]
)
def test_slots_are_filled_in_where_the_plan_depends_on_them(server, options, slots):
    job = server.run("gradients", objective="sphere", x=[1, 2], **options)

    assert stored_request(server, job).get("slots") == slots


def test_a_missing_output_is_null_in_the_result_and_in_each_run(server):
    job = server.run("evaluations", objective="series", points=[[1, 0], [2, 0]])

    runs = server.http.get(f"/v1/jobs/{job['id']}/evaluations").json()["evaluations"]

    assert job["result"]["values"] == [[None, *range(1, 1000)], [None, *range(2, 2000, 2)]]
    assert {(run["value"]["y[0]"], len(run["value"]), run["error"]) for run in runs} == {(None, 1000, None)}


def test_a_missing_output_has_a_null_row_and_a_warning(server):
    result = server.run("gradients", objective="series", x=[1, 2], rtol=0.01)["result"]

    assert result["gradient"][0] == result["error"][0] == [None, None]
    assert result["gradient"][999] == pytest.approx([999, 1], rel=0.01)
    assert [warning["code"] for warning in result["warnings"]] == ["missing_output"]
