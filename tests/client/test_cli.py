import contextlib
import os
import pty
import signal
import subprocess
import sys

import psutil
import pytest

import gradfan
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.optimization.fit.request import FitRequest
from gradfan_core.optimization.minimize.request import MinimizationRequest
from tests.client.commands import Run
from tests.servers import OBJECTIVES, PATIENCE, is_alive, wait_until

COMMAND = [sys.executable, "-m", "gradfan"]


@pytest.fixture
def ask(run, server, monkeypatch):
    monkeypatch.setenv("GRADFAN_URL", server.url)
    return run


def test_the_version_is_the_packages(run):
    assert run("--version") == (0, f"gradfan {gradfan.__version__}\n", "")


@pytest.mark.parametrize(
    ("command", "request_type"),
    [("gradient", GradientRequest), ("minimize", MinimizationRequest), ("fit", FitRequest)],
)
def test_every_request_option_is_a_flag(run, command, request_type):
    flags = {f"--{name.replace('_', '-')}" for name in request_type.model_fields.keys() - {"objective"}}
    assert flags <= set(run(command, "--help").stdout.replace(",", " ").split())


def test_the_flags_reach_the_request(ask, server):
    flags = [
        "--method",
        "central",
        "--sigma",
        "0.1,0.2",
        "--noise",
        "1e-3",
        "--seed",
        "0",
        "--m",
        "2",
        "--span",
        "3",
    ]
    more = ["--hessian-lipschitz", "0", "--bounds", "-5:,:5", "--max-evaluations", "50", "--detach"]
    job = ask("gradient", "sphere", "--x", "-1.2,1", *flags, *more).stdout.strip()
    assert ask("jobs", "show", job, "--wait", "--json").json()["result"]["gradient"] == pytest.approx(
        [-2.4, 2]
    )
    assert server.http.get(f"/v1/jobs/{job}/request").json() == {
        "objective": "sphere",
        "x": [-1.2, 1],
        "method": "central",
        "sigma": [0.1, 0.2],
        "noise": 1e-3,
        "seed": 0,
        "m": 2,
        "span": 3,
        "hessian_lipschitz": 0,
        "bounds": [[-5, None], [None, 5]],
        "max_evaluations": 50,
    }


def test_json_is_strict_when_a_coordinate_has_failed(ask):
    result = ask("gradient", "ridge", "--x", "across=0,along=2", "--json").json()
    assert result["gradient"] == [pytest.approx(4), None]


def test_the_table_has_every_row(ask):
    done = ask("gradient", "sphere", "--x", ",".join(["1"] * 30), "--sigma", "0.1")
    assert (done.code, done.stderr) == (0, "")
    assert len([line for line in done.stdout.splitlines() if line.startswith("x[")]) == 30


def test_minimize_prints_the_minimum(ask):
    result = ask("minimize", "sphere", "--x0", "3,2", "--bounds", "1:,", "--slots", "16", "--json").json()
    assert result["x"] == pytest.approx([1, 0], abs=1e-3)


def test_check_succeeds_only_if_the_simulator_does(ask):
    assert ask("check", "sphere", "--x", "1,2", "--json").json()["outputs"][0]["value"] == 5
    broken = ask("check", "broken", "--x", "1")
    assert (broken.code, "the mesh is inverted" in broken.stdout) == (1, True)


def test_jobs_are_listed_shown_cancelled_and_deleted(run, server, gate):
    url = ["--url", server.url]
    job = run("gradient", "gated", "--x", gate, "--sigma", "0.01", "--detach", "--json", *url).json()["id"]
    server.wait_at_gate(gate)
    assert run("jobs", "--state", "running", *url).stdout.splitlines()[1].split()[:3] == [
        job,
        "gradient",
        "gated",
    ]
    assert [each["id"] for each in run("jobs", *url, "list", "--limit", "1", "--json").json()["jobs"]] == [
        job
    ]
    assert "cancel it first" in run("jobs", "delete", job, *url).stderr
    assert "cancelled" in run("jobs", *url, "cancel", job).stdout
    assert run("jobs", "show", job, "--wait", *url).code == 1
    assert run("jobs", "delete", job, *url) == (0, "", "")
    assert run("jobs", "show", job, *url).code == 1


def test_a_cancelled_job_is_resumed(ask, server, gate):
    job = ask("gradient", "gated", "--x", gate, "--sigma", "0.01", "--detach").stdout.strip()
    server.wait_at_gate(gate)
    ask("jobs", "cancel", job)
    server.open_gate(gate)
    assert ask("jobs", "resume", job, "--wait", "--json").json()["state"] == "succeeded"


def test_a_servers_fit_is_shown_as_a_table(ask):
    job = ask("fit", "sphere", "--x", "1", "--data", "4", "--uncertainty", "0.4", "--detach").stdout.strip()
    _, value, _, error, _ = ask("jobs", "show", job, "--wait").row("x[0]")
    assert (float(value), float(error)) == pytest.approx((2, 0.1), abs=0.01)


