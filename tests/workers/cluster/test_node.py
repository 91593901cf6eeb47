"""What is refused before Ray is started. Nodes that do start are tested in tests/end_to_end/cluster."""

import socket

import pytest

from gradfan_core.errors import ConfigError, Unavailable
from gradfan_workers.node import head, run_worker


@pytest.fixture(autouse=True)
def token(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RAY_AUTH_TOKEN", "secret")
    monkeypatch.delenv("RAY_AUTH_TOKEN_PATH", raising=False)
    monkeypatch.delenv("RAY_AUTH_MODE", raising=False)


@pytest.fixture
def taken_port():
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        yield taken.getsockname()[1]


def test_no_node_starts_without_a_token(monkeypatch, taken_port):
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    with pytest.raises(ConfigError, match="RAY_AUTH_TOKEN"):
        run_worker(f"127.0.0.1:{taken_port}")
    with pytest.raises(ConfigError, match="RAY_AUTH_TOKEN"), head(port=taken_port):
        pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cpus": -1}, "--cpus must be 0 or more"),
        ({"resources": {"licence": float("nan")}}, "licence must be 0 or more"),
        ({"resources": {"CPU": 4}}, "'CPU' cannot name a custom resource"),
        ({"ip": "192.0.2.1"}, "not an address of this machine"),
    ],
)
def test_a_worker_names_the_option_that_is_wrong(options, message, taken_port):
    with pytest.raises(ConfigError, match=message):
        run_worker(f"127.0.0.1:{taken_port}", **options)


def test_a_head_says_that_its_port_is_taken(taken_port):
    with pytest.raises(Unavailable, match=f"port {taken_port} .*in use"), head(port=taken_port):
        pass
