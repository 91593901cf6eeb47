"""Follows docs/tutorial.md against one server.

`python -m tests.end_to_end.tutorial` rewrites the page's `output` blocks and pictures with what it gets.
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.servers import Server

ROOT = Path(__file__).parents[2]
PAGE, EXAMPLE = ROOT / "docs" / "tutorial.md", ROOT / "examples" / "tutorial"
STEP = re.compile(r"^```sh\n([^`]*)```\n\n```output\n([^`]*)```", re.MULTILINE)
NAMES = ("check", "gradient", "inseparable", "fit", "design")
LAST_CARDS = {"gradient": "Points behind it", "fit": "Data and model", "design": "Convergence"}


@dataclass(frozen=True)
class Step:
    shown: str
    printed: str
    job: dict


def serve(folder):
    return contextlib.closing(Server(folder, EXAMPLE / "gradfan.toml", slots=4))


def follow(server):
    """Runs each command as it is written, but with a fixed seed, and gives `{name: Step}`."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    settings = {"GRADFAN_URL": server.url, "no_proxy": "127.0.0.1", "PATH": path, "PYTHONUNBUFFERED": "1"}
    steps = {}
    for name, (command, shown) in zip(NAMES, STEP.findall(PAGE.read_text()), strict=True):
        seed = "" if name == "check" else " --seed 1"
        done = subprocess.run(
            ["sh", "-ec", command.rstrip() + seed],
            cwd=EXAMPLE,
            env=os.environ | settings,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == 0, done.stdout
        newest = server.http.get("/v1/jobs").json()["jobs"][0]
        steps[name] = Step(shown, done.stdout, server.job(newest["id"]))
    return steps


def refresh():
    from tests.service.page.picture import save_picture

    with tempfile.TemporaryDirectory() as folder, serve(folder) as server:
        steps = follow(server.start())
        printed = (step.printed for step in steps.values())
        block = "```sh\n{}```\n\n```output\n{}```".format
        PAGE.write_text(STEP.sub(lambda old: block(old[1], next(printed)), PAGE.read_text()))
        for name, last_card in LAST_CARDS.items():
            url = f"{server.url}/#/jobs/{steps[name].job['id']}"
            save_picture(url, PAGE.parent / "images" / f"tutorial-{name}.png", last_card)


if __name__ == "__main__":
    refresh()
