import json
import os
import re
import subprocess
import sys
from pathlib import Path

from gradfan_core.kinds import parse_request
from gradfan_service.settings import Limits, Settings

ROOT = Path(__file__).parents[3]
REST, CONFIG = ((ROOT / "docs" / "reference" / name).read_text() for name in ("rest.md", "config.md"))


def test_the_examples_of_the_rest_reference_and_of_the_demos_spec_run(start_server):
    server = start_server(ROOT / "examples" / "demo" / "gradfan.toml", slots=4)
    interpreters = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}
    environment = {**os.environ, "GRADFAN_URL": server.url, "no_proxy": "127.0.0.1"}

    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", REST, re.DOTALL | re.MULTILINE):
        subprocess.run([*interpreters[language], code], env=environment, check=True)
    body = server.http.get("/openapi.json").json()["paths"]["/v1/gradients"]["post"]["requestBody"]
    server.run("gradients", **body["content"]["application/json"]["examples"]["cooler"]["value"])

    assert [job["state"] for job in server.http.get("/v1/jobs").json()["jobs"]] == ["succeeded"] * 7


def test_every_route_field_and_result_key_is_in_the_rest_reference(server):
    spec = server.http.get("/openapi.json").json()
    schemas = spec["components"]["schemas"]
    keys = [
        key for name in schemas if name.endswith(("Request", "Result")) for key in schemas[name]["properties"]
    ]

    assert [word for word in [*spec["paths"], *(f"`{key}`" for key in keys)] if word not in REST] == []


def test_every_setting_and_limit_is_in_the_config_reference():
    rows = [f"| `{key}` |" for key in Settings.model_fields]
    rows += [f"| `{key}` | {default} |" for key, default in Limits()]

    assert [row for row in rows if row not in CONFIG] == []


def test_the_bodies_that_the_rest_reference_shows_are_valid():
    bodies = map(json.loads, re.findall(r"^```json\n(.*?)^```", REST, re.DOTALL | re.MULTILINE))

    for kind, body in zip(("minimization", "fit"), bodies, strict=True):
        assert parse_request(kind, body).objective == body["objective"]
