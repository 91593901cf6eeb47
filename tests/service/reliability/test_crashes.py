import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import gradfan
from tests.servers import wait_until
from tests.service.reliability import simulators

X = [0.5, -0.3, 0.8]
HALF_HELD = {"objective": "held", "x": [1.0, 2.0], "sigma": 0.01}
SLOTS = 2


@pytest.fixture
def config_text():
    """Only what these tests run, since every restart imports each objective."""
    table = '[objectives.{0}]\npython = "simulators.py:{0}"\nduplicate_stragglers = false\n'
    return table.format("steady") + table.format("held")


def undisturbed(x, **options):
    return gradfan.gradient(simulators.exact, x, workers=map, **options)


def wait_until_held(service):
    """The processes of the two runs that wait for "go"."""
    wait_until(lambda: sum(run["waits"] for run in service.calls("runs")) >= SLOTS)
    return [psutil.Process(run["pid"]) for run in service.calls("runs") if run["waits"]]


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_jobs_killed_at_random_moments_end_as_undisturbed_ones_do(service):
    search = {"max_rounds": 8, "slots": 16, "seed": 3}
    best = gradfan.minimize(simulators.exact, X, workers=map, **search)
    tuned, fixed = undisturbed(X, seed=1), undisturbed(X * 4, sigma=0.01, seed=2)
    needed, kills, moments = best.nfev + tuned.evaluations + fixed.evaluations, 3, random.Random(7)

    with gradfan.Client(service.url) as client, ThreadPoolExecutor() as threads:
        waiting = threads.submit(client.minimize, "steady", X, **search)
        ids = [
            service.submit("gradients", objective="steady", x=X, seed=1),
            service.submit("gradients", objective="steady", x=X * 4, sigma=0.01, seed=2),
        ]
        for moment in sorted(moments.sample(range(10, needed - 30), kills)):
            wait_until(lambda moment=moment: len(service.calls("runs")) >= moment)
            service.restart()
        resumed = waiting.result(120)

    assert (resumed.x.tolist(), resumed.fun, resumed.nfev) == (best.x.tolist(), best.fun, best.nfev)
    assert [service.job(id, 60)["result"] for id in ids] == [tuned.to_dict(), fixed.to_dict()]
    # A slot may have begun its next run in the instant before the last one was stored.
    assert needed <= len(service.calls("runs")) <= needed + kills * 2 * SLOTS
    wait_until(lambda: not service.survivors())


def test_a_job_replays_the_plan_of_the_slots_that_it_began_with(service, monkeypatch):
    monkeypatch.setenv("TEST_TRACES", str(service.folder))
    fields = {"data": [0.0], "max_evaluations": 40, "seed": 1}
    id = service.submit("fits", objective="held", x=[2.0, 1.0], **fields)
    wait_until(lambda: any(run["waits"] for run in service.calls("runs")))
    service.kill()
    (service.folder / "go").touch()

    with gradfan.Client.local(service.config, slots=1, data_dir=service.data_dir) as client:
        resumed = client.job(id).result(timeout=100)

    def on(slots):
        return gradfan.fit(simulators.exact, [2.0, 1.0], workers=map, slots=slots, **fields)

    assert resumed.to_dict() == on(SLOTS).to_dict() != on(1).to_dict()


def test_values_of_an_edited_simulator_are_not_mixed_with_old_ones(service):
    id = service.submit("gradients", **HALF_HELD)
    wait_until_held(service)
    before = wait_until(lambda: service.job(id)["progress"]["done"])
    service.kill()
    edit(service.folder / "simulators.py", "FACTOR = 1", "FACTOR = 3")
    (service.folder / "go").touch()

    result = service.start().job(id, 60)["result"]

    np.testing.assert_allclose(result["gradient"], 3 * undisturbed([1.0, 2.0], sigma=0.01).gradient)
    assert "objective_changed" in [warning["code"] for warning in result["warnings"]]
    runs = service.http.get(f"/v1/jobs/{id}/evaluations").json()["evaluations"]
    assert sum(run["superseded"] for run in runs) == len(runs) - 16 >= before


