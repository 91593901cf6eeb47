"""The deployment files, read as their own tools would read them."""

import re
import shlex
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
COMPOSE = ROOT / "docker-compose.yml"
SBATCH = ROOT / "deploy/slurm/gradfan.sbatch"
SECRETS = {"GRADFAN_TOKEN": "secret-of-the-api", "RAY_AUTH_TOKEN": "secret-of-the-nodes"}


def compose_services():
    """With the secrets set, and every other variable at its default."""
    text = re.sub(r"\$\{(\w+):[-?]([^}]*)\}", lambda found: SECRETS.get(*found.groups()), COMPOSE.read_text())
    return yaml.safe_load(text)["services"]


def dockerfile():
    """Each instruction, as a list of words."""
    text = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", " ")
    return [words for line in text.splitlines() if (words := shlex.split(line, comments=True))]


def manifests():
    """The Kubernetes objects by kind."""
    folder = ROOT / "deploy/kubernetes"
    names = yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]
    return {each["kind"]: each for name in names for each in yaml.safe_load_all((folder / name).read_text())}
