from prometheus_client.parser import text_string_to_metric_families


def test_objectives_are_described_without_their_code_or_paths(server):
    response = server.http.get("/v1/objectives")

    beam = next(objective for objective in response.json()["objectives"] if objective["name"] == "beam")
    assert beam["parameters"][0] == {"name": "length", "lower": 0.5, "upper": 10, "scale": None}
    assert beam["outputs"] == ["deflection", "mass"]
    assert "models.py" not in response.text


def test_the_cluster_shows_a_running_evaluation(server, gate):
    job_id = server.submit("evaluations", objective="gated", points=[[gate]])
    server.wait_at_gate(gate)

    cluster = server.http.get("/v1/cluster").json()

    server.http.post(f"/v1/jobs/{job_id}/cancel")
    assert (cluster["ready"], cluster["slots"], cluster["busy"], cluster["queue"]["jobs"]) == (True, 2, 1, 1)


def test_prometheus_can_read_the_metrics(server):
    families = text_string_to_metric_families(server.http.get("/metrics").text)

    assert any(family.name.startswith("gradfan_") for family in families)


def test_a_probe_may_use_head(server):
    assert server.http.head("/healthz").status_code == server.http.head("/readyz").status_code == 200
