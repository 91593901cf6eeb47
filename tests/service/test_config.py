from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gradfan_core.errors import ConfigError
from gradfan_service.config import load_config

CONFIG = """\
[server]
slots = 3
data_dir = "runs"

[limits]
n = 20

[objectives.wing]
python = "models.py:wing"
description = "Portée, in µm"
parameters = [{ name = "span", lower = 0 }]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "models.py").write_text("def wing(x):\n    return x[0]\n")
    return tmp_path / "gradfan.toml"


def test_no_file_is_an_empty_config_with_the_default_limits():
    config = load_config(None)

    assert (config.objectives, config.limits.body_bytes, config.settings.data_dir) == ({}, 8 * 2**20, None)


def test_paths_are_relative_to_the_file_and_not_to_the_working_folder(path, monkeypatch):
    path.write_text(CONFIG)
    monkeypatch.chdir(path.parent.parent)

    config = load_config(Path(path.parent.name))

    assert (config.path, config.settings.data_dir) == (path, path.parent / "runs")
    assert (config.settings.slots, config.limits.n) == (3, 20)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_a_file_saved_on_windows_is_the_same_config(path, encoding):
    path.write_text(CONFIG)
    clean = load_config(path).objectives["wing"]

    path.write_text(CONFIG, encoding, newline="\r\n")

    wing = load_config(path).objectives["wing"]
    assert (wing.spec, wing.fingerprint) == (clean.spec, clean.fingerprint)


@pytest.mark.parametrize(
    ("written", "mistake", "expected"),
    [
        ("slots", "slot", ["server.slot", "did you mean 'slots'?"]),
        ("slots", "workers", ["server.workers", "did you mean 'slots'?"]),
        ("slots", "port", ["server.port", "pass --port"]),
        ("slots = 3", "slots = 0", ["server.slots", "greater than 0, not 0"]),
        ("n = 20", "timeout = 20", ["limits.timeout", "move it under [objectives.NAME]"]),
        ("[server]\n", "", ["'slots'", "move it under [server]"]),
        ("[server]", "[[server]]", ["write [server]"]),
        ("[objectives.wing]", "[objective.wing]", ["'objective'", "did you mean 'objectives'?"]),
        ("[objectives.wing]", "[objectives]", ["[objectives.wing]"]),
        ("[objectives.wing]", "[objectives.wing.v2]", ["objectives.wing.v2", '[objectives."wing.v2"]']),
        ("python", "pyhton", ["objectives.wing.pyhton", "did you mean 'python'?"]),
        ("lower", "lowr", ["objectives.wing.parameters[0].lowr", "did you mean 'lower'?"]),
        ('name = "span", ', "", ["objectives.wing.parameters[0].name is missing"]),
        ("models.py", "modles.py", ["objectives.wing.python", "modles.py"]),
        ('"runs"', "“runs”", ["line 3", "curly quotes"]),
        ('"runs"', r'"C:\Users\runs"', ["line 3", "'single quotes'"]),
        ('"runs"', r'"data\runs"', ["server.data_dir", "'single quotes'"]),
        ("models.py", r"code\test.py", ["objectives.wing.python", "'single quotes'"]),
        ('"runs"', "runs", ["line 3", '"quotes"']),
        ("slots = 3", "autoscaling = True", ["line 2", "lower case"]),
        ("slots = 3", "idle_seconds = 1,5", ["line 2", "decimal point"]),
        ("slots = 3", "idle_seconds = .5", ["line 2", "both sides"]),
        ("slots = 3", "idle_seconds = 5 min", ["line 2", "without a unit"]),
        ("lower = 0", "\n  lower = 0", ["line 11", "on one line"]),
        ("n = 20", "n = 20\nn = 30", ["line 7", "n = 30"]),
    ],
)
def test_an_error_names_the_file_the_key_and_the_remedy(path, written, mistake, expected):
    path.write_text(CONFIG.replace(written, mistake))

    with pytest.raises(ConfigError) as caught:
        load_config(path)

    assert [part for part in [str(path), *expected] if part not in str(caught.value)] == []


@pytest.mark.parametrize("line", ['token = "hunter2"', "token = hunter2"])
def test_a_token_in_the_file_is_refused_without_being_quoted(path, line):
    path.write_text(f"[server]\n{line}\n")

    with pytest.raises(ConfigError) as caught:
        load_config(path)

    assert "hunter2" not in str(caught.value)


def test_a_missing_file_is_named(path):
    with pytest.raises(ConfigError, match=r"gradfan\.toml: No such file"):
        load_config(path)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(st.integers(0, len(CONFIG)), st.integers(0, 12), st.text("[]{}=.,'\"\\\n ~a0\0", max_size=4))
def test_any_slip_of_the_keyboard_gives_a_config_or_a_config_error(path, start, removed, typed):
    path.write_text(CONFIG[:start] + typed + CONFIG[start + removed :])

    try:
        named = str(load_config(path).path)
    except ConfigError as error:
        named = error.message

    assert named.startswith(str(path))
