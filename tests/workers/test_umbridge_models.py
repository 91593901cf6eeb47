import socket
import subprocess
import sys
import threading

import pytest

from tests.servers import wait_until

# `serve_models` has no option for the address, and would listen on every interface.
SERVER = """
import socket, time
import umbridge
from aiohttp import web

listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
run_app = web.run_app
web.run_app = lambda app, port: run_app(app, sock=listener, print=None)

class Model(umbridge.Model):
    def __init__(self, name, inputs, outputs, function):
        super().__init__(name)
        self.inputs, self.outputs, self.function = inputs, outputs, function
    def get_input_sizes(self, config): return self.inputs
    def get_output_sizes(self, config): return self.outputs
    def supports_evaluate(self): return True
    def __call__(self, vectors, config): return self.function(*vectors, **config)

def faulty(x):
    match x[0]:
        case 1: return [[float("nan")]]
        case 2: raise ValueError
        case 3: return [[1, 2]]
        case 4: time.sleep(60)
    return [[1.0]]

umbridge.serve_models([
    Model("parts", [2, 1], [1, 2], lambda a, b: [[a[0] * a[1]], [b[0], -b[0]]]),
    Model("scaled", [1], [1], lambda x, level, seed=0: [[level * x[0] + seed]]),
    Model("faulty", [1], [1], faulty),
], max_workers=4)
"""


@pytest.fixture(scope="module")
def url():
    with subprocess.Popen([sys.executable, "-c", SERVER], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.kill()


def test_input_and_output_vectors_are_laid_end_to_end(bench, url):
    definition = bench.define(umbridge={"url": url + "/", "model": "parts"})

    assert bench.answer(definition, [2, 3, 0.1 + 1e-12]).tolist() == [6, 0.1 + 1e-12, -0.1 - 1e-12]
    assert "x has 2 entries, but" in bench.answer(definition, [1, 2]).message


def test_the_config_and_the_seed_reach_the_model(bench, url):
    definition = bench.define(umbridge={"url": url, "model": "scaled", "config": {"level": 3}}, seeded=True)

    assert bench.answer(definition, 2, seed=10) == 16


def test_each_fault_of_the_model_fails_its_own_evaluation_only(bench, url):
    definition = bench.define(umbridge={"url": url, "model": "faulty"})
    nan, raised, too_long, value = bench.answers(definition, 1, 2, 3, 0)

    assert "nan, which is not finite" in nan.message
    assert "status 500" in raised.message
    assert "reported InvalidOutput: Output vector 0 has invalid length" in too_long.message
    assert value == 1


def test_a_model_that_hangs_meets_the_timeout(bench, url):
    assert (
        bench.answer(bench.define(umbridge={"url": url, "model": "faulty"}, timeout=1), 4).cause == "timeout"
    )


def test_a_stop_ends_the_wait_for_a_server_that_never_answers(bench):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        definition = bench.define(
            umbridge={"url": f"http://127.0.0.1:{silent.getsockname()[1]}", "model": "m"}
        )
        connections = []
        threading.Thread(target=lambda: (connections.append(silent.accept()[0]), bench.stop.set())).start()

        assert bench.run(definition) == []
        wait_until(lambda: connections)[0].close()


def test_an_unknown_model_is_a_fault_of_the_setup(bench, url):
    failure = bench.answer(bench.define(umbridge={"url": url, "model": "absent"}))

    assert (failure.cause, "ModelNotFound" in failure.message) == ("setup", True)


def test_a_server_that_is_down_is_named_with_the_node_and_without_its_password(bench):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        failure = bench.answer(bench.define(umbridge={"url": f"http://me:hidden@{address}", "model": "m"}))

    assert failure.cause == "setup"
    assert f"node node-7 cannot reach the UM-Bridge model 'm' at http://{address}" in failure.message