def test_a_jobs_failed_runs_are_shown_with_their_output(ask, server):
    job = server.run("evaluations", objective="faulty", points=[[0, 2], [1, 0]])["id"]
    assert {each["value"] for each in ask("jobs", "evaluations", job, "--json").json()["evaluations"]} == {
        4,
        None,
    }
    assert (
        'raise ArithmeticError("the solver diverged")' in ask("jobs", "evaluations", job, "--failed").stdout
    )
    assert "2 evaluations, 1 failed" in ask("jobs", "show", job).stdout


def test_a_failed_job_prints_the_simulators_error_on_stderr(ask):
    done = ask("gradient", "broken", "--x", "1", "--json")
    assert (done.code, done.stdout) == (1, "")
    assert "the mesh is inverted <b>here</b>" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["gradient", "wing", "--x", "1"], "no gradfan.toml here"),
        (["gradient", "model.py", "--x", "1"], "model.py:FUNCTION"),
        (["gradient", "missing.py:f", "--x", "1"], "missing.py"),
        (["gradient", "model.py:", "--x", "1"], "file.py:function"),
        (["gradient", "no_such_module:f", "--x", "1"], "no_such_module"),
        (["gradient", "math:f", "--x", "1", "--timeout", "0"], "timeout"),
        (["gradient", "spere", "--x", "1", "--config", OBJECTIVES], "did you mean 'sphere'"),
        (["gradient", "sphere", "--x", "1", "--config", OBJECTIVES, "--seeded"], "[objectives.sphere]"),
        (["gradient", "sphere", "--x", "1", "--config", OBJECTIVES, "--slots", "0"], "slots"),
        (["gradient", "sphere", "--x", "1", "--config", OBJECTIVES, "--detach"], "--url"),
        (["gradient", "sphere", "--x", "1", "--config", "[/red]\x1b[2J"], "[/red]\\x1b[2J"),
        (["gradient", "sphere", "--x", "1,nan"], "x[1]"),
        (["gradient", "sphere", "--x", "1", "--sigma", "-1"], "sigma"),
        (["gradient", "sphere", "--x", "1", "--method", "magic"], "nmxfd"),
        (["gradient", "sphere"], "--x"),
        (["serve", "missing.toml", "--port", "0"], "missing.toml"),
    ],
)
def test_a_mistake_exits_with_its_cause_and_no_traceback(run, arguments, cause):
    done = run(*arguments)
    assert (done.code > 0, done.stdout) == (True, "")
    assert cause in done.stderr
    assert "gradfan/_" not in done.stderr


def test_flags_that_contradict_each_other_are_refused(run, closed_port):
    address = f"127.0.0.1:{closed_port}"
    assert (
        "--config is for a local run"
        in run("gradient", "f", "--x", "1", "--url", address, "--config", "c").stderr
    )
    assert "one or the other" in run("serve", "--port", "0", "--head", "--ray-address", address).stderr


def test_the_config_in_this_folder_is_the_default_and_simulators_do_not_print_into_the_result(tmp_path):
    (tmp_path / "model.py").write_text(
        "print('loading')\ndef f(x):\n    print('solving')\n    return x @ x\n"
    )
    (tmp_path / "gradfan.toml").write_text(
        '[objectives.f]\npython = "model.py:f"\n[server]\ndata_dir = "its"\n'
    )
    arguments = ["gradient", "f", "--x", "-1.2,1", "--slots", "1", "--json"]
    done = subprocess.run([*COMMAND, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert Run(done.returncode, done.stdout, done.stderr).json()["gradient"] == pytest.approx([-2.4, 2])
    assert not (tmp_path / "its").exists()


def test_a_terminal_shows_a_bar_and_ctrl_c_leaves_no_process(tmp_path):
    model = "import time\ndef f(x):\n    open('running', 'w').close()\n    time.sleep(x['seconds'])\n"
    (tmp_path / "[red].py").write_text(model)
    screen, terminal = pty.openpty()
    arguments = ["gradient", "[red].py:f", "--x", "seconds=600", "--slots", "1"]
    options = {"cwd": tmp_path, "env": os.environ | {"TERM": "xterm"}, "process_group": 0}
    command = psutil.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=terminal, **options)
    os.close(terminal)
    shown = b""
    try:
        while b" runs" not in shown:
            shown += os.read(screen, 4096)
        wait_until((tmp_path / "running").exists)
        descendants = command.children(recursive=True)
    finally:
        os.killpg(command.pid, signal.SIGINT)
        with contextlib.suppress(OSError), os.fdopen(screen, "rb", buffering=0) as rest:
            while chunk := rest.read(4096):
                shown += chunk
    assert (command.communicate(timeout=PATIENCE)[0], command.returncode) == (b"", 130)
    assert b"[red].py:f" in shown
    assert b"cancelled" in shown
    assert b"Traceback" not in shown
    assert not [process for process in descendants if is_alive(process)]
