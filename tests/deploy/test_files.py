import os
import shutil
import subprocess
import sys

import kubernetes_validate
import pytest

from tests.deploy.files import COMPOSE, ROOT, SBATCH, SECRETS, compose_services, dockerfile, manifests


def run(program, *arguments, **environment):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    whole = {"PATH": os.environ["PATH"], **environment}
    return subprocess.run([program, *arguments], env=whole, capture_output=True, text=True)


def test_the_compose_file_follows_the_compose_specification():
    checked = run(sys.executable, "-m", "check_jsonschema", "--builtin-schema=vendor.compose-spec", COMPOSE)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_compose_accepts_the_file_only_with_both_secrets(tmp_path):
    (tmp_path / "empty.env").touch()
    check = ["docker-compose", "--env-file", tmp_path / "empty.env", "--file", COMPOSE, "config", "--quiet"]
    accepted = run(*check, **SECRETS)
    assert accepted.returncode == 0, accepted.stderr
    for name in SECRETS:
        assert run(*check, **{**SECRETS, name: ""}).returncode != 0


def test_only_the_api_is_published_and_workers_never_get_its_token():
    services = compose_services()
    assert services["coordinator"]["ports"] == ["127.0.0.1:8000:8000"]
    assert not {"ports", "volumes", "container_name"} & services["worker"].keys()
    assert "GRADFAN_TOKEN" not in services["worker"]["environment"]


def test_the_default_project_of_compose_has_a_config():
    source = compose_services()["coordinator"]["volumes"][0].split(":")[0]
    assert (ROOT / source / "gradfan.toml").is_file()


def test_the_image_does_not_run_as_root_and_is_sent_all_that_it_copies():
    assert [words[1] for words in dockerfile() if words[0] == "USER"] == ["1000"]
    copied = {source for words in dockerfile() if words[0] == "COPY" for source in words[1:-1]}
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    assert copied == {line[1:] for line in lines if line.startswith("!")}


def test_the_kubernetes_objects_follow_their_schemas():
    objects = manifests()
    cluster = objects.pop("RayCluster")["spec"]
    # There is no schema here for KubeRay's own fields, but its pods are ordinary ones.
    pods = [
        {
            "apiVersion": "v1",
            "kind": "PodTemplate",
            "metadata": {"name": "ray"},
            "template": group["template"],
        }
        for group in [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    ]
    for each in [*objects.values(), *pods]:
        assert kubernetes_validate.validate(each, kubernetes_validate.latest_version(), strict=True)


def test_the_coordinators_pod_finds_the_head_and_shares_its_secret_and_its_ray():
    objects = manifests()
    cluster = objects["RayCluster"]
    (container,) = objects["Deployment"]["spec"]["template"]["spec"]["containers"]
    assert f"--ray-address={cluster['metadata']['name']}-head-svc:6379" in container["command"]
    secrets = {variable["name"]: variable["valueFrom"]["secretKeyRef"] for variable in container["env"]}
    name = cluster["spec"]["authOptions"]["secretName"]
    assert secrets["RAY_AUTH_TOKEN"] == {"name": name, "key": "auth_token"}
    assert f"ray=={cluster['spec']['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()


def test_shellcheck_passes_the_scripts():
    checked = run("shellcheck", SBATCH, ROOT / ".ci/run", ROOT / ".ci/unpack-slurm")
    assert checked.returncode == 0, checked.stdout
