"""The package as users get it: from a wheel or a git URL, in a new venv outside the checkout.

Nothing is downloaded. Each venv is given links to the declared dependencies and to nothing else, so a
dependency that is used but not declared fails here as it would for a user.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import httpx
import pytest
from packaging.requirements import Requirement

from tests.servers import wait_until

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not re.match("GRADFAN_|PYTHON|GIT_", name)
}


def run(*command, cwd, **environment):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def link_packages(requirements, folder):
    """Links these installed distributions, and all that they require, into `folder`."""
    pending, seen = [(Requirement(text), "") for text in requirements], set()
    while pending:
        requirement, parent_extra = pending.pop()
        if requirement.marker and not requirement.marker.evaluate({"extra": parent_extra}):
            continue
        installed = distribution(requirement.name)
        for extra in {"", *requirement.extras}:
            if (installed.name, extra) not in seen:
                seen.add((installed.name, extra))
                pending += [(Requirement(text), extra) for text in installed.requires or []]
        for top in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(installed.locate_file(top))


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree's packages in a repository of their own, so that uncommitted edits are tested."""
    folder = tmp_path_factory.mktemp("repository")
    for package in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        shutil.copytree(ROOT / package, folder / package)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--message=Snapshot"]):
        run(*git, *arguments, cwd=folder, GIT_CONFIG_GLOBAL=os.devnull)
    return folder


def wheel(repository, folder):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=repository)
    return next(folder.glob("*.whl"))


def git_url(repository, folder):
    return f"git+{repository.as_uri()}"


def install(source, folder):
    """Returns the new venv's `bin`."""
    home, build_tools = folder / "venv", folder / "build-tools"
    venv.create(home, symlinks=True)
    site_packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    link_packages(PROJECT["project"]["dependencies"], site_packages)
    build_tools.mkdir()
    link_packages(PROJECT["build-system"]["requires"], build_tools)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python", "install", "--no-index"]
    options = ["--no-build-isolation", "--constraint", ROOT / "constraints.txt"]
    run(*pip, *options, source, cwd=folder, PYTHONPATH=str(build_tools))
    return home / "bin"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_package_serves_a_gradient_over_http(source, repository, tmp_path):
    scripts = install(source(repository, tmp_path), tmp_path)
    location = run(scripts / "python", "-c", "import gradfan; print(gradfan.__file__)", cwd=tmp_path)
    assert Path(location.strip()).is_relative_to(tmp_path)

    (tmp_path / "model.py").write_text("def sphere(x):\n    return x @ x\n")
    (tmp_path / "gradfan.toml").write_text('[objectives.sphere]\npython = "model.py:sphere"\n')
    log = tmp_path / "log"
    serve = [scripts / "gradfan", "serve", "--port", "0", "--slots", "1"]
    with (
        log.open("w") as stderr,
        subprocess.Popen(serve, cwd=tmp_path, env=ENVIRONMENT, stderr=stderr) as server,
    ):
        try:
            wait_until(lambda: server.poll() is not None or "listening on" in log.read_text())
            assert server.poll() is None, log.read_text()
            url = re.search(r"listening on (http://[\d.:]+)", log.read_text())[1]
            ask = ["gradient", "sphere", "--x", "-1.5,2", "--sigma", "0.1", "--json", "--url", url]
            result = json.loads(run(scripts / "gradfan", *ask, cwd=tmp_path))
            pages = [httpx.get(url + path, trust_env=False).status_code for path in ("/", "/docs")]
        finally:
            server.terminate()

    assert result["gradient"] == pytest.approx([-3, 4], rel=1e-9)
    assert result["evaluations"] == 2 * 4 * 2
    assert pages == [200, 200]
