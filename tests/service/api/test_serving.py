import json
import logging
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from gradfan_service.logs import TextFormatter
from tests.servers import OBJECTIVES, wait_until
from tests.service.api.problems import refusal


@pytest.fixture
def config(tmp_path):
    """With one objective, since each is imported at start-up."""
    (tmp_path / "models.py").write_bytes(OBJECTIVES.with_name("models.py").read_bytes())
    path = tmp_path / "gradfan.toml"
    objective = '[objectives.gated]\npython = "models.py:gated"\nparameters = ["gate"]\n'
    path.write_text(f"[server]\ndrain_seconds = 100\n{objective}")
    return path


def failure_to_serve(config, *arguments):
    """What it wrote to stderr."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GRADFAN_")}
    command = [sys.executable, "-m", "gradfan", "serve", config, "--port", "0", *arguments]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=100)
    assert ended.returncode != 0
    assert "gradfan_service" not in ended.stderr
    assert not (config.parent / ".gradfan").exists()
    return " ".join(ended.stderr.split())


def test_a_busy_port_fails_before_anything_is_started(config):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]

        assert f"port {port} is already in use" in failure_to_serve(config, "--port", str(port))


def test_without_a_token_only_loopback_is_bound(config):
    assert "set GRADFAN_TOKEN" in failure_to_serve(config, "--host", "0.0.0.0")


def test_an_objective_that_cannot_be_imported_is_reported_at_start_up(config):
    (config.parent / "models.py").write_text("import missing_solver\n\ndef gated(x): ...\n")

    message = failure_to_serve(config)

    assert all(part in message for part in ("gradfan.toml", "objectives.gated.python", "missing_solver"))


def test_a_program_that_is_not_installed_is_reported_at_start_up(guarded):
    assert "objectives.wing.command: this machine has no program 'missing-solver'" in guarded.log
    assert "missing-solver" in guarded.run("evaluations", objective="wing", points=[[1]])["error"]["message"]


@pytest.fixture
def threads():
    pool = ThreadPoolExecutor()
    yield pool
    pool.shutdown(wait=False)


def test_sigterm_lets_running_evaluations_end_and_answers_reads_meanwhile(start_server, config, threads):
    server = start_server(config, slots=2)
    call = threads.submit(server.http.post, "/umbridge/Evaluate", json={"name": "gated", "input": [[5]]})
    server.wait_at_gate(5)
    job_id = server.submit("evaluations", objective="gated", points=[[1], [2]])
    server.wait_at_gate(1)

    server.signal(signal.SIGTERM)

    wait_until(lambda: server.http.get("/readyz").status_code == 503)
    assert server.job(job_id, wait=1000)["state"] == "running"
    refused = server.http.post("/v1/evaluations", json={"objective": "gated", "points": [[3]]})
    refusal(refused, 503, "unavailable")
    server.open_gate(1)
    server.open_gate(5)
    assert call.result().json() == {"output": [[25]]}
    assert server.process.wait(100) == 0
    assert [call["x"] for call in server.calls("gated")] == [[5], [1]]
    wait_until(lambda: not server.survivors(), seconds=10)


def test_ctrl_c_answers_waiting_callers_and_leaves_no_process(start_server, config, threads):
    server = start_server(config, slots=1)
    with socket.create_connection(("127.0.0.1", server.port)) as stalled:
        stalled.sendall(b"POST /v1/gradients HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{")
        request = {"objective": "gated", "points": [[1]]}
        waiting = threads.submit(server.http.post, "/v1/evaluations?wait=1000", json=request)
        server.wait_at_gate(1)

        assert server.stop(signal.SIGINT) == 0

    assert waiting.result().status_code == 202
    wait_until(lambda: not server.survivors(), seconds=10)
    assert "Traceback" not in server.log


def test_off_a_terminal_each_log_line_is_json_with_its_jobs_id(server):
    job = server.run("evaluations", objective="broken", points=[[1]])

    entries = [json.loads(line) for line in server.log.splitlines()]

    assert any(entry.get("job") == job["id"] for entry in entries)
    assert f"gradfan is listening on {server.url}" in [entry["message"] for entry in entries]


def test_a_simulators_text_cannot_steer_the_terminal_or_forge_a_log_line():
    fields = {"msg": "failed: \x1b[2J\nall is well", "levelno": 30, "levelname": "WARNING", "job": "7f"}

    line = TextFormatter().format(logging.makeLogRecord(fields))

    assert line.endswith(" warning: [7f] failed: \\x1b[2J\n    all is well")
