from prometheus_client.parser import text_string_to_metric_families


def test_objectives_are_described_without_their_code_or_paths(server):
    response = server.http.get("/v1/objectives")

    beam = next(objective for objective in response.json()["objectives"] if objective["name"] == "beam")
    length = {"name": "length", "lower": 0.5, "upper": 10, "scale": None}
    assert beam["parameters"][0] == length | {"default": None, "log": False, "format": None}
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


def test_a_counter_is_there_before_its_first_increment(server):
    families = text_string_to_metric_families(server.http.get("/metrics").text)

    samples = {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}

    assert samples["gradfan_evaluation_failures_total", "beam", "crash"] == 0
    assert samples["gradfan_cache_hits_total", "beam"] == 0
    assert ("gradfan_jobs_total", "failed", "fit") in samples


def test_a_probe_may_use_head(server):
    assert server.http.head("/healthz").status_code == server.http.head("/readyz").status_code == 200
