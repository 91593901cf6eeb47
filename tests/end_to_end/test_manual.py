"""The manual's `python` and `sh` blocks run, its `toml` blocks are configs, and its links lead somewhere.

Commands that install, serve for ever or need other machines are written as `text` blocks. Those in
`shell` blocks repeat the tutorial's, which test_tutorial.py runs.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from gradfan_workers.spec import ObjectiveSpec
from tests.servers import Server

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    """The figures' commands take minutes, and the REST reference and the tutorial have their own tests."""
    tested_apart = ("rest.md", "tutorial.md")
    guides = [page for page in PAGES if page.parent.name != "benchmarks" and page.name not in tested_apart]
    return [pytest.param(page, id=page.name) for page in guides if blocks(page, language)]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """That of a reader who has activated the virtual environment and serves the demo."""
    folder = tmp_path_factory.mktemp("manual")
    with contextlib.closing(Server(folder, ROOT / "examples" / "demo" / "gradfan.toml", slots=4)) as server:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        settings = {"GRADFAN_URL": server.start().url, "no_proxy": "127.0.0.1", "MPLBACKEND": "agg"}
        yield {**os.environ, **settings, "PATH": path}


def run(command, code, environment, folder):
    """In a folder that stands for the clone, since examples write files."""
    if missing := [tool for tool in ("ngspice", "curl") if tool in code and not shutil.which(tool)]:
        pytest.skip(f"{missing[0]} is not installed")
    shutil.copytree(ROOT / "examples", folder / "examples")
    done = subprocess.run([*command, code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_examples_run_in_order(page, environment, tmp_path):
    run([sys.executable, "-c"], "\n".join(blocks(page, "python")), environment, tmp_path)


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_shell_examples_run_in_order(page, environment, tmp_path):
    script = "\n".join(blocks(page, "sh"))
    # An example that names no config would be sent to the server in GRADFAN_URL.
    usual = {name: value for name, value in environment.items() if name != "GRADFAN_URL" or name in script}
    run(["sh", "-ec"], script, usual, tmp_path)


@pytest.mark.parametrize("page", pages_with("toml"))
def test_the_objectives_of_the_examples_are_valid(page):
    tables = [
        table for text in blocks(page, "toml") for table in tomllib.loads(text).get("objectives", {}).values()
    ]
    assert [ObjectiveSpec.model_validate(table) for table in tables]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    def exists(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not anchor or not target.is_file():
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        return anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    assert [link for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose) if not exists(link)] == []


def test_the_commands_that_the_readme_borrows_are_the_tutorials():
    borrowed = "".join(blocks(ROOT / "README.md", "shell")).splitlines()
    assert borrowed
    assert set(borrowed) <= set((ROOT / "docs" / "tutorial.md").read_text().splitlines())