def test_sigterm_keeps_the_running_evaluations_and_a_slip_in_the_config_loses_nothing(service):
    id = service.submit("gradients", **HALF_HELD)
    wait_until_held(service)
    service.signal(signal.SIGTERM)
    wait_until(lambda: not service.http.get("/readyz").is_success)
    assert service.http.post("/v1/gradients", json=HALF_HELD).status_code == 503
    (service.folder / "go").touch()
    assert service.process.wait(60) == 0

    edit(service.config, "[objectives.held]", "[objectives.hold]")
    service.start()
    assert "unknown objective 'held'" in wait_until(lambda: service.job(id)["waiting"])
    edit(service.config, "[objectives.hold]", "[objectives.held]")
    assert service.restart().job(id, 60)["state"] == "succeeded"
    assert len(service.calls("runs")) == 16


def test_a_second_coordinator_on_the_same_folder_is_refused(service):
    command = [sys.executable, "-m", "gradfan", "serve", service.config, "--port", "0"]
    second = subprocess.run([*command, "--data-dir", service.data_dir], capture_output=True, text=True)
    assert second.returncode != 0
    assert "in use by another coordinator" in " ".join(second.stderr.split())
    assert service.run("evaluations", objective="steady", points=[[1, 1]])["result"]["values"] == [0]


@pytest.mark.parametrize("victim", ["ray::", "gcs_server"])
def test_a_killed_actor_or_ray_costs_only_the_running_evaluations(service, victim):
    id = service.submit("gradients", **HALF_HELD)
    run = wait_until_held(service)[0]
    family = [*run.parents(), *psutil.Process(service.process.pid).children(recursive=True)]
    next(process for process in family if process.name().startswith(victim)).kill()
    wait_until(lambda: sum(run["waits"] for run in service.calls("runs")) > SLOTS)
    (service.folder / "go").touch()

    job = service.job(id, 100)

    assert job["result"]["gradient"] == undisturbed([1.0, 2.0], sigma=0.01).gradient.tolist()
    assert job["progress"]["failed"] == 0
    assert len(service.calls("runs")) <= 16 + (1 if victim == "ray::" else SLOTS)


def test_a_full_disk_holds_the_work_and_loses_none_of_it(service):
    id = service.submit("gradients", **HALF_HELD)
    wait_until_held(service)
    coordinator = psutil.Process(service.process.pid)
    usual = coordinator.rlimit(psutil.RLIMIT_FSIZE)
    coordinator.rlimit(psutil.RLIMIT_FSIZE, (0, usual[1]))
    try:
        refused = service.http.post("/v1/gradients", json=HALF_HELD)
        (service.folder / "go").touch()
        reason = wait_until(lambda: service.job(id)["waiting"])
        ready = service.http.get("/readyz")
    finally:
        coordinator.rlimit(psutil.RLIMIT_FSIZE, usual)

    assert (refused.status_code, refused.json()["code"], ready.status_code) == (507, "store_error", 503)
    assert "Free some space" in reason
    assert service.job(id, 60)["state"] == "succeeded"
    assert len(service.calls("runs")) == 16


def test_a_resumed_job_is_picked_up_with_the_timeout_that_its_first_run_lacked(tmp_path, monkeypatch):
    monkeypatch.setenv("TEST_TRACES", str(tmp_path))
    points, runs = [[1.0, number] for number in range(5)], tmp_path / "runs.jsonl"
    with gradfan.Client.local(slots=1, data_dir=tmp_path / "data") as client:
        hung = client.submit_evaluation(simulators.held, points)
        wait_until(lambda: hung.status().progress.done == 4)

    with gradfan.Client.local(slots=1, data_dir=tmp_path / "data") as client:
        job = client.submit_evaluation(simulators.held, points, timeout=0.5)
        values = job.result(timeout=100)

    assert job.id == hung.id
    np.testing.assert_array_equal(values, [10, 0, 10, 40, np.nan])
    assert runs.read_text().count('"waits": false') == 4
